"""Tubes, light and electronics event by event, with the flaws of real benches.

Nothing here shares code with the fit's models, so that each checks the other.
"""

from pmtbench.calib.nature.bench import SCAN_MUS, ToyBench, ToyScan, TrueFlaws
from pmtbench.calib.nature.catalogue import BENCHES, CASCADE, ICECUBE, R1408, R7081, random_bench
from pmtbench.calib.nature.tubes import (
    CascadeCharges,
    ExponentialCharges,
    GaussianCharges,
    PolyaCharges,
    TrueResponse,
)

__all__ = [
    "BENCHES",
    "CASCADE",
    "ICECUBE",
    "R1408",
    "R7081",
    "SCAN_MUS",
    "CascadeCharges",
    "ExponentialCharges",
    "GaussianCharges",
    "PolyaCharges",
    "ToyBench",
    "ToyScan",
    "TrueFlaws",
    "TrueResponse",
    "random_bench",
]
