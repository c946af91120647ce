"""Fills the scope's histograms once: start, follow, check, read."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from datetime import datetime

from pmtbench.calib.spectrum import Spectrum
from pmtbench.drivers.errors import InstrumentError
from pmtbench.drivers.settings import ReadBack
from pmtbench.drivers.wavepro import Axis
from pmtbench.service.acquisition.instruments import Instruments
from pmtbench.service.clock import Clock

_POLL_S = (0.1, 2.0)
_VERIFY_EVERY_S = 1.5
# Besides three batches' worth of triggers; it covers the scope's self-calibration.
_STALL_MARGIN_S = 30


@dataclass(frozen=True)
class Count:
    """One histogram for each scope channel, with the settings that held throughout."""

    started_at: datetime
    spectra: dict[int, Spectrum]
    generator: ReadBack
    scope: ReadBack


class Counter:
    """`wait` sleeps between polls, and may raise to end the count."""

    def __init__(
        self, instruments: Instruments, rate_hz: float, clock: Clock, wait: Callable[[float], None]
    ) -> None:
        self._generator = instruments.generator
        self._scope = instruments.scope
        self._rate_hz = rate_hz
        self._clock = clock
        self._wait = wait

    def count(
        self,
        axes: Mapping[int, Axis],
        events: int,
        led_volts: float | None,
        is_enough: Callable[[int], bool] = lambda entries: False,
    ) -> Count:
        """`is_enough` hears of each rise in the count, and can end it early."""
        self._generator.start(led_volts)
        started_at = self._clock.now()
        batch = self._scope.start(axes, events)
        self._follow(events, 3 * batch / self._rate_hz + _STALL_MARGIN_S, is_enough)
        self._scope.stop()
        spectra = {channel: self._scope.read(channel) for channel in axes}
        return Count(started_at, spectra, self._generator.verify(), self._scope.verify())

    def _follow(self, events: int, stall_s: float, is_enough: Callable[[int], bool]) -> None:
        started = last_rise = last_verified = self._clock.monotonic()
        entries = 0
        while True:
            self._wait(self._poll_interval(self._clock.monotonic() - started, entries, events))
            counted = min(self._scope.progress().values())
            if counted >= events or (counted > entries and is_enough(counted)):
                return
            now = self._clock.monotonic()
            if now - last_verified >= _VERIFY_EVERY_S:
                self._generator.verify()
                self._scope.verify()
                last_verified = now
            if counted > entries:
                entries, last_rise = counted, now
            elif now - last_rise > stall_s:
                raise InstrumentError(
                    "scope",
                    f"no triggers for {stall_s:.0f} s, after {entries:,} of {events:,}",
                    "Check the cable from generator channel 2 to the scope's trigger input, "
                    "and the trigger level.",
                )

    def _poll_interval(self, elapsed_s: float, entries: int, events: int) -> float:
        """Short near the expected end, so that little time passes between two runs."""
        if entries:
            expected_s = elapsed_s * (events - entries) / entries
        else:  # A short count comes in one batch, so only the trigger rate tells its end.
            expected_s = min(elapsed_s, abs(events / self._rate_hz - elapsed_s))
        return min(max(expected_s / 2, _POLL_S[0]), _POLL_S[1])
