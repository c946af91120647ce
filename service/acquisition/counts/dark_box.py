"""Counts with the light off: where each pedestal is, and whether a tube sees light anyway."""

from collections.abc import Callable, Mapping, Sequence

import numpy as np

from pmtbench.calib.spectrum import Spectrum
from pmtbench.calib.waveforms import NS, Waveforms
from pmtbench.drivers.errors import InstrumentError, SafetyError
from pmtbench.drivers.roles import Axis
from pmtbench.service.acquisition.counts import estimates
from pmtbench.service.acquisition.counts.counter import HistogramCounter
from pmtbench.service.acquisition.counts.estimates import Pedestal
from pmtbench.service.acquisition.equipment.instruments import input_of
from pmtbench.service.config.tube import TubeConfig

_DARK_EVENTS = 500  # Enough to tell `_LEAK_SHARE` from dark counts, in a second at 500 Hz.
_DARK_BINS = 200  # Quick to download. Pulses need only be counted, which the overflow does.
_LEAK_SHARE = 0.04  # Dark counts put well under 1 % of the events beyond the pedestal.
# An event holds a pulse if it lies this many times further above the median than the lowest
# percent lies below it: 3.5 sigma of normal noise.
_PULSE_REACH = 1.5
# In widths of the known pedestal. A baseline that steps moves a pedestal, and pickup widens it;
# only a flood of light does both.
_FLOOD_RISE, _FLOOD_WIDENING = 3, 2.5
_ZOOM_REACH = 100  # Pedestal widths, which makes the bins 18 times finer than that width.
_MOST_ZOOMS = 4  # The narrowest pedestal needs three.


class DarkBox:
    """Each method raises SafetyError for a leak, and brings `pedestals` up to date.

    `last_waveforms` gives those behind the latest count, if it was read out as waveforms.
    """

    def __init__(
        self, tubes: Sequence[TubeConfig], last_waveforms: Callable[[], Mapping[int, Waveforms]]
    ) -> None:
        self._tubes = tubes
        self._last_waveforms = last_waveforms
        # Pedestals last seen without a leak, by channel and by the scale and zero of its range.
        self._known_dark: dict[tuple[int, float, float], Pedestal] = {}
        self.pedestals: dict[int, Pedestal] = {}

    def find_pedestals(self, counter: HistogramCounter) -> dict[int, Pedestal]:
        self._judge(counter, self._zoom_in(counter))
        return self.pedestals

    def look(self, counter: HistogramCounter, events: int = _DARK_EVENTS) -> None:
        self._judge(counter, self._count(counter, events))

    def require_unchanged(
        self, counter: HistogramCounter, blanks: Mapping[int, Spectrum] | None = None
    ) -> None:
        """Raises if a pedestal has moved, in `blanks` or else in a new count.

        Events taken after a step of the baseline would pass for photoelectrons.
        """
        before = self.pedestals
        is_clean = self._judge(counter, blanks or self._count(counter))
        for tube in self._tubes:
            old, new = before[tube.channel], self.pedestals[tube.channel]
            if old.has_moved_to(new):
                raise InstrumentError(
                    "scope",
                    f"the pedestal of {tube.serial} moved by "
                    f"{abs(new.centre - old.centre) / old.width:.1f} times its width in the step",
                    "Check the grounding and the amplifier, and let the scope warm up. If it "
                    'keeps moving, use readout = "waveforms", which follows the baseline.',
                )
        if not is_clean:
            problem = "a count with the LED off held pulses, and the next did not"
            raise InstrumentError("scope", problem, "Check the dark box, and look for pickup.")

    def _judge(self, counter: HistogramCounter, blanks: Mapping[int, Spectrum]) -> bool:
        """True if `blanks` show no light, and False if they do but a second count does not.

        A leak must show in both, since a baseline that steps within a count looks like one.
        """
        if self._leak_in(counter, blanks) is None:
            return True
        if leak := self._leak_in(counter, self._count(counter)):
            tube, sign = leak
            raise SafetyError(
                f"tube {tube.serial}",
                f"light leak: {sign} while the LED is off",
                "Check the dark box and its feed-throughs before measuring again.",
            )
        return False

    def _leak_in(
        self, counter: HistogramCounter, blanks: Mapping[int, Spectrum]
    ) -> tuple[TubeConfig, str] | None:
        if any(map(_is_off_axis, blanks.values())):
            blanks = self._zoom_in(counter)
        self.pedestals = {channel: Pedestal.of(blank) for channel, blank in blanks.items()}
        blocks = self._last_waveforms()
        for tube in self._tubes:
            blank, input_range = blanks[tube.channel], (tube.channel, 0.0, 0.0)
            if (block := blocks.get(tube.channel)) is not None:
                if len(block) < _DARK_EVENTS / 2:  # The odd end of a longer count.
                    continue
                blank = _unsubtracted(block, tube)
                input_range = (tube.channel, block.area_per_step, block.zero_volts)
            if sign := _sign_of_light(blank, self._known_dark.get(input_range)):
                return tube, sign
            self._known_dark[input_range] = Pedestal.of(blank)
        return None

    def _count(self, counter: HistogramCounter, events: int = _DARK_EVENTS) -> dict[int, Spectrum]:
        axes = {channel: each.axis(0, _DARK_BINS) for channel, each in self.pedestals.items()}
        return counter.count(axes, events, None).spectra

    def _zoom_in(self, counter: HistogramCounter) -> dict[int, Spectrum]:
        """Starts from every area that fits on the screen, and ends once each is resolved."""
        axes = {tube.channel: _whole_screen(tube) for tube in self._tubes}
        for _ in range(_MOST_ZOOMS):
            blanks = counter.count(axes, 2 * _DARK_EVENTS, None).spectra
            found = {channel: Pedestal.of(blank) for channel, blank in blanks.items()}
            if all(found[each].width > 2 * estimates.bin_width(blanks[each]) for each in blanks):
                break
            axes = {channel: each.axis(_ZOOM_REACH * each.width) for channel, each in found.items()}
        for tube in self._tubes:
            blank = blanks[tube.channel]
            if blank.underflow + blank.overflow > blank.events / 2:
                raise InstrumentError(
                    "scope",
                    f"the pedestal of {tube.serial} is off the screen",
                    f"Check the cable and the offset of C{tube.channel}.",
                )
        return blanks


def _sign_of_light(blank: Spectrum, known_dark: Pedestal | None) -> str | None:
    """Noise is symmetric about its median; light adds a tail on one side."""
    lowest, centre = estimates.quantiles(blank, [0.01, 0.5])
    limit = centre + _PULSE_REACH * (centre - lowest) + estimates.bin_width(blank)
    share = (blank.counts[blank.edges[:-1] > limit].sum() + blank.overflow) / blank.events
    if share > _LEAK_SHARE:
        return f"{share:.0%} of triggers hold a pulse"
    # With few triggers left empty there is no pedestal for a tail to stand out against.
    if known_dark and centre - known_dark.centre > _FLOOD_RISE * known_dark.width:
        is_wider = Pedestal.of(blank).width > _FLOOD_WIDENING * known_dark.width
        return "nearly every trigger holds pulses" if is_wider else None
    return None


def _unsubtracted(block: Waveforms, tube: TubeConfig) -> Spectrum:
    """The block's charges against 0 V, on an axis that leaves out only the outliers.

    Stray light falls into an event's baseline as well, and subtracting that would hide it.
    """
    charges = -block.areas((tube.gate_start_ns, tube.gate_stop_ns)) / NS
    low, high = np.quantile(charges, [0.005, 0.98])
    margin = high - low + abs(block.area_per_step) / NS
    counts, edges = np.histogram(charges, estimates.FINE_BINS, (low - margin, high + margin))
    under, over = int(np.sum(charges < edges[0])), int(np.sum(charges > edges[-1]))
    return Spectrum(edges, counts.astype(float), unit="nVs", underflow=under, overflow=over)


def _is_off_axis(blank: Spectrum) -> bool:
    """Whether so much lies outside that its lowest percent or its median cannot be told."""
    return blank.underflow > 0.005 * blank.events or blank.overflow > blank.events / 2


def _whole_screen(tube: TubeConfig) -> Axis:
    """Holds any area that the input's range allows, with a tenth to spare."""
    volts = max(map(abs, input_of(tube).range_volts))
    area = 1.1 * volts * (tube.gate_stop_ns - tube.gate_start_ns)
    return Axis(-area, area, estimates.FINE_BINS)
