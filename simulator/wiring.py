"""The cables: generator to LED and trigger, LED to tubes, supply to tubes, tubes to scope."""

import math
from dataclasses import dataclass

from pmtbench.simulator.faults import Fault, FaultBoard
from pmtbench.simulator.generator import Generator
from pmtbench.simulator.signals import REFERENCE_GATE, InputSetting, Signal, Trapezoid
from pmtbench.simulator.supply import SimulatedSupply
from pmtbench.simulator.timeline import Timeline
from pmtbench.simulator.tubes import AgeingTube, Led, Trend, led_light

TRIGGER_CHANNEL = 2
_OVERLOAD_VOLTS = -8.0  # Beyond the 5 V that a 50 ohm input takes.


@dataclass(frozen=True)
class TriggerTiming:
    period: float  # Infinite while the generator waits to be fired.
    delay: float  # From the start of the generator's cycle.


@dataclass
class Wiring:
    """Times are on the clock's monotonic scale; adding `epoch` makes them POSIX seconds."""

    generator: Generator
    supply: SimulatedSupply | None
    tubes: list[AgeingTube]
    led: Led
    light_yield: Trend
    led_load_ohms: float
    faults: FaultBoard
    timeline: Timeline
    epoch: float

    def trigger(
        self, source: str, channel: InputSetting, level: float, slope: str
    ) -> TriggerTiming | None:
        """The triggers that these settings of the scope find, if any."""
        sync = self.generator.channels[2]
        if source != f"C{TRIGGER_CHANNEL}" or self.faults.in_force(Fault.TRIGGERS_STOPPED):
            return None
        rest, pulse = (volts * abs(channel.response) for volts in self.generator.volts(2, 50.0))
        if channel.coupling == "AC1M":
            rest, pulse = 0.0, pulse - rest
        if not min(rest, pulse) < level < max(rest, pulse):
            return None
        leading = slope == "Either" or (slope == "Positive") == (pulse > rest)
        period = 1 / sync.frequency if sync.arming == "IMM" else math.inf
        return TriggerTiming(period, sync.delay + (0.0 if leading else sync.duration))

    def signals(self, time: float, trigger: TriggerTiming | None) -> dict[str, Signal]:
        """Every scope input. With no `trigger`, the sweep falls between the pulses."""
        signals = {f"C{number}": Signal() for number in range(1, 5)}
        signals[f"C{TRIGGER_CHANNEL}"] = self._sync_signal(trigger)
        for tube in self.tubes:
            signals[f"C{tube.model.scope_channel}"] = self._tube_signal(tube, time, trigger)
        return signals

    def overloaded_channels(self) -> list[int]:
        return [
            tube.model.scope_channel
            for tube in self.tubes
            if self.faults.in_force(Fault.OVERLOAD, tube.model.serial)
        ]

    def gain_scale(self, tube: AgeingTube, time: float) -> float:
        voltage = tube.manual_voltage
        if self.supply:
            voltage = self.supply.channels[tube.model.supply_channel].state(time).voltage
        return tube.gain_scale(time + self.epoch, voltage)

    def light(self, tube: AgeingTube, time: float, volts: float, seconds: float) -> float:
        return (
            led_light(volts, seconds)
            * self.light_yield.at(time + self.epoch)
            * tube.model.light_share
        )

    def flash(self, tube: AgeingTube, time: float) -> float:
        """The mean number of photoelectrons from one pulse of the LED."""
        rest, pulse = self.generator.volts(1, self.led_load_ohms)
        seconds = self.generator.channels[1].duration
        return max(
            self.light(tube, time, pulse, seconds) - self.light(tube, time, rest, seconds), 0
        )

    def _sync_signal(self, trigger: TriggerTiming | None) -> Signal:
        sync = self.generator.channels[2]
        rest, pulse = self.generator.volts(2, 50.0)
        if trigger is None:
            return Signal(baseline=rest)
        start = sync.delay - trigger.delay - sync.leading / 2
        flat = max(sync.duration - (sync.leading + sync.trailing) / 2, 0.0)
        shape = Trapezoid(pulse - rest, start, sync.leading, flat, sync.trailing)
        return Signal(baseline=rest, fixed=shape)

    def _tube_signal(self, tube: AgeingTube, time: float, trigger: TriggerTiming | None) -> Signal:
        if tube.model.scope_channel in self.overloaded_channels():
            return Signal(baseline=_OVERLOAD_VOLTS)
        rest, _ = self.generator.volts(1, self.led_load_ohms)
        leak = self.faults.size_of(Fault.LIGHT_LEAK) / REFERENCE_GATE
        unlit = Signal.of_tube(
            tube.model,
            tube.pedestal(time + self.epoch),
            self.gain_scale(tube, time),
            steady_light=leak + self.light(tube, time, rest, 1.0),
        )
        drive = self.generator.channels[1]
        if trigger is None or not (drive.output and self.generator.in_phase):
            return unlit
        start = drive.delay - trigger.delay
        return unlit.lit(self.led, self.flash(tube, time), start, drive.duration)
