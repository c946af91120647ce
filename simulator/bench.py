"""The simulated bench: instruments on loopback ports, the truth behind them, and faults."""

import math
import secrets
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from datetime import datetime
from functools import partial
from typing import Self

import numpy as np

from pmtbench.calib.errors import InputError
from pmtbench.simulator import faults
from pmtbench.simulator.clocks import FastClock, RealClock
from pmtbench.simulator.faults import Fault, FaultBoard, Injection, InstrumentName
from pmtbench.simulator.framing import Framing, Lines, Message, Vicp
from pmtbench.simulator.generator import Generator
from pmtbench.simulator.instrument import Instrument
from pmtbench.simulator.network import HOST, Network, Server
from pmtbench.simulator.quirks import Latencies, Quirks
from pmtbench.simulator.scope import Scope
from pmtbench.simulator.supply import CHANNELS, Supply, SupplyState
from pmtbench.simulator.tubes import R1408, R7081, Trend, Tube, TubeModel
from pmtbench.simulator.wiring import Wiring

VICP_PORT = 1861
_BRIEF_CONDITION = 60.0
_SHORTEST_RAMP_STRIDE = 10.0


class SimulatedBench:
    """A context manager that serves the instruments. Its methods are safe from any thread.

    The supply exists only if `supply_port` is given; the tubes then follow its outputs, which
    start switched off. Where a method takes a `serial`, the first tube is the default.
    """

    def __init__(
        self,
        tubes: Sequence[TubeModel] = (R1408, R7081),
        *,
        clock: RealClock | None = None,
        seed: int | None = None,
        quirks: Quirks | None = None,
        latencies: Latencies | None = None,
        scope_port: int = 0,
        generator_port: int = 0,
        supply_port: int | None = None,
        led_load_ohms: float = 50.0,
    ) -> None:
        _check_wiring(tubes)
        self.tubes = tuple(tubes)
        self.clock = clock or RealClock()
        self.seed = secrets.randbits(32) if seed is None else seed
        quirks, self._latencies = quirks or Quirks(), latencies or Latencies()
        self._time = self.clock.monotonic()
        self._faults = FaultBoard()
        self._steps: list[tuple[float, Tube, float]] = []
        self._tubes = {model.serial: Tube(model, self.seed) for model in tubes}
        self._generator = Generator(quirks, self._latencies)
        loaded = {model.supply_channel for model in tubes}
        self._supply = Supply(loaded, quirks, self._latencies, self._faults, self._time)
        self._wiring = Wiring(
            generator=self._generator,
            supply=None if supply_port is None else self._supply,
            tubes=list(self._tubes.values()),
            led=Trend(),
            led_load_ohms=led_load_ohms,
            faults=self._faults,
            epoch=self.clock.now().timestamp() - self._time,
        )
        rng = np.random.default_rng(self.seed)
        self._scope = Scope(self._wiring, quirks, self._latencies, rng, self._time)
        self._servers: dict[InstrumentName, Server] = {}
        self._add("generator", self._generator, generator_port, Lines, quirks.generator_clients)
        if supply_port is not None:
            self._add("supply", self._supply, supply_port, Lines, slots=4)
        self._add("scope", self._scope, scope_port, partial(Vicp, quirks), 1, quirks.second_client)
        self._network = Network(list(self._servers.values()), self._apply_due_changes)

    def __enter__(self) -> Self:
        self._network.start()
        self.clock.before_sleep.append(self._network.pump)
        return self

    def __exit__(self, *_: object) -> None:
        self.clock.before_sleep.remove(self._network.pump)
        self._network.stop()

    @property
    def ports(self) -> dict[InstrumentName, int]:
        return {name: server.port for name, server in self._servers.items()}

    @property
    def resources(self) -> dict[InstrumentName, str]:
        """The instruments' VISA resource strings."""
        sockets = {name: f"TCPIP::{HOST}::{port}::SOCKET" for name, port in self.ports.items()}
        port = "" if self.ports["scope"] == VICP_PORT else f",{self.ports['scope']}"
        return sockets | {"scope": f"VICP::{HOST}{port}::INSTR"}

    @property
    def outputs_on(self) -> bool:
        """Whether any output of the generator is on."""
        with self._present():
            channels = self._generator.channels.values()
            return any(channel.output or channel.complement for channel in channels)

    @property
    def led_on(self) -> bool:
        with self._present():
            return self._generator.channels[1].output

    @property
    def highest_led_voltage(self) -> float:
        """The highest level ever asked of the LED's channel, granted or not."""
        with self._present():
            return self._generator.highest_led_voltage

    def highest_high_voltage(self, serial: str | None = None) -> float:
        """The highest voltage ever asked of a tube's supply channel, granted or not."""
        with self._present():
            return self._supply.highest_voltages[self._tube(serial).model.supply_channel]

    def supply_state(self, serial: str | None = None) -> SupplyState:
        with self._present():
            return self._supply.channels[self._tube(serial).model.supply_channel].state(self._time)

    def true_gain(self, serial: str | None = None, high_voltage: float | None = None) -> float:
        """The mean charge of a photoelectron in nVs, at the present voltage or the one given."""
        with self._present():
            tube = self._tube(serial)
            if high_voltage is None:
                return tube.model.gain * self._wiring.gain_scale(tube, self._time)
            return tube.model.gain * tube.gain_scale(self._posix_time, high_voltage)

    def true_mu(self, serial: str | None = None, led_voltage: float | None = None) -> float:
        """Photoelectrons a flash, as the LED is driven now or by a 20 ns pulse of this height."""
        with self._present():
            if led_voltage is None:
                return self._wiring.flash(self._tube(serial), self._time)
            return self._wiring.light(self._tube(serial), self._time, led_voltage, 20e-9)

    def set_tube(
        self,
        serial: str | None = None,
        *,
        gain_factor: float | None = None,
        drift_per_day: float | None = None,
        night_scatter: float | None = None,
        pedestal_shift: float | None = None,
        dead: bool | None = None,
        manual_voltage: float | None = None,
    ) -> None:
        """Change what is given. Drift and scatter are fractions; the shift is in nVs."""
        with self._present():
            tube = self._tube(serial)
            tube.trend.change(self._posix_time, gain_factor, drift_per_day)
            tube.night_scatter = tube.night_scatter if night_scatter is None else night_scatter
            tube.pedestal_shift = tube.pedestal_shift if pedestal_shift is None else pedestal_shift
            tube.dead = tube.dead if dead is None else dead
            tube.manual_voltage = tube.manual_voltage if manual_voltage is None else manual_voltage

    def step_gain(self, serial: str | None, fraction: float, at: datetime | None = None) -> None:
        """Multiply the gain by 1 + `fraction`, now or at a simulated time."""
        with self._present():
            self._steps.append((self._seconds(at), self._tube(serial), 1 + fraction))
            self._steps.sort(key=lambda step: step[0])

    def set_led(
        self, *, light_yield: float | None = None, drift_per_day: float | None = None
    ) -> None:
        """Change the light relative to a new LED's. A negative drift is ageing."""
        with self._present():
            self._wiring.led.change(self._posix_time, light_yield, drift_per_day)

    def inject(
        self,
        fault: Fault,
        instrument: InstrumentName | None = None,
        *,
        serial: str | None = None,
        at: datetime | None = None,
        after_messages: int = 0,
        lasting: bool | None = None,
        duration: float | None = None,
        delay: float | None = None,
        command: str | None = None,
    ) -> None:
        """Start a fault: from `at`, once the instrument has had `after_messages` more.

        Conditions last until `heal()` and the other faults strike once, unless `lasting` says
        otherwise or `duration` gives simulated seconds. `delay` is the wall time by which a reply
        is late; without it, the reply waits for the client's next message. `command` stands in
        for the knob that is turned.
        """
        fault = Fault(fault)
        instrument = instrument or faults.ONLY_ON.get(fault, "scope")
        if instrument not in self._servers or faults.ONLY_ON.get(fault, instrument) != instrument:
            raise InputError(f"this bench has no {instrument} that can suffer {fault}")
        if lasting is None:
            lasting = fault in faults.CONDITIONS or duration is not None
        if duration is None:
            brief = fault in faults.BENCH_CONDITIONS and not lasting
            duration = _BRIEF_CONDITION if brief else math.inf
        with self._present():
            injection = Injection(
                fault=fault,
                instrument=instrument,
                serial=self._tube(serial).model.serial,
                starts_at=self._seconds(at),
                messages_to_wait=after_messages,
                lasting=lasting,
                duration=duration,
                delay=delay,
                command=command,
            )
            self._faults.waiting.append(injection)
            self._catch_up()

    def heal(self, fault: Fault | None = None) -> None:
        """End one kind of fault, or all, whether in force or still waiting. Damage stays."""
        with self._present():
            self._faults.heal(fault)

    def _add(
        self,
        name: InstrumentName,
        instrument: Instrument,
        port: int,
        new_framing: Callable[[], Framing],
        slots: int,
        surplus_clients: str = "reset",
    ) -> None:
        self._servers[name] = Server(
            name=name,
            instrument=instrument,
            new_framing=new_framing,
            execute=self._execute,
            faults=self._faults,
            slots=slots,
            surplus_clients=surplus_clients,
            port=port,
        )

    @property
    def _posix_time(self) -> float:
        return self._time + self._wiring.epoch

    def _seconds(self, at: datetime | None) -> float:
        return self._time if at is None else at.timestamp() - self._wiring.epoch

    def _tube(self, serial: str | None) -> Tube:
        if serial is not None and serial not in self._tubes:
            raise InputError(f"no simulated tube {serial!r}; there are {', '.join(self._tubes)}")
        return self._tubes[serial or self.tubes[0].serial]

    @contextmanager
    def _present(self) -> Iterator[None]:
        """Hold the bench still, with every message that was sent acted on."""
        with self._network.lock:
            self._network.pump()
            self._catch_up()
            yield

    def _catch_up(self) -> None:
        self._apply_due_changes()
        self._advance(self.clock.monotonic())

    def _advance(self, time: float) -> None:
        self._time = max(self._time, time)
        self._scope.advance(self._time)

    def _apply_due_changes(self) -> None:
        """Play out gain steps and faults in order, each at its own time."""
        now = self.clock.monotonic()
        while (
            due := min([self._faults.next_change(), *(step[0] for step in self._steps[:1])])
        ) <= now:
            self._advance(due)
            if self._steps and self._steps[0][0] <= self._time:
                _, tube, factor = self._steps.pop(0)
                tube.trend.factor *= factor
            for injection in self._faults.update(self._time):
                self._strike(injection)

    def _strike(self, injection: Injection) -> None:
        server = self._servers[injection.instrument]
        if injection.fault in (Fault.POWER_CYCLE, Fault.UNREACHABLE, Fault.SLOT_TAKEN):
            server.drop_clients()
        match injection.fault:
            case Fault.POWER_CYCLE:
                server.instrument.power_cycle(self._time)
            case Fault.KNOB_TURNED if injection.command:
                server.instrument.handle(injection.command, self._time)
            case Fault.KNOB_TURNED:
                server.instrument.turn_knob(self._time)
            case Fault.HISTOGRAM_CLEARED:
                self._scope.acquisition.clear_sweeps()
            case Fault.SUPPLY_TRIP:
                channel = self._tube(injection.serial).model.supply_channel
                self._supply.channels[channel].trip(self._time)

    def _execute(self, name: InstrumentName, message: Message) -> tuple[bytes | None, float]:
        """The reply to a message, and the wall time for which it must be held back."""
        if message.is_serial_poll:
            return bytes([self._scope.status_byte()]), 0.0
        if isinstance(self.clock, FastClock):
            self.clock.leap_if_polled(message.text, self._fast_stride(name))
        self._catch_up()
        response = self._servers[name].instrument.handle(message.text, self._time)
        for injection in self._faults.active:
            if injection.fault in faults.EVENTS and injection.instrument == name:
                self._strike(injection)
        self._faults.count_message(name, self._time)
        seconds = response.seconds + len(response.reply or b"") * self._latencies.reply_byte
        return response.reply, self.clock.spend(seconds)

    def _fast_stride(self, name: InstrumentName) -> float:
        if name == "scope":
            return self._scope.acquisition.fast_stride()
        ramp = max(channel.seconds_to_settle(self._time) for channel in self._supply.channels)
        return max(ramp / 2, _SHORTEST_RAMP_STRIDE) if name == "supply" and ramp else 0.0


def _check_wiring(tubes: Sequence[TubeModel]) -> None:
    serials = {tube.serial for tube in tubes}
    inputs = {tube.scope_channel for tube in tubes} & {1, 3, 4}
    outputs = {tube.supply_channel for tube in tubes} & set(range(CHANNELS))
    if not 0 < len(tubes) == len(serials) == len(inputs) == len(outputs):
        raise InputError(
            "a simulated bench takes one to three tubes, each with its own serial, "
            f"scope channel (1, 3 or 4) and supply channel (0 to {CHANNELS - 1})"
        )
