"""The supply's half of `Power`: ramping, reading back, and leaving the tubes as configured."""

import logging
import threading
from collections.abc import Collection, Mapping
from contextlib import suppress

from pmtbench.drivers.errors import InstrumentError, LinkError, SafetyError, SettingError
from pmtbench.drivers.roles import Supply, SupplyReading
from pmtbench.service.acquisition.safety.record import SafetyRecord, SafetyStop
from pmtbench.service.clock import Clock
from pmtbench.service.config import Config

_READ_BACK_VOLTS = 3.0  # The monitor's own accuracy is about 2 V.
ASTRAY_ADVICE = "Check its current limit and the tube's base."

log = logging.getLogger(__name__)


class HighVoltage:
    """Only `Power` uses it, holding `lock`. With a manual supply it has no channels."""

    def __init__(self, supply: Supply, config: Config, record: SafetyRecord, clock: Clock) -> None:
        self._supply = supply
        self._record = record
        self._clock = clock
        settings = config.require_bench().supply
        self._stays_on = settings.after_scan == "nominal"
        self._tubes = {
            tube.supply_channel: tube
            for tube in config.tubes
            if settings.kind != "manual" and tube.supply_channel is not None
        }
        self.lock = threading.RLock()
        self.steady: dict[int, float] = {}  # Volts by channel, once reached and while they hold.
        self.readings: dict[str, SupplyReading] = {}
        self.switched_on_at: float | None = None  # Monotonic; None if all were found on.

    def channels_of(self, serials: Collection[str]) -> frozenset[int]:
        return frozenset(each for each, tube in self._tubes.items() if tube.serial in serials)

    def targets(self, volts: Mapping[str, float | None]) -> dict[int, float]:
        wanted = {channel: volts.get(tube.serial) for channel, tube in self._tubes.items()}
        return {channel: target for channel, target in wanted.items() if target is not None}

    def start_ramps(self, targets: Mapping[int, float]) -> float:
        """Returns the most volts that a channel has to go."""
        self.steady = {}
        found = {channel: self._read_any_set_point(channel) for channel in targets}
        self._record.note(powered=self._record.facts.powered | set(targets))
        if failure := self._record.failure:
            problem = f"nothing is powered while the safety record cannot be written: {failure}"
            raise InstrumentError("disk", problem, "Free some space, or mend the permissions.")
        for channel, target in targets.items():
            if not found[channel].on:
                self.switched_on_at = self._clock.monotonic()
            log.info("Ramping %s to %g V", self._tubes[channel].serial, target)
            self._supply.set_voltage(channel, target)
            self._record.note(seen_on=self._record.facts.seen_on | {channel})
        return max(abs(target - found[channel].volts) for channel, target in targets.items())

    def astray(self, targets: Mapping[int, float]) -> str | None:
        """Which channel is not at its voltage, in words."""
        readings = {channel: self._read(channel) for channel in targets}
        for channel, reading in readings.items():
            if reading.ramping or abs(reading.volts - targets[channel]) > _READ_BACK_VOLTS:
                return f"channel {channel} is at {reading.volts:g} V, not {targets[channel]:g} V"
        return None

    def verify(self) -> None:
        """Raises unless every tube is still at its voltage."""
        try:
            if astray := self.astray(self.steady):
                raise SettingError("supply", astray, ASTRAY_ADVICE)
        except InstrumentError:
            self.steady = {}
            raise

    def note_stop(self, fault: SafetyError) -> None:
        """The tubes share a dark box, so a stop concerns every one. The first cause stands."""
        if self._record.stop is None:
            stop = SafetyStop(at=self._clock.now(), cause=str(fault))
            self._record.note(stop=stop, powered=self._record.facts.powered | set(self._tubes))

    def park(self) -> None:
        """Switches the tubes off or, if `after_scan` says so, leaves them at their own voltage.

        Never switches a channel on. Tries every channel before it raises.
        """
        self.steady = {}
        try:
            self._take_last_look()
        except LinkError:
            if self._record.facts.powered:
                raise
        faults = []
        for channel in sorted(self._record.facts.powered):
            try:
                self._park(channel)
            except InstrumentError as fault:
                faults.append(fault)
        if faults:
            raise faults[0]

    def _take_last_look(self) -> None:
        """Notes a trip, or a channel that someone switched off, before our own OFF hides it."""
        for channel in sorted(self._record.facts.seen_on & set(self._tubes)):
            try:
                self._read_patiently(channel)
            except SafetyError as fault:
                self.note_stop(fault)
            except LinkError:
                raise
            except InstrumentError:  # A reading that makes no sense must not hold up the OFF.
                continue

    def _park(self, channel: int) -> None:
        record, tube = self._record, self._tubes.get(channel)
        if self._stays_on and tube and tube.hv and not record.stop and self._is_on(channel):
            self._supply.set_voltage(channel, tube.hv)
        else:
            record.note(seen_on=record.facts.seen_on - {channel})
            self._supply.turn_off(channel)
        record.note(powered=record.facts.powered - {channel})

    def _is_on(self, channel: int) -> bool:
        try:
            return self._read_any_set_point(channel).on
        except SafetyError:  # Tripped, or set above its ceiling by hand.
            return False

    def _read_patiently(self, channel: int) -> SupplyReading:
        with suppress(LinkError):  # The connection may merely have gone stale.
            return self._read(channel)
        return self._read(channel)

    def _read_any_set_point(self, channel: int) -> SupplyReading:
        try:
            return self._read(channel)
        except SettingError:  # Its set-point was moved by hand, which setting it puts right.
            return SupplyReading(0, None, on=True, ramping=True)

    def _read(self, channel: int) -> SupplyReading:
        serial = self._tubes[channel].serial
        reading = self.readings[serial] = self._supply.read(channel)
        if channel in self._record.facts.seen_on and not reading.on:
            raise SafetyError(
                "supply",
                f"channel {channel} went off during the scan",
                f"Someone may be working on {serial}, so it was not switched on again.",
            )
        return reading
