"""Model-free statistics of a spectrum: quantiles, moments, polarity, the pedestal of a blank."""

from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from pmtbench.calib.spectrum import Floats, Spectrum

ONE_SIGMA = (0.158655, 0.5, 0.841345)
FEWEST_EMPTY = 0.002  # half the empty triggers of the brightest run that can be fitted
PLAIN_LEAN = 0.15  # Noise alone does not lean so far.


class RoughShape(NamedTuple):
    """From the deciles, and so blind to the tails."""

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
        return RoughShape(median, (high - low) / 2.563, (high + low - 2 * median) / (high - low))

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
    """The moments of a blank's peak, without its dark pulses and stray events."""
    low, median, high = Cumulative(spectrum).quantiles(ONE_SIGMA)
    return moments_between(spectrum, median - 2 * (high - low), median + 2 * (high - low))


def lean(cumulative: Cumulative) -> float:
    """From -1 to 1: how much further the upper tail reaches from the median than the lower."""
    outside = max(cumulative.shares[0], 1 - cumulative.shares[-1])
    tails = np.clip((0.01, 0.1), outside, 0.45)
    low, high, median = *cumulative.quantiles([tails, 1 - tails]), cumulative.quantiles(0.5)
    return float(np.mean((high + low - 2 * median) / (high - low)))


def polarity(spectrum: Spectrum, blank: Spectrum | None) -> int:
    """The side to which light moves the charge: away from the blank, or towards the long tail.

    Clipping cuts the long tail off, so a blank that lies at one end of the spectrum decides first.
    """
    cumulative = Cumulative(spectrum)
    leaning, moved = lean(cumulative), 0.0
    if blank is not None:
        left, centre, right = Cumulative(blank).quantiles(ONE_SIGMA)
        low, median, high = cumulative.quantiles((FEWEST_EMPTY, 0.5, 1 - FEWEST_EMPTY))
        moved = (median - centre) / (right - left)
        if abs(moved) > 1 and min(abs(low - centre), abs(high - centre)) < 2 * (right - left):
            return 1 if moved > 0 else -1
    if abs(leaning) > PLAIN_LEAN:
        return 1 if leaning > 0 else -1
    if abs(moved) > 0.1:  # of two widths: more than a pedestal wanders
        return 1 if moved > 0 else -1
    surplus = (spectrum.overflow - spectrum.underflow) / cumulative.events
    if abs(surplus) > 0.05:  # more than stray events amount to
        return 1 if surplus > 0 else -1
    return -1 if leaning < 0 else 1
