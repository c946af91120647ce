"""Model-free statistics of a spectrum: quantiles, moments, polarity, the pedestal of a blank."""

from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import xlogy

from pmtbench.calib.spectrum import Floats, Spectrum

ONE_SIGMA = (0.158655, 0.5, 0.841345)  # a gaussian's shares below -1, 0 and +1 sigma
FEWEST_EMPTY = 0.002  # of the events: half the empty triggers of the brightest run that is fitted
PLAIN_LEAN = 0.15  # Noise alone does not lean so far.
BIN_RMS = 0.3  # in bins, of events spread over one. No narrower peak can be told from that.

# Maxima are looked for in slices that hold known shares of the events, so that no bin width has
# to be chosen.
THINNEST_SLICE = 2e-4  # a twentieth of the smallest pedestal that can be fitted
THICKEST_SLICE = 0.04  # This still resolves a valley.
SLICE_GROWTH = 0.25  # of the events below a slice, so that any first maximum gets several
CREST = 0.3  # A maximum's top ends where ln(density) is this much lower: 0.8 sigmas to each side.

_DECILES_APART = 2.563  # sigmas, from a gaussian's first decile to its ninth
_CORE = 2  # A core reaches this many full widths, or four sigmas, to each side of the median.
_TAILS = (0.01, 0.1)  # Faint light shows only in the outer one, and the inner one is steadier.
_THICKEST_TAIL = 0.45  # It must stay short of the median, however much lies off the axis.
_LEAST_MOVE = 0.1  # of a blank's full width: a pedestal does not wander so far by itself
_MOST_STRAYS = 0.05  # of the events: a larger surplus off one end of the axis is the signal


class RoughShape(NamedTuple):
    """A spectrum's shape by its deciles, which its far tails do not affect."""

    median: float
    width: float  # for a gaussian, its standard deviation
    lean: float  # a skewness from -1 to 1


class Cumulative:
    """The share of all events below a charge, taken as linear within each bin."""

    def __init__(self, spectrum: Spectrum) -> None:
        self.edges = spectrum.edges
        self.events = spectrum.events
        running = np.concatenate(([0.0], spectrum.counts.cumsum()))
        self.shares = (spectrum.underflow + running) / self.events

    def below(self, charge: float) -> float:
        return float(np.interp(charge, self.edges, self.shares))

    def quantiles(self, shares: ArrayLike) -> Floats:
        return np.asarray(np.interp(np.asarray(shares), self.shares, self.edges))

    def rough_shape(self) -> RoughShape:
        low, median, high = self.quantiles((0.1, 0.5, 0.9)).tolist()
        span = high - low
        return RoughShape(median, span / _DECILES_APART, (high + low - 2 * median) / span)

    def bin_width_at(self, charge: float) -> float:
        index = min(max(int(self.edges.searchsorted(charge)), 1), self.edges.size - 1)
        return float(self.edges[index] - self.edges[index - 1])


class Moments(NamedTuple):
    events: float
    mean: float
    sigma: float
    skewness: float
    kurtosis: float


def moments_between(spectrum: Spectrum, low: float, high: float) -> Moments:
    """The moments of the bins that touch this range, less the variance that binning adds."""
    first = max(int(spectrum.edges.searchsorted(low, "right")) - 1, 0)
    edges = spectrum.edges[first : int(spectrum.edges.searchsorted(high)) + 1]
    counts, widths = spectrum.counts[first : first + edges.size - 1], np.diff(edges)
    events = counts.sum()
    shares, centres = counts / events, edges[:-1] + widths / 2
    mean = shares @ centres
    span = edges[-1] - edges[0]
    offsets = (centres - mean) / span
    squares, binning = offsets * offsets, shares @ (widths / span) ** 2 / 12
    variance = max(shares @ squares - binning, binning / 2)
    skewness = shares @ (squares * offsets) / variance**1.5
    kurtosis = shares @ (squares * squares) / variance**2
    return Moments(*map(float, (events, mean, span * np.sqrt(variance), skewness, kurtosis)))


def core_moments(spectrum: Spectrum) -> Moments:
    """The moments of a blank's pedestal, without its dark pulses and stray events."""
    low, median, high = Cumulative(spectrum).quantiles(ONE_SIGMA)
    reach = _CORE * (high - low)
    return moments_between(spectrum, median - reach, median + reach)


def tail_lean(cumulative: Cumulative) -> float:
    """From -1 to 1: how much further the upper tail reaches from the median than the lower."""
    outside = max(cumulative.shares[0], 1 - cumulative.shares[-1])
    tails = np.clip(_TAILS, outside, _THICKEST_TAIL)
    low, high, median = *cumulative.quantiles([tails, 1 - tails]), cumulative.quantiles(0.5)
    return float(np.mean((high + low - 2 * median) / (high - low)))


def polarity(spectrum: Spectrum, blank: Spectrum | None) -> int:
    """The side to which light moves the charge: away from the blank, or towards the long tail.

    Clipping cuts the long tail off, so a blank that lies at one end of the spectrum decides first.
    """
    cumulative = Cumulative(spectrum)
    leaning, moved = tail_lean(cumulative), 0.0
    if blank is not None:
        left, centre, right = Cumulative(blank).quantiles(ONE_SIGMA)
        low, median, high = cumulative.quantiles((FEWEST_EMPTY, 0.5, 1 - FEWEST_EMPTY))
        moved = (median - centre) / (right - left)
        is_at_an_end = min(abs(low - centre), abs(high - centre)) < _CORE * (right - left)
        if is_at_an_end and abs(moved) > 1:
            return 1 if moved > 0 else -1
    if abs(leaning) > PLAIN_LEAN:
        return 1 if leaning > 0 else -1
    if abs(moved) > _LEAST_MOVE:
        return 1 if moved > 0 else -1
    surplus = (spectrum.overflow - spectrum.underflow) / cumulative.events
    if abs(surplus) > _MOST_STRAYS:
        return 1 if surplus > 0 else -1
    return -1 if leaning < 0 else 1


def deviance(counts: Floats, expected: Floats) -> tuple[Floats, Floats]:
    """The signed root of the Poisson deviance, and its slope by the expectation."""
    excess = expected - counts
    root = np.sign(excess) * np.sqrt(np.maximum(2 * (xlogy(counts, counts / expected) + excess), 0))
    close = np.abs(root) < 1e-3  # The slope is then nearly 0 / 0, so its limit is taken.
    return root, np.where(close, expected**-0.5, excess / expected / np.where(close, 1, root))
