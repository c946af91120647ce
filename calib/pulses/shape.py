"""Rise, fall and width of pulses, and when they arrive."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.ndimage import gaussian_filter1d

from pmtbench.calib.gaussian import MEDIAN_ERROR_OVER_MEAN_ERROR, QUARTILES_APART_SIGMAS
from pmtbench.calib.pulses.finder import Pulses, smoothed
from pmtbench.calib.pulses.results import QuantityEstimate
from pmtbench.calib.spectrum import Floats

FEWEST_PULSES = 20  # Fewer give quartiles too rough to take an error from.
_LEAST_WHOLE = 0.8  # If more edges run out of the record, the rest are the short ones.
# Straight lines between samples lengthen an edge by about one sample, in quadrature.
_FEWEST_SAMPLES_AN_EDGE = 2
# What noise and its smoothing do to made-up pulses of known shape, at usual noise.
_METHOD_ERROR = 0.02
_FEWEST_ARRIVALS = 200  # With fewer, the top of their histogram is too rough to halve.
_ARRIVAL_SMOOTHING = 0.15  # Of their sigma. It widens a gaussian by 1 %.
_RESAMPLINGS = 50  # They give the width's error to a tenth.


class Edges(NamedTuple):
    """For each pulse, in ns; not a number where an edge runs out of its trace."""

    rise: Floats
    fall: Floats
    width: Floats
    arrival: Floats  # After the trigger, at half the pulse's own height.


def edges_of(pulses: Pulses, peak: int, step_ns: float, width_ns: float) -> Edges:
    """`peak` is the place of the peak in the pulses' traces."""
    traces = np.asarray(pulses.traces / pulses.height[:, np.newaxis], np.float32)
    # On the slow tail, noise would cross each level early. The fast rise bears no smoothing.
    calm = smoothed(traces, 2 * (width_ns / step_ns // 8) + 1)
    leading, trailing = traces[:, peak::-1], calm[:, peak:]
    up_10, up_50 = (_first_below(leading, level) for level in (0.1, 0.5))
    down_10, down_50 = (_first_below(trailing, level) for level in (0.1, 0.5))
    up_90, down_90 = _last_above(leading, 0.9, up_50), _last_above(trailing, 0.9, down_50)
    return Edges(
        (up_10 - up_90) * step_ns,
        (down_10 - down_90) * step_ns,
        (up_50 + down_50) * step_ns,
        pulses.peak_ns - up_50 * step_ns,
    )


def median_time(times_ns: Floats, step_ns: float, doubts: Sequence[str]) -> QuantityEstimate:
    known = times_ns[np.isfinite(times_ns)]
    if known.size < max(FEWEST_PULSES, _LEAST_WHOLE * times_ns.size):
        return QuantityEstimate.failure(
            f"too few pulses ({known.size}) are alone, unclipped and whole within their record"
        )
    low, median, high = np.quantile(known, [0.25, 0.5, 0.75]).tolist()
    counting = (
        MEDIAN_ERROR_OVER_MEAN_ERROR * (high - low) / QUARTILES_APART_SIGMAS / math.sqrt(known.size)
    )
    sampling = median - math.sqrt(max(median**2 - step_ns**2, 0))
    if median < _FEWEST_SAMPLES_AN_EDGE * step_ns:
        doubts = [*doubts, f"samples {step_ns:.3g} ns apart are too coarse, and lengthen the edges"]
    error = math.hypot(counting, sampling, _METHOD_ERROR * median)
    return QuantityEstimate.of(median, error, doubts, pulses=known.size, sample_ns=step_ns)


def time_spread(arrivals_ns: Floats, doubts: Sequence[str]) -> QuantityEstimate:
    """The full width at half maximum. It holds the flash's length as well as the tube's jitter."""
    known = arrivals_ns[np.isfinite(arrivals_ns)]
    if known.size < _FEWEST_ARRIVALS:
        return QuantityEstimate.failure(
            f"only {known.size} flashes gave one photoelectron; {_FEWEST_ARRIVALS} are needed"
        )
    low, median, high = np.quantile(known, [0.25, 0.5, 0.75]).tolist()
    sigma = max((high - low) / QUARTILES_APART_SIGMAS, 1e-3)
    counts, edges = np.histogram(known, 400, (median - 8 * sigma, median + 8 * sigma))
    step = float(edges[1] - edges[0])
    resampled = np.random.default_rng(0).poisson(counts, (_RESAMPLINGS, counts.size))
    curves = np.vstack([counts, resampled]).astype(float)
    curves = gaussian_filter1d(curves, _ARRIVAL_SMOOTHING * sigma / step, axis=1)
    above_half = curves >= curves.max(axis=1, keepdims=True) / 2
    widths = step * (counts.size - above_half.argmax(axis=1) - above_half[:, ::-1].argmax(axis=1))
    error = math.hypot(widths[1:].std(), _METHOD_ERROR * widths[0])
    return QuantityEstimate.of(
        widths[0], error, doubts, pulses=known.size, median_arrival_ns=median
    )


def _first_below(sides: NDArray[np.float32], level: float) -> Floats:
    """In samples from the peak, with which each row begins."""
    return _crossing(sides, level, (sides < level).argmax(axis=1))


def _last_above(sides: NDArray[np.float32], level: float, before: Floats) -> Floats:
    """Sought from the steep side, since noise on the flat top crosses the level anywhere."""
    places = np.arange(sides.shape[1] - 1)
    above = (sides[:, :-1] >= level) & (places <= before[:, np.newaxis])
    return np.nan_to_num(_crossing(sides, level, ((places + 1) * above).max(axis=1)))


def _crossing(sides: NDArray[np.float32], level: float, below: NDArray[np.intp]) -> Floats:
    rows = np.arange(len(sides))
    under, over = sides[rows, below].astype(float), sides[rows, below - 1].astype(float)
    return np.where(below > 0, below - (level - under) / np.maximum(over - under, 1e-30), np.nan)
