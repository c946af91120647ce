"""Tubes, light and electronics event by event, with the flaws of real benches.

Nothing here shares code with the fit's models, so that each checks the other.
"""

from pmtbench.calib.nature.bench import SCAN_MUS, Bench, Flaws, Scan
from pmtbench.calib.nature.catalogue import BENCHES, CASCADE, ICECUBE, R1408, R7081, random_bench
from pmtbench.calib.nature.tubes import Cascade, CutGaussian, Exponential, Polya, Tube

__all__ = [
    "BENCHES",
    "CASCADE",
    "ICECUBE",
    "R1408",
    "R7081",
    "SCAN_MUS",
    "Bench",
    "Cascade",
    "CutGaussian",
    "Exponential",
    "Flaws",
    "Polya",
    "Scan",
    "Tube",
    "random_bench",
]
