"""The one owner of light and high voltage. Nothing else in a scan switches either.

To arm the bench is to allow things to be switched on. To stand it down is to switch the light off
and leave the tubes as `after_scan` says.

The scan's thread calls `look` in every wait. Two guard threads stand in while it is held up,
by a silent instrument or between scans. None of the three ever waits for the database, the
terminal or a fit.
"""

import logging
import threading
import time
from collections.abc import Callable, Collection, Iterator, Mapping
from concurrent import futures
from contextlib import closing, contextmanager

from pmtbench.drivers.background import in_background
from pmtbench.drivers.errors import InstrumentError, LinkError, SafetyError, SettingError
from pmtbench.drivers.roles import LightSource, ReadBack, Supply, SupplyReading
from pmtbench.service.acquisition.safety.high_voltage import ASTRAY_ADVICE, HighVoltage
from pmtbench.service.acquisition.safety.record import SafetyRecord
from pmtbench.service.clock import Clock
from pmtbench.service.config import Config
from pmtbench.service.stopping import repeating

# Half of the 3 s in which the LED must follow a trip; reading a serial supply takes the rest.
_LOOK_EVERY_S = 1.5
_OVERDUE_S = 0.5  # A look that is this late is made by a guard.
_GUARD_EVERY_S = 0.1  # A small part of those 3 s.
_RETRY_EVERY_S = 2.0  # Of a failed stand-down, by a guard: longer than between a scan's own looks.
# The light goes off before the tubes, but a silent light source delays them by no more than this.
_LIGHT_HEAD_START_S = 1.0
_RAMP_POLL_S = 0.5
# A ramp may take this many times as long as its rate says, and this much more: a supply creeps
# up to its last volts.
_RAMP_SLACK, _RAMP_MARGIN_S = 1.5, 20

log = logging.getLogger(__name__)


class Power:
    """`on_danger` hears each change of `danger`, and must not block."""

    def __init__(
        self, light: LightSource, supply: Supply, config: Config, record: SafetyRecord, clock: Clock
    ) -> None:
        self._light = light
        self._supply = supply
        self._tubes = HighVoltage(supply, config, record, clock)
        self._ramp_volts_per_s = config.require_bench().supply.ramp_volts_per_s
        self._clock = clock
        self._light_lock = threading.Lock()
        self._standing_down = threading.RLock()
        self._is_armed = self._is_lit = False
        self._light_may_be_on = True
        self._fault_seen_by_guard: InstrumentError | None = None
        self._next_look = clock.monotonic()
        self._last_looked = time.monotonic()
        self.record = record
        self.danger: str | None = None  # What could not be switched off, until it has been.
        self.on_danger: Callable[[], None] = lambda: None

    def arm(self, rate_hz: float) -> None:
        """Sets the light source up, dark. Until the next stand-down things may be switched on."""
        if self.danger:
            self.stand_down()
        self._refuse_after_stop()
        if self.danger:
            raise LinkError("bench", "it has yet to be switched off", self.danger)
        with self._standing_down, self._light_lock:
            self._light_may_be_on = self._is_armed = True
            self._is_lit, self._fault_seen_by_guard = False, None
            self.record.note(is_armed=True)
            self._light.configure(rate_hz)

    @property
    def level_range(self) -> tuple[float, float] | None:
        return self._light.level_range

    def trigger(self) -> None:
        with self._armed_light() as light:
            light.trigger()
            self._is_lit = False

    def flash(self, volts: float | None) -> None:
        with self._armed_light() as light:
            self._is_lit = True
            light.flash(volts)

    def verify(self) -> ReadBack:
        with self._armed_light() as light:
            return light.verify()

    def identify(self) -> dict[str, str]:
        with self._light_lock:
            light = self._light.identify()
        with self._tubes.lock:
            return {"generator": light, "supply": self._supply.identify()}

    @property
    def readings(self) -> Mapping[str, SupplyReading]:
        """The latest of each tube, by serial."""
        return self._tubes.readings

    @property
    def switched_on_at(self) -> float | None:
        return self._tubes.switched_on_at

    def set_voltages(
        self, volts: Mapping[str, float | None], wait: Callable[[float], None]
    ) -> bool:
        """Returns once every tube has reached its voltage: True if that took a ramp."""
        targets = self._tubes.targets(volts)
        if targets == self._tubes.steady:
            return False
        with self._armed_tubes() as tubes:
            ramp_s = tubes.start_ramps(targets) / self._ramp_volts_per_s
        deadline = self._clock.monotonic() + _RAMP_SLACK * ramp_s + _RAMP_MARGIN_S
        while True:
            with self._armed_tubes() as tubes:
                if not (astray := tubes.astray(targets)):
                    tubes.steady = targets
                    return True
            if self._clock.monotonic() > deadline:
                raise SettingError("supply", astray, ASTRAY_ADVICE)
            wait(_RAMP_POLL_S)

    def verify_voltages(self) -> None:
        with self._armed_tubes() as tubes:
            tubes.verify()

    def take_charge_of(self, serials: Collection[str]) -> None:
        """The next stand-down puts these tubes right, even if the record does not list them."""
        with self._tubes.lock:
            self.record.note(powered=self.record.facts.powered | self._tubes.channels_of(serials))

    def let_go(self) -> None:
        """From now on people may switch off the tubes that were left on as configured."""
        facts = self.record.facts
        if facts.seen_on - facts.powered:
            self.record.note(seen_on=facts.seen_on & facts.powered)

    @property
    def seconds_to_next_look(self) -> float:
        if not (self._tubes.steady or self.danger):
            return _LOOK_EVERY_S
        return max(self._next_look - self._clock.monotonic(), 0)

    def look(self) -> None:
        """Reads the supply, or retries a failed stand-down, if it is time to."""
        self._last_looked = time.monotonic()
        if self._clock.monotonic() >= self._next_look - 1e-6:
            self._next_look = self._clock.monotonic() + _LOOK_EVERY_S
            if self.danger:
                self.stand_down()
            elif self._tubes.steady:
                with self._tubes.lock:
                    self._tubes.verify()
        self._refuse_after_stop()

    def stand_down(self, fault: Exception | None = None) -> None:
        """Light off and tubes as configured. What fails is named in `danger`, and retried.

        After a `SafetyError` every tube goes off, and nothing can be switched on until the stop
        is acknowledged. After another instrument's fault, tubes that hold their voltage keep it,
        so that a retake needs no new warm-up.
        """
        self._is_armed = False
        with self._standing_down:
            light_off = in_background(self._switch_light_off)
            if isinstance(fault, SafetyError):
                self._tubes.note_stop(fault)
            futures.wait([light_off], _LIGHT_HEAD_START_S)
            dangers: dict[str, BaseException | None] = {}
            may_hold = isinstance(fault, InstrumentError) and not (self.record.stop or self.danger)
            if not (may_hold and self._tubes.steady and light_off.exception() is None):
                dangers["The high voltage may still be on."] = self._park()
            dangers["The LED may be on."] = light_off.exception()
            if not self._light_may_be_on:
                self.record.note(is_armed=False)
            self._next_look = self._clock.monotonic() + _LOOK_EVERY_S
            self._last_looked = time.monotonic()
            self._note_danger({words: cause for words, cause in dangers.items() if cause})

    @contextmanager
    def guarded(self, is_called_off: Callable[[], bool]) -> Iterator[None]:
        """Two threads, so that a silent supply cannot hold up a signal or an abort."""

        def obey() -> None:
            if self._is_armed and is_called_off():
                self.stand_down()

        with (
            repeating("Guard of requests", obey, _GUARD_EVERY_S),
            repeating("Guard of the supply", self._stand_in, _GUARD_EVERY_S),
        ):
            yield

    def _stand_in(self) -> None:
        """Retries a failed stand-down, or looks at lit tubes, if the scan's thread does not."""
        unwatched_s = time.monotonic() - self._last_looked
        if self.danger and unwatched_s > _RETRY_EVERY_S:
            with self._standing_down:
                if self.danger:
                    self.stand_down()
            return
        # A look must be late in real time and by the bench's clock. Real time alone would let a
        # slow computer change a seeded simulation.
        late_s = min(unwatched_s, self._clock.monotonic() - self._next_look)
        if self._is_lit and self._is_armed and late_s > _OVERDUE_S:
            try:
                self.look()
            except InstrumentError as fault:
                self._fault_seen_by_guard = fault
                self.stand_down(fault)

    def _switch_light_off(self) -> None:
        with self._light_lock, closing(self._light):
            self._is_armed = False
            if self._light_may_be_on:
                self._light.turn_off()
                self._light_may_be_on = self._is_lit = False

    def _park(self) -> Exception | None:
        try:
            # Closing also has the driver forget a trip, which people may clear from now on.
            with self._tubes.lock, closing(self._supply):
                self._tubes.park()
        except Exception as fault:  # Whatever it is, it must be reported and the attempt repeated.
            return fault
        return None

    def _note_danger(self, dangers: Mapping[str, BaseException]) -> None:
        danger = " ".join(f"{words} {cause}" for words, cause in sorted(dangers.items())) or None
        if danger != self.danger:
            self.danger = danger
            if danger:
                log.error("%s", danger)
            else:
                log.info("The instruments answer again, and the bench is safe")
            self.on_danger()

    @contextmanager
    def _armed_light(self) -> Iterator[LightSource]:
        with self._light_lock:
            self._require_armed()
            yield self._light

    @contextmanager
    def _armed_tubes(self) -> Iterator[HighVoltage]:
        with self._tubes.lock:
            self._require_armed()
            yield self._tubes

    def _require_armed(self) -> None:
        self._refuse_after_stop()
        if not self._is_armed:
            raise self._fault_seen_by_guard or InstrumentError(
                "bench", "it was switched off during the step", "The step is taken again."
            )

    def _refuse_after_stop(self) -> None:
        if stop := self.record.stop:
            raise SafetyError("bench", "it is stopped for safety", stop.cause)
