"""Counts with the light off: where each pedestal is, and whether a tube sees light anyway."""

from collections.abc import Callable, Mapping, Sequence

import numpy as np

from pmtbench.calib.spectrum import Spectrum
from pmtbench.calib.waveforms import NS, Waveforms
from pmtbench.drivers.errors import InstrumentError, SafetyError
from pmtbench.drivers.roles import Axis
from pmtbench.service.acquisition import ranging
from pmtbench.service.acquisition.counting import Counter
from pmtbench.service.acquisition.instruments import input_of
from pmtbench.service.acquisition.ranging import Pedestal
from pmtbench.service.config.tube import TubeConfig

_DARK_EVENTS = 500  # Enough to tell the share below from dark counts, in a second.
_DARK_BINS = 200  # Quick to download. Pulses need only be counted, which the overflow does.
_LEAK_SHARE = 0.04  # Dark counts put well under 1 % of the events beyond the pedestal.
# A baseline that steps moves the pedestal, and pickup widens it; only a flood of light does both.
_FLOOD_RISE, _FLOOD_WIDENING = 3, 2.5
_MOST_ZOOMS = 4  # Each gains a factor of 18, and the narrowest pedestal needs three.


class DarkBox:
    """Each method raises SafetyError for a leak, and leaves `pedestals` as it found them last.

    `last_waveforms` gives those behind the latest count, if it was read out as waveforms.
    """

    def __init__(
        self, tubes: Sequence[TubeConfig], last_waveforms: Callable[[], Mapping[int, Waveforms]]
    ) -> None:
        self._tubes = tubes
        self._last_waveforms = last_waveforms
        self._known_dark: dict[object, Pedestal] = {}  # By channel and input range.
        self.pedestals: dict[int, Pedestal] = {}

    def find_pedestals(self, counter: Counter) -> dict[int, Pedestal]:
        self._judge(counter, self._zoom_in(counter))
        return self.pedestals

    def look(self, counter: Counter, events: int = _DARK_EVENTS) -> None:
        self._judge(counter, self._count(counter, events))

    def require_unchanged(
        self, counter: Counter, darks: Mapping[int, Spectrum] | None = None
    ) -> None:
        """Of `darks`, or of a new count. A step of the baseline would pass for photoelectrons."""
        before = self.pedestals
        is_clean = self._judge(counter, darks or self._count(counter))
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

    def _judge(self, counter: Counter, darks: Mapping[int, Spectrum]) -> bool:
        """A baseline that steps within a count mimics a leak, so it takes two. True if one did."""
        if self._leak_in(counter, darks) is None:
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
        self, counter: Counter, darks: Mapping[int, Spectrum]
    ) -> tuple[TubeConfig, str] | None:
        if any(map(_is_off_axis, darks.values())):
            darks = self._zoom_in(counter)
        self.pedestals = {channel: Pedestal.of(dark) for channel, dark in darks.items()}
        blocks = self._last_waveforms()
        for tube in self._tubes:
            dark, set_up = darks[tube.channel], (tube.channel, 0.0, 0.0)
            if (block := blocks.get(tube.channel)) is not None:
                if len(block) < _DARK_EVENTS / 2:  # The odd end of a longer count.
                    continue
                dark = _unsubtracted(block, tube)
                set_up = (tube.channel, block.area_per_step, block.zero_volts)
            if sign := _sign_of_light(dark, self._known_dark.get(set_up)):
                return tube, sign
            self._known_dark[set_up] = Pedestal.of(dark)
        return None

    def _count(self, counter: Counter, events: int = _DARK_EVENTS) -> dict[int, Spectrum]:
        axes = {channel: each.axis(0, _DARK_BINS) for channel, each in self.pedestals.items()}
        return counter.count(axes, events, None).spectra

    def _zoom_in(self, counter: Counter) -> dict[int, Spectrum]:
        """Starts from every area that fits on the screen, and ends once each is resolved."""
        axes = {tube.channel: _whole_screen(tube) for tube in self._tubes}
        for _ in range(_MOST_ZOOMS):
            darks = counter.count(axes, 2 * _DARK_EVENTS, None).spectra
            found = {channel: Pedestal.of(dark) for channel, dark in darks.items()}
            if all(found[each].width > 2 * ranging.bin_width(darks[each]) for each in darks):
                break
            axes = {channel: each.axis(100 * each.width) for channel, each in found.items()}
        for tube in self._tubes:
            dark = darks[tube.channel]
            if dark.underflow + dark.overflow > dark.events / 2:
                raise InstrumentError(
                    "scope",
                    f"the pedestal of {tube.serial} is off the screen",
                    f"Check the cable and the offset of C{tube.channel}.",
                )
        return darks


def _sign_of_light(dark: Spectrum, known_dark: Pedestal | None) -> str | None:
    """Noise is symmetric about its median; light adds a tail on one side."""
    lowest, centre = ranging.quantiles(dark, [0.01, 0.5])
    limit = centre + 1.5 * (centre - lowest) + ranging.bin_width(dark)
    share = (dark.counts[dark.edges[:-1] > limit].sum() + dark.overflow) / dark.events
    if share > _LEAK_SHARE:
        return f"{share:.0%} of triggers hold a pulse"
    # With few triggers left empty there is no pedestal for a tail to stand out against.
    if known_dark and centre - known_dark.centre > _FLOOD_RISE * known_dark.width:
        is_wider = Pedestal.of(dark).width > _FLOOD_WIDENING * known_dark.width
        return "nearly every trigger holds pulses" if is_wider else None
    return None


def _unsubtracted(block: Waveforms, tube: TubeConfig) -> Spectrum:
    """Stray light falls into an event's baseline as well, and subtracting that would hide it."""
    charges = -block.areas((tube.gate_start_ns, tube.gate_stop_ns)) / NS
    low, high = np.quantile(charges, [0.005, 0.98])
    margin = high - low + abs(block.area_per_step) / NS
    counts, edges = np.histogram(charges, ranging.FINE_BINS, (low - margin, high + margin))
    under, over = int(np.sum(charges < edges[0])), int(np.sum(charges > edges[-1]))
    return Spectrum(edges, counts.astype(float), unit="nVs", underflow=under, overflow=over)


def _is_off_axis(dark: Spectrum) -> bool:
    """Whether so much lies outside that its lowest percent or its median cannot be told."""
    return dark.underflow > 0.005 * dark.events or dark.overflow > dark.events / 2


def _whole_screen(tube: TubeConfig) -> Axis:
    volts = max(map(abs, input_of(tube).range_volts))
    area = 1.1 * volts * (tube.gate_stop_ns - tube.gate_start_ns)
    return Axis(-area, area, ranging.FINE_BINS)
