"""Model-free statistics of a spectrum: quantiles, moments, polarity, the pedestal of a blank."""

from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from pmtbench.calib.spectrum import Floats, Spectrum

ONE_SIGMA = (0.158655, 0.5, 0.841345)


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


def polarity(spectrum: Spectrum, blank: Spectrum | None) -> int:
    """The side to which light moves the charge: away from the blank, or towards the long tail."""
    cumulative = Cumulative(spectrum)
    under, over = spectrum.underflow / cumulative.events, spectrum.overflow / cumulative.events
    tails = np.clip((0.01, 0.1), max(under, over), 0.45)
    low, high, median = *cumulative.quantiles([tails, 1 - tails]), cumulative.quantiles(0.5)
    lean = float(np.mean((high + low - 2 * median) / (high - low)))
    if abs(lean) > 0.15:
        return 1 if lean > 0 else -1
    if blank is not None:
        left, centre, right = Cumulative(blank).quantiles(ONE_SIGMA)
        if abs(median - centre) > (right - left) / 10:
            return 1 if median > centre else -1
    if abs(over - under) > 0.05:
        return 1 if over > under else -1
    return -1 if lean < 0 else 1
