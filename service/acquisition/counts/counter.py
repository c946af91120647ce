"""Fills the digitiser's histograms once: start, follow, check, read."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from datetime import datetime
from typing import Protocol

from pmtbench.calib.spectrum import Spectrum
from pmtbench.drivers.errors import InstrumentError
from pmtbench.drivers.roles import Axis, Digitiser, HistogramDigitiser, ReadBack
from pmtbench.service.clock import Clock

_SHORTEST_POLL_S = 0.1  # Trades the time lost at the end of a batch against queries.
_LONGEST_POLL_S = 1.5  # An overload is seen only at a poll.
_VERIFY_EVERY_S = 1.5  # So that a turned knob is noticed as soon as an overload is.
# The triggers have stopped if the count stands still for this many batches' time and this much
# more, which covers a digitiser that is slow to process a batch.
_STALL_BATCHES, _STALL_MARGIN_S = 3, 30


@dataclass(frozen=True)
class Flash:
    """Light with each trigger. `volts` is None if the source has one level."""

    volts: float | None


class LightSwitch(Protocol):
    """What a count needs of a light source. In a scan this is its `Power`."""

    def trigger(self) -> None: ...

    def flash(self, volts: float | None) -> None: ...

    def verify(self) -> ReadBack: ...


@dataclass(frozen=True)
class Count:
    """One histogram for each channel, with the settings that held throughout."""

    started_at: datetime
    spectra: dict[int, Spectrum]
    generator: ReadBack
    scope: ReadBack


@dataclass(frozen=True)
class HistogramCounter:
    """`wait` sleeps between polls, and may raise to end the count.

    A digitiser that `runs_on` begins each batch by itself, so only the end of the count is awaited.
    Any other is polled at the end of each batch, since it stands idle until then.
    """

    light: LightSwitch
    digitiser: HistogramDigitiser
    rate_hz: float
    clock: Clock
    wait: Callable[[float], None]
    runs_on: bool = False

    def count(
        self,
        axes: Mapping[int, Axis],
        events: int,
        flash: Flash | None,
        is_enough: Callable[[int], bool] = lambda entries: False,
    ) -> Count:
        """`is_enough` hears of each rise in the count, and can end it early."""
        digitiser = self.digitiser
        start_triggers(self.light, flash)
        started_at = self.clock.now()
        batch = digitiser.start(axes, events)
        polling = Polling(self.light, digitiser, self.rate_hz, self.clock, self.wait)
        entries = 0
        while entries < events:
            awaited = min(batch, events - entries)
            if self.runs_on:  # The last rise may have come a whole poll before it was seen.
                awaited = events - entries - bool(entries) * round(_LONGEST_POLL_S * self.rate_hz)
            entries = polling.next_rise(lambda: min(digitiser.progress().values()), batch, awaited)
            if entries < events and is_enough(entries):
                break
        digitiser.stop()
        spectra = {channel: digitiser.read(channel) for channel in axes}
        return Count(started_at, spectra, self.light.verify(), digitiser.verify())


def start_triggers(light: LightSwitch, flash: Flash | None) -> None:
    if flash:
        light.flash(flash.volts)
    else:
        light.trigger()


class Polling:
    """Follows one run's triggers, and meanwhile sees that no setting changes."""

    def __init__(
        self,
        light: LightSwitch,
        digitiser: Digitiser,
        rate_hz: float,
        clock: Clock,
        wait: Callable[[float], None],
    ) -> None:
        self._instruments = (light, digitiser)
        self._rate_hz = rate_hz
        self._clock = clock
        self._wait = wait
        self._entries = 0
        self._last_rise = self._last_verified = clock.monotonic()

    def next_rise(self, read_entries: Callable[[], int], batch: int, awaited: int) -> int:
        """Returns the entries, once they have risen. Polls most often when `awaited` are due."""
        stall_s = _STALL_BATCHES * batch / self._rate_hz + _STALL_MARGIN_S
        due = self._last_rise + awaited / self._rate_hz
        while True:
            self._verify_if_due()
            early_s = due - self._clock.monotonic()
            if not self._entries:  # A digitiser that is slow to clear starts only at a poll.
                early_s = min(early_s, (self._clock.monotonic() - self._last_rise) / 2)
            # Sleeps until they are due. Once they are overdue, polls become ever rarer.
            self._wait(min(max(early_s, -early_s / 4, _SHORTEST_POLL_S), _LONGEST_POLL_S))
            entries, now = read_entries(), self._clock.monotonic()
            if entries > self._entries:
                self._entries, self._last_rise = entries, now
                return entries
            if now - self._last_rise > stall_s:
                raise InstrumentError(
                    "scope",
                    f"no triggers for {stall_s:.0f} s, after {entries:,}",
                    "Check the cable from the light source's trigger output to the scope's "
                    "trigger input, and the trigger level.",
                )

    def _verify_if_due(self) -> None:
        if self._clock.monotonic() - self._last_verified >= _VERIFY_EVERY_S:
            for instrument in self._instruments:
                instrument.verify()
            self._last_verified = self._clock.monotonic()
