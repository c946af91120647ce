"""What the order of a column's values says about them.

The charges of separate events are independent of their neighbours. The counts of a histogram
follow a curve, with Poisson scatter. The samples of waveforms stray from their baseline in runs.
"""

import math

import numpy as np

from pmtbench.calib.gaussian import MEDIAN_OF_CHI2
from pmtbench.calib.readers.bins import even_grid
from pmtbench.calib.spectrum import MAX_BINS, Floats

_MOST_VALUES = 400_000  # More add no certainty.
# The limits below are judgements. Looser ones would read a file as what it is not, and stricter
# ones would ask for --holds more often.
_ORDERED_SHARE = 0.9  # Of the steps. A few rows out of place do not make bins into events.
_FEWEST_FOR_CURVE = 20  # Fewer independent values may look smooth by chance.
_CURVE_ROUGHNESS = 0.4  # A fifth of that of independent values.
FEWEST_ROWS = 30  # To tell counts from charges by their order.
UNALIKE = 0.1  # Under this likeness to their neighbours, values pass for independent.
# Counts scatter by about 1 in this measure. Steep flanks and an uneven ADC add to it.
_LEAST_SCATTER, MOST_SCATTER = 0.3, 10
_EMPTY_BIN = 0.002  # Of the fullest bin. A spectrum has a tail in which bins hold less.
_FEWEST_SAMPLES = 500  # Fewer would hardly hold several waveforms.


def is_ordered(values: Floats) -> bool:
    """Whether they rise or fall, but for a few rows out of place, which a reader then reports."""
    steps = np.diff(values)
    return bool(max(np.mean(steps > 0), np.mean(steps < 0)) >= _ORDERED_SHARE)


def numbers_the_rows(values: Floats) -> bool:
    return values[0] in (0, 1) and bool((np.diff(values) == 1).all())


def is_evenly_spaced(values: Floats) -> bool:
    """Five values or fewer might be so by chance."""
    return values.size > 5 and even_grid(np.arange(float(values.size)), values) is not None


def is_sorted(values: Floats) -> bool:
    steps = np.diff(values)
    return bool((steps >= 0).all() or (steps <= 0).all())


def roughness(values: Floats) -> float:
    """The mean squared step over the variance: 2 for independent values, near 0 for a curve."""
    return float(np.mean(np.diff(values) ** 2) / (values.var() or math.inf))


def follows_a_curve(values: Floats) -> bool:
    if not _FEWEST_FOR_CURVE <= values.size <= MAX_BINS:
        return False
    calm = np.clip(values, *np.quantile(values, [0.01, 0.99]))
    return 0 < roughness(calm) < _CURVE_ROUGHNESS


def likeness_to_neighbours(values: Floats) -> float:
    """The rank correlation with the values 1 to 8 rows on, at its highest, less what chance gives.

    Several distances are tried because a histogram may fill only every few bins.
    """
    _, places, ties = np.unique(values[:_MOST_VALUES], return_inverse=True, return_counts=True)
    ranks = (ties.cumsum() - ties / 2)[places]
    ranks -= ranks.mean()
    highest = max(ranks[lag:] @ ranks[:-lag] for lag in range(1, 9)) / (ranks @ ranks or math.inf)
    by_chance = min(2.5 / math.sqrt(ranks.size), 0.3)  # 2.5 sigma; capped for short tables.
    return float(highest - by_chance)


def scatter_over_poisson(values: Floats) -> float:
    """The variance between neighbours over their mean: about 1 for counts, whatever their curve."""
    sums = values[1:] + values[:-1]
    ratios = np.diff(values)[sums > 0] ** 2 / sums[sums > 0]
    return float(np.median(ratios) / MEDIAN_OF_CHI2) if ratios.size else 0.0


def are_counts(values: Floats) -> bool:
    """Whole numbers that rise from nearly nothing along a curve, with about Poisson scatter."""
    return bool(
        FEWEST_ROWS <= values.size <= MAX_BINS
        and 0 <= values.min() <= _EMPTY_BIN * values.max()
        and not (values % 1).any()
        and likeness_to_neighbours(values) > UNALIKE
        and _LEAST_SCATTER < scatter_over_poisson(values) < MOST_SCATTER
    )


def strays_in_runs(values: Floats) -> bool:
    """Whether the values furthest from the median come side by side, as in a pulse."""
    if values.size < _FEWEST_SAMPLES:
        return False
    distances = np.abs(values[:_MOST_VALUES] - np.median(values[:_MOST_VALUES]))
    # The furthest 0.2 %, or a dozen.
    far = distances > np.quantile(distances, 1 - max(0.002, 12 / distances.size))
    # A drift bunches the far values too, but then they also pair up tens of rows apart.
    at_a_distance = np.median([(far[lag:] & far[:-lag]).sum() for lag in range(20, 100, 7)])
    return bool((far[1:] & far[:-1]).sum() > max(0.15 * far.sum(), 3) + 2 * at_a_distance)


def likely_period(values: Floats) -> int | None:
    """After how many values the pulses repeat."""
    values = values[:_MOST_VALUES]
    power = np.abs(np.fft.rfft(values - values.mean(), 2 * values.size)) ** 2
    likeness = np.fft.irfft(power)[: values.size // 10]
    own_pulse = int((likeness < 0).argmax())
    if not own_pulse:
        return None
    # Summed over its multiples, the period beats both its half and its double by root two.
    lags = range(own_pulse, likeness.size // 2)
    return max(
        lags, key=lambda n: likeness[n::n].sum() / math.sqrt(likeness.size // n), default=None
    )
