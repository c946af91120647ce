"""The tubes' high voltage during a scan: ramping, watching, and leaving it as configured."""

import logging
from collections.abc import Callable, Mapping, Sequence

from pmtbench.drivers.errors import InstrumentError, SafetyError, SettingError
from pmtbench.drivers.supply import Supply, SupplyReading
from pmtbench.service.clock import Clock
from pmtbench.service.config.bench import SupplyConfig
from pmtbench.service.config.tube import TubeConfig

_READ_BACK_VOLTS = 3.0  # The monitor's own accuracy is about 2 V.
_RAMP_MARGIN_S = 20
_RAMP_POLL_S = 0.5
_GLANCE_EVERY_S = 1.0

log = logging.getLogger(__name__)


class HighVoltage:
    """With a manual supply there is nothing to drive, and every method does nothing."""

    def __init__(
        self, supply: Supply, config: SupplyConfig, tubes: Sequence[TubeConfig], clock: Clock
    ) -> None:
        self._supply = supply
        self._config = config
        self._clock = clock
        self._tubes = {
            tube.supply_channel: tube
            for tube in tubes
            if config.kind != "manual" and tube.supply_channel is not None
        }
        self._powered: set[int] = set()
        self._settled: dict[int, float] = {}
        self._next_glance = clock.monotonic()
        self.readings: dict[str, SupplyReading] = {}
        self.switched_on_at: float | None = None  # Monotonic; None if all were found on.

    def set(self, volts: Mapping[str, float | None], wait: Callable[[float], None]) -> None:
        """Returns once every tube has reached its voltage and has had time to settle."""
        targets = {
            channel: target
            for channel, tube in self._tubes.items()
            if (target := volts[tube.serial]) is not None
        }
        if targets == self._settled:
            return
        self._settled = {}
        furthest = max(self._start_ramp(channel, target) for channel, target in targets.items())
        limit_s = 1.5 * furthest / self._config.ramp_volts_per_s + _RAMP_MARGIN_S
        deadline = self._clock.monotonic() + limit_s
        while astray := self._astray(targets):
            if self._clock.monotonic() > deadline:
                raise SettingError("supply", astray, "Check its current limit and the tube's base.")
            wait(_RAMP_POLL_S)
        wait(self._config.settle_s)
        self._settled = targets

    def watch(self) -> None:
        """Raises unless every tube is still at its voltage."""
        settled, self._settled = self._settled, {}
        if astray := self._astray(settled):
            raise SettingError("supply", astray, "Check its current limit and the tube's base.")
        self._settled = settled

    def glance(self) -> None:
        """`watch` for a loop that polls quickly: each channel costs four slow serial queries."""
        if self._clock.monotonic() >= self._next_glance:
            self._next_glance = self._clock.monotonic() + _GLANCE_EVERY_S
            self.watch()

    def let_go(self) -> None:
        """For a pause, when people may switch the supply off: resuming may switch it on again."""
        self._powered.clear()
        self._settled = {}

    def park(self) -> None:
        """Never switches a channel on. Tries every channel before it raises."""
        self.let_go()
        faults = []
        for channel, tube in self._tubes.items():
            try:
                if self._config.after_scan == "off" or tube.hv is None:
                    self._supply.turn_off(channel)
                elif self._is_on(channel):
                    self._supply.set_voltage(channel, tube.hv)
            except InstrumentError as fault:
                faults.append(fault)
        if faults:
            raise faults[0]

    def _is_on(self, channel: int) -> bool:
        try:
            return self._supply.read(channel).on
        except SafetyError:  # Tripped, or set above its ceiling by hand.
            self._supply.turn_off(channel)
            return False
        except SettingError:  # Its set-point was moved by hand, which parking puts right.
            return True

    def _start_ramp(self, channel: int, target: float) -> float:
        """Returns the volts it has to go."""
        try:
            reading = self._read(channel)
        except SettingError:  # Its set-point was moved by hand, which setting it puts right.
            reading = SupplyReading(0, None, on=True, ramping=True)
        if not reading.on:
            self.switched_on_at = self._clock.monotonic()
        log.info("Ramping %s to %g V", self._tubes[channel].serial, target)
        self._supply.set_voltage(channel, target)
        self._powered.add(channel)
        return abs(target - reading.volts)

    def _astray(self, targets: Mapping[int, float]) -> str | None:
        readings = {channel: self._read(channel) for channel in targets}
        for channel, reading in readings.items():
            if reading.ramping or abs(reading.volts - targets[channel]) > _READ_BACK_VOLTS:
                return f"channel {channel} is at {reading.volts:g} V, not {targets[channel]:g} V"
        return None

    def _read(self, channel: int) -> SupplyReading:
        reading = self.readings[self._tubes[channel].serial] = self._supply.read(channel)
        if channel in self._powered and not reading.on:
            raise SafetyError(
                "supply",
                f"channel {channel} went off during the scan",
                "Someone may be working on the tube, so it was not switched on again.",
            )
        return reading
