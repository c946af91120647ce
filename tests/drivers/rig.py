"""The drivers, connected to a simulated bench that runs on a virtual clock."""

from contextlib import ExitStack, closing, contextmanager
from dataclasses import dataclass

from pmtbench.drivers.agilent81150a import PulseGenerator, PulseSetup
from pmtbench.drivers.link import Link
from pmtbench.drivers.roles import Axis, Capture, Input
from pmtbench.drivers.wavepro.histograms import WaveProHistograms
from pmtbench.drivers.wavepro.screen import Triggering
from pmtbench.simulator import R1408, R7081, SPARE, Quirks, SimulatedBench, VirtualClock

CEILING = 4.0
LED_VOLTS = 2.8
RATE_HZ = 500
PULSES = PulseSetup(width_s=20e-9, edge_s=2.5e-9, trigger_volts=1, load_ohms=50)
TUBES = (R1408, R7081, SPARE)
INPUTS = tuple(Input(tube.scope_channel, (-0.35, 0.05), (40e-9, 140e-9)) for tube in TUBES)
CAPTURE = Capture(INPUTS, (-20e-9, 180e-9))
TRIGGERING = Triggering(2, 0.5, 5000)
AXIS = Axis(-0.2, 1.8, 1000)


@dataclass
class Rig:
    bench: SimulatedBench
    clock: VirtualClock
    generator: PulseGenerator
    scope: WaveProHistograms
    links: dict[str, Link]
    transcript: list[str]

    def configure(self, capture=CAPTURE):
        self.generator.configure(RATE_HZ)
        self.scope.configure(capture)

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
def rig_with(*, ceiling=CEILING, pulses=PULSES, led_load_ohms=50, **quirks):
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
        generator = PulseGenerator(links["generator"], ceiling, pulses)
        scope = WaveProHistograms(links["scope"], TRIGGERING)
        yield Rig(bench, clock, generator, scope, links, transcript)
