"""A simulated bench whose instruments speak their real wire protocols."""

from pmtbench.simulator.bench import SimulatedBench
from pmtbench.simulator.clocks import FastClock, RealClock, VirtualClock
from pmtbench.simulator.faults import Fault
from pmtbench.simulator.pulse_shape import PulseShape
from pmtbench.simulator.quirks import Latencies, Quirks
from pmtbench.simulator.recording import record
from pmtbench.simulator.tubes import CASCADE, R1408, R7081, SPARE, Led, TubeModel

__all__ = [
    "CASCADE",
    "R1408",
    "R7081",
    "SPARE",
    "FastClock",
    "Fault",
    "Latencies",
    "Led",
    "PulseShape",
    "Quirks",
    "RealClock",
    "SimulatedBench",
    "TubeModel",
    "VirtualClock",
    "record",
]
