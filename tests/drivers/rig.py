"""The drivers, connected to a simulated bench that runs on a virtual clock."""

from contextlib import ExitStack, closing, contextmanager
from dataclasses import dataclass

from pmtbench.drivers.agilent81150a import PulseGenerator, PulseSetup
from pmtbench.drivers.link import Link
from pmtbench.drivers.wavepro import Axis, ChannelSetup, Oscilloscope, ScopeSetup
from pmtbench.simulator import R1408, R7081, SPARE, Quirks, SimulatedBench, VirtualClock

CEILING = 4.0
LED_VOLTS = 2.8
PULSES = PulseSetup(rate_hz=500, width_s=20e-9, edge_s=2.5e-9, trigger_volts=1, load_ohms=50)
TUBES = (R1408, R7081, SPARE)
CHANNELS = tuple(ChannelSetup(tube.scope_channel, 0.05, 0.15, 40e-9, 140e-9) for tube in TUBES)
SCOPE = ScopeSetup(CHANNELS, 2, 0.5, 20e-9, 1, 5000)
AXIS = Axis.covering(-0.2, 1.8)


@dataclass
class Rig:
    bench: SimulatedBench
    clock: VirtualClock
    generator: PulseGenerator
    scope: Oscilloscope
    links: dict[str, Link]
    transcript: list[str]

    def configure(self, scope=SCOPE):
        self.generator.configure(PULSES)
        self.scope.configure(scope)

    def fill(self, axes, events, step_s=5):
        self.scope.start(axes, events)
        for _ in range(1000):
            self.clock.sleep(step_s)
            if min(self.scope.progress().values()) >= events:
                break
        self.scope.stop()
        return {channel: self.scope.read(channel) for channel in axes}

    def exchanges(self, action):
        self.transcript.clear()
        action()
        return sum(" > " in line for line in self.transcript)


@contextmanager
def rig_with(*, ceiling=CEILING, led_load_ohms=50, **quirks):
    clock, transcript = VirtualClock(), []
    with ExitStack() as stack:
        bench = stack.enter_context(
            SimulatedBench(
                TUBES, clock=clock, seed=1, quirks=Quirks(**quirks), led_load_ohms=led_load_ohms
            )
        )
        links = {
            name: stack.enter_context(
                closing(Link(name, resource, timeout_s=30, transcript=transcript.append))
            )
            for name, resource in bench.resources.items()
        }
        generator = PulseGenerator(links["generator"], ceiling)
        yield Rig(bench, clock, generator, Oscilloscope(links["scope"]), links, transcript)
