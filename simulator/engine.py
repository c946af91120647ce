"""Builds the instruments and moves them through simulated time, faults and gain steps included."""

import math
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from datetime import datetime
from functools import partial
from typing import Self

import numpy as np

from pmtbench.calib.errors import InputError
from pmtbench.simulator.clocks import FastClock, RealClock
from pmtbench.simulator.faults import MOMENTARY, Fault, FaultBoard, Injection, InstrumentName
from pmtbench.simulator.framing import Lines, Message, Vicp
from pmtbench.simulator.generator import Generator
from pmtbench.simulator.network import Network, Server
from pmtbench.simulator.quirks import Latencies, Quirks
from pmtbench.simulator.scope import Scope
from pmtbench.simulator.supply import SimulatedSupply
from pmtbench.simulator.timeline import Timeline
from pmtbench.simulator.tubes import AgeingTube, Led, Trend, TubeModel
from pmtbench.simulator.wiring import Wiring

_SHORTEST_RAMP_STRIDE = 10.0  # Seconds. Leaps of half of what is left would never end a ramp.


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
        led: Led,
        led_load_ohms: float,
    ) -> None:
        self._clock, self._latencies = clock, latencies
        self.time = clock.monotonic()
        self.faults = FaultBoard()
        self.timeline = Timeline()
        self.steps: list[tuple[float, AgeingTube, float]] = []  # Of gain: when, whose, the factor.
        self._tubes = {model.serial: AgeingTube(model, seed) for model in tubes}
        self.generator = Generator(quirks, self._latencies)
        loaded = {model.supply_channel for model in tubes}
        self.supply = SimulatedSupply(loaded, quirks, self._latencies, self.faults, self.time)
        self.wiring = Wiring(
            generator=self.generator,
            supply=self.supply if "supply" in ports else None,
            tubes=list(self._tubes.values()),
            led=led,
            light_yield=Trend(),
            led_load_ohms=led_load_ohms,
            faults=self.faults,
            timeline=self.timeline,
            epoch=clock.now().timestamp() - self.time,
        )
        rng = np.random.default_rng(seed)
        self._scope = Scope(self.wiring, quirks, self._latencies, rng, self.time)
        server = partial(Server, hear=self._hear, execute=self._execute, faults=self.faults)
        servers = [
            server(
                name="generator",
                instrument=self.generator,
                new_framing=Lines,
                port=ports["generator"],
                slots=quirks.generator_clients,
                greeting_seconds=quirks.generator_greeting,
            ),
            server(
                name="supply",
                instrument=self.supply,
                new_framing=Lines,
                port=ports.get("supply", 0),
                slots=4,
                ignores_first_command=quirks.supply_ignores_first_command,
            ),
            server(
                name="scope",
                instrument=self._scope,
                new_framing=partial(Vicp, quirks),
                port=ports["scope"],
                slots=1,
                surplus_clients=quirks.second_client,
            ),
        ]
        self.servers = {each.name: each for each in servers if each.name in ports}
        self.network = Network(list(self.servers.values()), self._apply_due_changes)

    @property
    def posix_time(self) -> float:
        return self.time + self.wiring.epoch

    def seconds(self, at: datetime | None) -> float:
        """`at` on the monotonic scale; by default now."""
        return self.time if at is None else at.timestamp() - self.wiring.epoch

    def tube(self, serial: str | None) -> AgeingTube:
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
        self._note_switches()

    def _note_switches(self) -> None:
        self.timeline.note_switch(None, self.generator.channels[1].output, self.time)
        for serial, tube in self._tubes.items():
            channel = self.supply.channels[tube.model.supply_channel]
            self.timeline.note_switch(serial, channel.state(self.time).on, self.time)

    def _next_change(self) -> float:
        flashes = self.faults.flashes_to_next_start(self.time)
        return min(
            self.faults.next_change(self.time),
            self.steps[0][0] if self.steps else math.inf,
            self.time + self._scope.acquisition.least_seconds_for(flashes),
        )

    def _apply_due_changes(self) -> None:
        """Play out gain steps and faults in order, each at its own time."""
        now = self._clock.monotonic()
        while (due := self._next_change()) <= now:
            self._advance(due)
            if self.steps and self.steps[0][0] <= self.time:
                _, tube, factor = self.steps.pop(0)
                tube.trend.factor *= factor
            for injection in self.faults.update(self.time):
                self.timeline.note(injection.fault, self.time, injection.serial)
                self._strike(injection)

    def _strike(self, injection: Injection) -> None:
        server = self.servers[injection.instrument]
        channel = self.supply.channels[self.tube(injection.serial).model.supply_channel]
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
            case Fault.BASELINE_STEP:
                self._scope.acquisition.calibration.step(injection.size)
            case Fault.SUPPLY_TRIP:
                channel.trip(self.time)
            case Fault.BREAKDOWN:
                channel.break_down(self.time)
            case Fault.SWITCHED_OFF_BY_HAND:
                channel.advance(self.time)
                channel.switch(on=False)
        self._note_switches()

    def _hear(self, name: InstrumentName, message: Message) -> None:
        if isinstance(self._clock, FastClock) and not message.is_serial_poll:
            self._clock.leap_if_polled(name, message.text, self._fast_stride(name))
        self.faults.hear(name, message.text, self._clock.monotonic())
        self.catch_up()

    def _execute(self, name: InstrumentName, message: Message) -> tuple[bytes | None, float]:
        """The reply to a message, and the wall time for which it must be held back."""
        if message.is_serial_poll:
            return bytes([self._scope.status_byte()]), 0.0
        response = self.servers[name].instrument.handle(message.text, self.time)
        for injection in self.faults.active:
            if injection.fault in MOMENTARY and injection.instrument == name:
                self._strike(injection)
        self.faults.count_message(name, self.time)
        self._note_switches()
        if isinstance(self._clock, FastClock):
            self._clock.note_answer(name)
        text_bytes = len(response.reply or b"") - response.waveform_bytes
        seconds = response.seconds + text_bytes * self._latencies.reply_byte
        seconds += response.waveform_bytes * self._latencies.waveform_byte
        return response.reply, self._clock.spend(seconds)

    def _fast_stride(self, name: InstrumentName) -> float:
        if name == "scope":
            return self._scope.acquisition.fast_stride()
        ramp = max(channel.seconds_to_settle(self.time) for channel in self.supply.channels)
        return max(ramp / 2, _SHORTEST_RAMP_STRIDE) if name == "supply" and ramp else 0.0
