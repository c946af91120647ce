"""Whole scans on the simulator: the default plan's overhead, high voltage, and the demo."""

import csv
import tempfile
import time
from pathlib import Path

import httpx

from benchmarks.scorecard import Scorecard
from pmtbench.calib.units import electrons_per
from pmtbench.service.queries.gain_curve import gain_curve
from pmtbench.simulator import R1408
from tests.processes import running, served_url
from tests.service.rig import simulated_rig

TRIGGERS_S = 7800
TARGET_GAIN = 1e7
TRUE_VOLTS = R1408.nominal_voltage * (TARGET_GAIN / (R1408.gain * electrons_per("nVs"))) ** (
    1 / R1408.exponent
)


def percent_off(value, truth):
    return 100 * abs(value / truth - 1)


def default_scan(card, folder):
    with simulated_rig(folder, {}, generator={"rate_hz": 500}) as rig, rig.started():
        rig.scan()
        (gain,) = rig.gains()
        card.check(
            "default scan: overhead, %", percent_off(rig.clock.monotonic(), TRIGGERS_S), most=5
        )
        card.check("default scan: gain off by, %", percent_off(gain.gain, R1408.gain), most=0.5)


def voltage_scan(card, folder):
    plan = {"hv": [1400, 1450, 1500, 1550, 1600], "mu": [1.0]}
    with simulated_rig(folder, plan, caen={}) as rig, rig.started():
        rig.scan()
        with rig.database.read() as session:
            curve = gain_curve(session, R1408.serial, TARGET_GAIN)
    card.check("five voltages: b off by, %", percent_off(curve.exponent, R1408.exponent), most=2)
    card.check("five voltages: volts for 1e7 off by", abs(curve.voltage - TRUE_VOLTS), most=2)


def tuning(card, folder):
    plan = {"target_gain": TARGET_GAIN, "mu": [0.8, 1.2, 1.6]}
    with simulated_rig(folder, plan, caen={}) as rig, rig.started():
        rig.scan()
        reached = rig.bench.true_gain(high_voltage=rig.tuned_volts()) * electrons_per("nVs")
    card.check("tuning: true gain off target by, %", percent_off(reached, TARGET_GAIN), most=1)


def demo(card, folder):
    started = time.monotonic()
    with running("demo", "--dir", folder, "--port", 0) as process:
        url = served_url(process)
        card.check("demo: serving after, s", time.monotonic() - started, most=60)
        gains = httpx.get(f"{url}/api/v1/tubes/{R1408.serial}/gains").json()["items"]
    with (folder / "truth.csv").open() as file:
        truths = [float(row["gain"]) for row in csv.DictReader(file) if row["tube"] == R1408.serial]
    worst = max(percent_off(gain["gain"], truth) for gain, truth in zip(gains, truths, strict=True))
    card.check("demo: worst night off by, %", worst, most=1.5)


def main():
    card = Scorecard()
    for measure in (demo, default_scan, voltage_scan, tuning):
        with tempfile.TemporaryDirectory() as folder:
            measure(card, Path(folder))
    card.finish()


if __name__ == "__main__":
    main()
