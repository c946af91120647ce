"""The simulated bench: instruments on loopback ports, the truth behind them, and faults."""

import math
import secrets
from collections.abc import Sequence
from dataclasses import replace
from datetime import datetime
from typing import Self

from pmtbench.calib.errors import InputError
from pmtbench.simulator import faults
from pmtbench.simulator.clocks import RealClock
from pmtbench.simulator.engine import Engine
from pmtbench.simulator.faults import Fault, Injection, InstrumentName
from pmtbench.simulator.network import HOST
from pmtbench.simulator.quirks import Latencies, Quirks
from pmtbench.simulator.supply import OUTPUTS
from pmtbench.simulator.supply_channel import SupplyState
from pmtbench.simulator.timeline import Happening
from pmtbench.simulator.tubes import R1408, R7081, USUAL_FLASH, Led, TubeModel

VICP_PORT, SCPI_PORT = 1861, 5025  # Where the real scope and generator listen.
_BRIEF_CONDITION = 60.0  # Seconds, for a condition that is injected with `lasting=False`.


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
        led: Led | None = None,
        led_load_ohms: float = 50.0,
    ) -> None:
        _check_wiring(tubes)
        self.tubes = tuple(tubes)
        self.clock = clock or RealClock()
        self.seed = secrets.randbits(32) if seed is None else seed
        ports: dict[InstrumentName, int] = {"scope": scope_port, "generator": generator_port}
        if supply_port is not None:
            ports["supply"] = supply_port
        self._engine = Engine(
            tubes,
            ports,
            clock=self.clock,
            seed=self.seed,
            quirks=quirks or Quirks(),
            latencies=latencies or Latencies(),
            led=led or Led(),
            led_load_ohms=led_load_ohms,
        )

    def __enter__(self) -> Self:
        self._engine.network.start()
        self.clock.before_sleep.append(self._engine.network.pump)
        return self

    def __exit__(self, *_: object) -> None:
        self.clock.before_sleep.remove(self._engine.network.pump)
        self._engine.network.stop()

    @property
    def ports(self) -> dict[InstrumentName, int]:
        return {name: server.port for name, server in self._engine.servers.items()}

    @property
    def resources(self) -> dict[InstrumentName, str]:
        """The instruments' VISA resource strings."""
        sockets = {name: f"TCPIP::{HOST}::{port}::SOCKET" for name, port in self.ports.items()}
        port = "" if self.ports["scope"] == VICP_PORT else f",{self.ports['scope']}"
        return sockets | {"scope": f"VICP::{HOST}{port}::INSTR"}

    @property
    def outputs_on(self) -> bool:
        """Whether any output of the generator is on."""
        with self._engine.present() as engine:
            channels = engine.generator.channels.values()
            return any(channel.output or channel.complement for channel in channels)

    @property
    def led_on(self) -> bool:
        with self._engine.present() as engine:
            return engine.generator.channels[1].output

    @property
    def highest_led_voltage(self) -> float:
        """The highest level ever asked of the LED's channel, granted or not."""
        with self._engine.present() as engine:
            return engine.generator.highest_led_voltage

    def highest_high_voltage(self, serial: str | None = None) -> float:
        """The highest voltage ever asked of a tube's supply channel, granted or not."""
        with self._engine.present() as engine:
            return engine.supply.highest_voltages[engine.tube(serial).model.supply_channel]

    def supply_state(self, serial: str | None = None) -> SupplyState:
        with self._engine.present() as engine:
            return engine.supply.channels[engine.tube(serial).model.supply_channel].state(
                engine.time
            )

    def happenings(self, *kinds: str, serial: str | None = None) -> list[Happening]:
        """What has happened, oldest first: everything, or these kinds, or to this tube."""
        with self._engine.present() as engine:
            return [
                each
                for each in engine.timeline.happenings
                if (not kinds or each.what in kinds) and serial in (None, each.serial)
            ]

    def true_gain(self, serial: str | None = None, high_voltage: float | None = None) -> float:
        """The mean charge of a photoelectron in nVs, at the present voltage or the one given."""
        with self._engine.present() as engine:
            tube = engine.tube(serial)
            if high_voltage is None:
                return tube.model.gain * engine.wiring.gain_scale(tube, engine.time)
            return tube.model.gain * tube.gain_scale(engine.posix_time, high_voltage)

    def true_mu(self, serial: str | None = None, led_voltage: float | None = None) -> float:
        """Photoelectrons a flash, as the LED is driven now or by a 20 ns pulse of this height."""
        with self._engine.present() as engine:
            if led_voltage is None:
                return engine.wiring.flash(engine.tube(serial), engine.time)
            return engine.wiring.light(engine.tube(serial), engine.time, led_voltage, USUAL_FLASH)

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
        celsius: float | None = None,
        dark_rate_hz: float | None = None,
        afterpulses: float | None = None,
    ) -> None:
        """Change what is given. Drift and scatter are fractions; the shift is in nVs."""
        with self._engine.present() as engine:
            tube = engine.tube(serial)
            tube.trend.change(engine.posix_time, gain_factor, drift_per_day)
            tube.night_scatter = tube.night_scatter if night_scatter is None else night_scatter
            tube.pedestal_shift = tube.pedestal_shift if pedestal_shift is None else pedestal_shift
            tube.dead = tube.dead if dead is None else dead
            tube.manual_voltage = tube.manual_voltage if manual_voltage is None else manual_voltage
            tube.celsius = tube.celsius if celsius is None else celsius
            if dark_rate_hz is not None:
                tube.model = replace(tube.model, dark_rate_hz=dark_rate_hz)
            if afterpulses is not None:
                tube.model = tube.model.with_afterpulses(afterpulses)

    def step_gain(self, serial: str | None, fraction: float, at: datetime | None = None) -> None:
        """Multiply the gain by 1 + `fraction`, now or at a simulated time."""
        with self._engine.present() as engine:
            engine.steps.append((engine.seconds(at), engine.tube(serial), 1 + fraction))
            engine.steps.sort(key=lambda step: step[0])

    def set_led(
        self, *, light_yield: float | None = None, drift_per_day: float | None = None
    ) -> None:
        """Change the light relative to a new LED's. A negative drift is ageing."""
        with self._engine.present() as engine:
            engine.wiring.light_yield.change(engine.posix_time, light_yield, drift_per_day)

    def inject(
        self,
        fault: Fault,
        instrument: InstrumentName | None = None,
        *,
        serial: str | None = None,
        at: datetime | None = None,
        after_messages: int = 0,
        after_flashes: int = 0,
        on_message: str = "",
        size: float | None = None,
        lasting: bool | None = None,
        duration: float | None = None,
        delay: float | None = None,
        command: str | None = None,
    ) -> None:
        """Start a fault, now or when all that is given has come to pass.

        From the time `at`, the instrument must get `after_messages` messages and the scope take
        `after_flashes` triggers with the LED on. Then a message must hold the text `on_message`.

        Conditions last until `heal()` and the other faults strike once, unless `lasting` says
        otherwise or `duration` gives simulated seconds. `delay` is the wall time by which a reply
        is late; without it, the reply waits for the client's next message. `command` is what
        KNOB_TURNED does, if not the usual. `faults.USUAL_SIZES` says which faults have a `size`.
        """
        fault = Fault(fault)
        instrument = instrument or faults.ONLY_ON.get(fault, "scope")
        if (
            instrument not in self._engine.servers
            or faults.ONLY_ON.get(fault, instrument) != instrument
        ):
            raise InputError(f"this bench has no {instrument} that can suffer {fault}")
        if lasting is None:
            lasting = fault in faults.CONDITIONS or duration is not None
        if duration is None:
            brief = fault in faults.BENCH_CONDITIONS and not lasting
            duration = _BRIEF_CONDITION if brief else math.inf
        with self._engine.present() as engine:
            injection = Injection(
                fault=fault,
                instrument=instrument,
                serial=engine.tube(serial).model.serial,
                starts_at=engine.seconds(at),
                messages_to_wait=after_messages,
                flashes_to_wait=after_flashes,
                text_to_wait_for=on_message.upper(),
                size=faults.USUAL_SIZES.get(fault, 0.0) if size is None else size,
                lasting=lasting,
                duration=duration,
                delay=delay,
                command=command,
            )
            engine.faults.waiting.append(injection)
            engine.catch_up()

    def heal(self, fault: Fault | None = None) -> None:
        """End one kind of fault, or all, in force or waiting. Effects such as a trip stay."""
        with self._engine.present() as engine:
            engine.faults.heal(fault)


def _check_wiring(tubes: Sequence[TubeModel]) -> None:
    serials = {tube.serial for tube in tubes}
    inputs = {tube.scope_channel for tube in tubes} & {1, 3, 4}
    outputs = {tube.supply_channel for tube in tubes} & set(range(OUTPUTS))
    if not 0 < len(tubes) == len(serials) == len(inputs) == len(outputs):
        raise InputError(
            "a simulated bench takes one to three tubes, each with its own serial, "
            f"scope channel (1, 3 or 4) and supply channel (0 to {OUTPUTS - 1})"
        )
