"""Builds the instruments and moves them through simulated time, faults and gain steps included."""

import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from datetime import datetime
from functools import partial
from typing import Self

import numpy as np

from pmtbench.calib.errors import InputError
from pmtbench.simulator.clocks import FastClock, RealClock
from pmtbench.simulator.faults import EVENTS, Fault, FaultBoard, Injection, InstrumentName
from pmtbench.simulator.framing import Framing, Lines, Message, Vicp
from pmtbench.simulator.generator import Generator
from pmtbench.simulator.instrument import Instrument
from pmtbench.simulator.network import Network, Server
from pmtbench.simulator.quirks import Latencies, Quirks
from pmtbench.simulator.scope import Scope
from pmtbench.simulator.supply import Supply
from pmtbench.simulator.tubes import Trend, Tube, TubeModel
from pmtbench.simulator.wiring import Wiring

_SHORTEST_RAMP_STRIDE = 10.0


class Engine:
    """Its state may be touched only within `present()`. Times are on the monotonic scale."""

    def __init__(
        self,
        tubes: Sequence[TubeModel],
        ports: Mapping[InstrumentName, int],
        *,
        clock: RealClock,
        seed: int,
        quirks: Quirks,
        latencies: Latencies,
        led_load_ohms: float,
    ) -> None:
        self._clock, self._latencies = clock, latencies
        self.time = clock.monotonic()
        self.faults = FaultBoard()
        self.steps: list[tuple[float, Tube, float]] = []
        self._tubes = {model.serial: Tube(model, seed) for model in tubes}
        self.generator = Generator(quirks, self._latencies)
        loaded = {model.supply_channel for model in tubes}
        self.supply = Supply(loaded, quirks, self._latencies, self.faults, self.time)
        self.wiring = Wiring(
            generator=self.generator,
            supply=self.supply if "supply" in ports else None,
            tubes=list(self._tubes.values()),
            led=Trend(),
            led_load_ohms=led_load_ohms,
            faults=self.faults,
            epoch=clock.now().timestamp() - self.time,
        )
        rng = np.random.default_rng(seed)
        self._scope = Scope(self.wiring, quirks, self._latencies, rng, self.time)
        self.servers: dict[InstrumentName, Server] = {}
        self._ports = ports
        self._add("generator", self.generator, Lines, quirks.generator_clients)
        if "supply" in ports:
            self._add("supply", self.supply, Lines, slots=4)
        self._add("scope", self._scope, partial(Vicp, quirks), 1, quirks.second_client)
        self.network = Network(list(self.servers.values()), self._apply_due_changes)

    def _add(
        self,
        name: InstrumentName,
        instrument: Instrument,
        new_framing: Callable[[], Framing],
        slots: int,
        surplus_clients: str = "reset",
    ) -> None:
        self.servers[name] = Server(
            name=name,
            instrument=instrument,
            new_framing=new_framing,
            execute=self._execute,
            faults=self.faults,
            slots=slots,
            surplus_clients=surplus_clients,
            port=self._ports[name],
        )

    @property
    def posix_time(self) -> float:
        return self.time + self.wiring.epoch

    def seconds(self, at: datetime | None) -> float:
        return self.time if at is None else at.timestamp() - self.wiring.epoch

    def tube(self, serial: str | None) -> Tube:
        if serial is not None and serial not in self._tubes:
            raise InputError(f"no simulated tube {serial!r}; there are {', '.join(self._tubes)}")
        return self._tubes[serial or next(iter(self._tubes))]

    @contextmanager
    def present(self) -> Iterator[Self]:
        """Hold the bench still, with every message that was sent acted on."""
        with self.network.lock:
            self.network.pump()
            self.catch_up()
            yield self

    def catch_up(self) -> None:
        self._apply_due_changes()
        self._advance(self._clock.monotonic())

    def _advance(self, time: float) -> None:
        self.time = max(self.time, time)
        self._scope.advance(self.time)

    def _next_change(self) -> float:
        return min(self.faults.next_change(), self.steps[0][0] if self.steps else math.inf)

    def _apply_due_changes(self) -> None:
        """Play out gain steps and faults in order, each at its own time."""
        now = self._clock.monotonic()
        while (due := self._next_change()) <= now:
            self._advance(due)
            if self.steps and self.steps[0][0] <= self.time:
                _, tube, factor = self.steps.pop(0)
                tube.trend.factor *= factor
            for injection in self.faults.update(self.time):
                self._strike(injection)

    def _strike(self, injection: Injection) -> None:
        server = self.servers[injection.instrument]
        if injection.fault in (Fault.POWER_CYCLE, Fault.UNREACHABLE, Fault.SLOT_TAKEN):
            server.drop_clients()
        match injection.fault:
            case Fault.POWER_CYCLE:
                server.instrument.power_cycle(self.time)
            case Fault.KNOB_TURNED if injection.command:
                server.instrument.handle(injection.command, self.time)
            case Fault.KNOB_TURNED:
                server.instrument.turn_knob(self.time)
            case Fault.HISTOGRAM_CLEARED:
                self._scope.acquisition.clear_sweeps()
            case Fault.SUPPLY_TRIP:
                channel = self.tube(injection.serial).model.supply_channel
                self.supply.channels[channel].trip(self.time)

    def _execute(self, name: InstrumentName, message: Message) -> tuple[bytes | None, float]:
        """The reply to a message, and the wall time for which it must be held back."""
        if message.is_serial_poll:
            return bytes([self._scope.status_byte()]), 0.0
        if isinstance(self._clock, FastClock):
            self._clock.leap_if_polled(message.text, self._fast_stride(name))
        self.catch_up()
        response = self.servers[name].instrument.handle(message.text, self.time)
        for injection in self.faults.active:
            if injection.fault in EVENTS and injection.instrument == name:
                self._strike(injection)
        self.faults.count_message(name, self.time)
        seconds = response.seconds + len(response.reply or b"") * self._latencies.reply_byte
        return response.reply, self._clock.spend(seconds)

    def _fast_stride(self, name: InstrumentName) -> float:
        if name == "scope":
            return self._scope.acquisition.fast_stride()
        ramp = max(channel.seconds_to_settle(self.time) for channel in self.supply.channels)
        return max(ramp / 2, _SHORTEST_RAMP_STRIDE) if name == "supply" and ramp else 0.0
