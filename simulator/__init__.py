"""A simulated bench whose instruments speak their real wire protocols."""

from pmtbench.simulator.bench import SimulatedBench
from pmtbench.simulator.clocks import FastClock, RealClock, VirtualClock
from pmtbench.simulator.faults import Fault
from pmtbench.simulator.quirks import Latencies, Quirks
from pmtbench.simulator.tubes import R1408, R7081, SPARE, TubeModel

__all__ = [
    "R1408",
    "R7081",
    "SPARE",
    "FastClock",
    "Fault",
    "Latencies",
    "Quirks",
    "RealClock",
    "SimulatedBench",
    "TubeModel",
    "VirtualClock",
]
