"""What short counts tell, with no fit: where the pedestal is, how much light, which axis."""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from pmtbench.calib.spectrum import Floats, Spectrum
from pmtbench.drivers.roles import Axis

PROBE_EVENTS = 2000  # Gives mu to about 5 %.
FINE_BINS = 2000  # The most that the WavePro makes.
_USUAL_BINS = 1000  # For a run, as long as a bin is then under half the pedestal's width.
_PEDESTAL_MARGIN = 12  # Pedestal widths kept on either side.
_PROBE_REACH = 400  # Pedestal widths: at that, 2000 bins still resolve the pedestal.
# The charge that holds 99.5 % of events, times the headroom, holds all but about 1 in 100,000.
_TOP_QUANTILE, _HEADROOM = 0.995, 1.8
_MOST_OVERFLOW = 0.004  # Of events: just under the share beyond that quantile.
_UNLIT_REACH = 50  # Pedestal widths: an unlit tube gets room for the light it should have seen.
_UNSEEN_SHARE = 0.03  # Of photoelectrons, too small to tell from an empty trigger: 1 to 5 %.
_MOVED_WIDTHS = 0.5  # A smaller step merges with the pedestal, and cannot pass for photoelectrons.
_MOVED_ERRORS = 5  # Beyond chance, even in the hundreds of comparisons of a night.
_SEEN_ERRORS = 4  # Beyond chance, although a search makes dozens of probes in the dark.
_ONE_SIGMA_BELOW = 0.1587  # The share of a normal distribution that lies lower.
_MEDIAN_ERROR = math.sqrt(math.pi / 2)  # Relative to the error of a mean.


@dataclass(frozen=True)
class Pedestal:
    centre: float
    width: float
    events: float

    def __str__(self) -> str:
        return f"{self.centre:.3g} nVs ({self.width:.2g} wide)"

    @classmethod
    def of(cls, blank: Spectrum) -> "Pedestal":
        """The width comes from the left half, where neither dark counts nor light reach."""
        left, centre = quantiles(blank, [_ONE_SIGMA_BELOW, 0.5])
        return cls(centre, max(centre - left, bin_width(blank) / 2), blank.events)

    def axis(self, reach: float, bins: int = FINE_BINS) -> Axis:
        margin = _PEDESTAL_MARGIN * self.width
        return Axis(self.centre - margin, self.centre + max(reach, margin), bins)

    def probe_axis(self, widening: float = 1) -> Axis:
        return self.axis(widening * _PROBE_REACH * self.width)

    def run_axis(self, lit: Spectrum, nearest: Callable[[Axis], Axis]) -> Axis:
        """For a long run in the light that `lit` saw. `nearest` is the digitiser's rounding."""
        (top,) = quantiles(lit, [_TOP_QUANTILE])
        reach = max(_HEADROOM * (top - self.centre), _UNLIT_REACH * self.width)
        axis = nearest(self.axis(reach, _USUAL_BINS))
        return axis if axis.high - axis.low < _USUAL_BINS * self.width / 2 else self.axis(reach)

    def light_in(self, lit: Spectrum) -> "Brightness":
        """Counts the empty triggers: half of them lie below the pedestal's centre."""
        # Cutting at a bin's edge needs no guess at how events lie within the bin.
        edge = min(int(np.searchsorted(lit.edges, self.centre)), lit.counts.size)
        share = (1 + math.erf((lit.edges[edge] - self.centre) / self.width / math.sqrt(2))) / 2
        below = max(lit.underflow + float(lit.counts[:edge].sum()), 0.5)
        mu = -math.log(below / (max(share, 0.5) * lit.events)) / (1 - _UNSEEN_SHARE)
        counting = 1 / below - 1 / lit.events
        centring = 1 / self.events
        return Brightness(mu, math.sqrt(counting + centring))

    def has_moved_to(self, later: "Pedestal") -> bool:
        error = _MEDIAN_ERROR * self.width * math.sqrt(1 / self.events + 1 / later.events)
        least = max(_MOVED_WIDTHS * self.width, _MOVED_ERRORS * error)
        return abs(later.centre - self.centre) > least


@dataclass(frozen=True)
class Brightness:
    mu: float
    error: float

    @property
    def is_seen(self) -> bool:
        return self.mu > _SEEN_ERRORS * self.error

    def is_surely_below(self, mu: float) -> bool:
        return self.mu + _SEEN_ERRORS * self.error < mu


def brightest(pedestals: Mapping[int, Pedestal], lit: Mapping[int, Spectrum]) -> Brightness:
    """The LED is set by the brightest tube: all stay in range, and a dead one misleads nothing."""
    seen = (pedestals[channel].light_in(spectrum) for channel, spectrum in lit.items())
    return max(seen, key=lambda brightness: brightness.mu)


def mean_with_error(charges: Floats, counts: Floats) -> tuple[float, float]:
    mean = float(np.average(charges, weights=counts))
    return mean, math.sqrt(np.average((charges - mean) ** 2, weights=counts) / counts.sum())


def overflows(lit: Spectrum) -> bool:
    """Whether the charge that `run_axis` goes by may lie beyond the axis."""
    return lit.overflow > _MOST_OVERFLOW * lit.events


def bin_width(spectrum: Spectrum) -> float:
    return float(spectrum.edges[1] - spectrum.edges[0])


def quantiles(spectrum: Spectrum, shares: Sequence[float]) -> list[float]:
    below_edges = spectrum.underflow + np.concatenate([[0], np.cumsum(spectrum.counts)])
    wanted = np.array(shares) * spectrum.events
    return [float(charge) for charge in np.interp(wanted, below_edges, spectrum.edges)]
