"""What short counts tell, with no fit: where the pedestal is, how much light, which axis."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from pmtbench.calib.spectrum import Spectrum
from pmtbench.drivers.errors import InstrumentError, SafetyError
from pmtbench.drivers.roles import Axis
from pmtbench.service.acquisition.counting import Counter
from pmtbench.service.acquisition.instruments import input_of
from pmtbench.service.config.tube import TubeConfig

DARK_EVENTS = 500
PROBE_EVENTS = 2000
_FINE_BINS, _USUAL_BINS = 2000, 1000
_MOST_ZOOMS = 4
_PEDESTAL_MARGIN = 12  # Pedestal widths kept on either side.
_PROBE_REACH = 400  # Pedestal widths: at that, 2000 bins still resolve the pedestal.
# The charge that holds 99.5 % of events, times this, holds all but about 1 in 100,000.
_HEADROOM = 1.8
_UNSEEN_SHARE = 0.03  # Of photoelectrons, too small to tell from an empty trigger: 1 to 5 %.
_LEAK_SHARE = 0.04  # Dark counts put well under 1 % of the events beyond the pedestal.
# A baseline that steps moves the pedestal, and pickup widens it; only light does both.
_FLOOD_RISE, _FLOOD_WIDENING = 3, 2.5
_MOVED_WIDTHS = 0.5  # A smaller step merges with the pedestal, and cannot pass for photoelectrons.
_MEDIAN_ERROR = math.sqrt(math.pi / 2)  # Relative to the error of a mean.


@dataclass(frozen=True)
class Pedestal:
    centre: float
    width: float
    events: float

    def __str__(self) -> str:
        return f"{self.centre:.3g} nVs ({self.width:.2g} wide)"

    @classmethod
    def of(cls, dark: Spectrum) -> "Pedestal":
        """The width comes from the left half, where neither dark counts nor light reach."""
        left, centre = _quantiles(dark, [0.1587, 0.5])
        return cls(centre, max(centre - left, _bin_width(dark) / 2), dark.events)

    def axis(self, reach: float, bins: int = _FINE_BINS) -> Axis:
        margin = _PEDESTAL_MARGIN * self.width
        return Axis(self.centre - margin, self.centre + max(reach, margin), bins)

    def probe_axis(self, widening: float = 1) -> Axis:
        return self.axis(widening * _PROBE_REACH * self.width)

    def run_axis(self, lit: Spectrum, nearest: Callable[[Axis], Axis]) -> Axis:
        """For a long run in the light that `lit` saw."""
        # An unlit tube gets room for the light that it should have seen.
        reach = max(_HEADROOM * (_quantiles(lit, [0.995])[0] - self.centre), 50 * self.width)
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
        return abs(later.centre - self.centre) > max(_MOVED_WIDTHS * self.width, 5 * error)

    def is_flooded_in(self, later: "Pedestal") -> bool:
        """So much light that few triggers are empty leaves no pedestal to show a tail against."""
        is_raised = later.centre - self.centre > _FLOOD_RISE * self.width
        return is_raised and later.width > _FLOOD_WIDENING * self.width


@dataclass(frozen=True)
class Brightness:
    mu: float
    error: float


def find_pedestals(counter: Counter, tubes: Sequence[TubeConfig]) -> dict[int, Pedestal]:
    """Starts from every area that fits on the screen, and zooms in until each is resolved."""
    axes = {tube.channel: _whole_screen(tube) for tube in tubes}
    for _ in range(_MOST_ZOOMS):
        darks = counter.count(axes, PROBE_EVENTS, None).spectra
        pedestals = {channel: Pedestal.of(dark) for channel, dark in darks.items()}
        if all(pedestals[channel].width > 2 * _bin_width(darks[channel]) for channel in darks):
            break
        axes = {
            channel: pedestal.axis(100 * pedestal.width) for channel, pedestal in pedestals.items()
        }
    for tube in tubes:
        if is_off_axis(darks[tube.channel]):
            raise InstrumentError(
                "scope",
                f"the pedestal of {tube.serial} is off the screen",
                f"Check the cable and the offset of C{tube.channel}.",
            )
        require_darkness(tube, darks[tube.channel])
    return pedestals


def is_off_axis(dark: Spectrum) -> bool:
    """Whether so much lies outside that the pedestal's place and width cannot be told."""
    return dark.underflow > 0.005 * dark.events or dark.overflow > dark.events / 2


def require_darkness(tube: TubeConfig, dark: Spectrum) -> None:
    """Noise is symmetric about its median; light adds a tail on one side."""
    lowest, centre = _quantiles(dark, [0.01, 0.5])
    limit = centre + 1.5 * (centre - lowest) + _bin_width(dark)
    share = (dark.counts[dark.edges[:-1] > limit].sum() + dark.overflow) / dark.events
    if share > _LEAK_SHARE:
        raise light_leak(tube, f"{share:.0%} of triggers hold a pulse")


def light_leak(tube: TubeConfig, sign: str) -> SafetyError:
    return SafetyError(
        f"tube {tube.serial}",
        f"light leak: {sign} while the LED is off",
        "Check the dark box and its feed-throughs before measuring again.",
    )


def overflows(lit: Spectrum) -> bool:
    return lit.overflow > 0.004 * lit.events


def _whole_screen(tube: TubeConfig) -> Axis:
    volts = max(map(abs, input_of(tube).range_volts))
    area = 1.1 * volts * (tube.gate_stop_ns - tube.gate_start_ns)
    return Axis(-area, area, _FINE_BINS)


def _bin_width(spectrum: Spectrum) -> float:
    return float(spectrum.edges[1] - spectrum.edges[0])


def _quantiles(spectrum: Spectrum, shares: Sequence[float]) -> list[float]:
    below_edges = spectrum.underflow + np.concatenate([[0], np.cumsum(spectrum.counts)])
    wanted = np.array(shares) * spectrum.events
    return [float(charge) for charge in np.interp(wanted, below_edges, spectrum.edges)]
