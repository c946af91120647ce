"""Dark rates, afterpulses and shapes against their true values, and the pulse finder's speed.

Run it with `python -m benchmarks.pulses`. The measured files need PMTBENCH_REFERENCE_DATA.
"""

import math
import os
import tempfile
import time
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path

from scipy.signal import find_peaks

from benchmarks.scorecard import Scorecard
from pmtbench.calib.pulses.analysis import Options, analyse
from pmtbench.calib.readers import read_waveforms
from pmtbench.service.alarms.monitor import Monitor
from pmtbench.service.store.alarm_tables import Alarm, AlarmKind
from pmtbench.service.store.measurement_tables import Measurement
from pmtbench.service.store.tables import Tube
from pmtbench.simulator import R1408, R7081, SPARE, record
from pmtbench.simulator.tubes import TubeModel
from tests.calib.pulses import measured
from tests.service.acquisition.truths import true_dark_rate
from tests.service.rig import simulated_rig

SEED = 2718
EVERYTHING = ["dark_rate", "afterpulses", "pulse_shape", "time_spread"]
# By the LED's ceiling: the dark rate and afterpulse probability of three tubes in one scan.
# The simulated LED gives 6 PE a flash at 4 V, too few to tell 1 % from 20 kHz, and 30 PE at 7 V.
SCANS = {
    4: [(500, 0.01), (5000, 0.06), (20_000, 0.10)],
    7: [(20_000, 0.01), (500, 0.10), (2000, 0.03)],
}


def scan_of(tubes: list[TubeModel], measure: list[str], ceiling: int) -> tuple[float, dict]:
    """The scan's length on the bench's clock, and its measurements by serial and quantity."""
    plan = {"led_volts": [2.6], "led_events": 20_000, "measure": measure}
    generator = {"rate_hz": 500, "max_led_volts": ceiling, "edge_ns": 7.5}
    bench = {"tubes": tubes, "simulator": {"seed": SEED + ceiling}, "generator": generator}
    with (
        tempfile.TemporaryDirectory() as folder,
        simulated_rig(folder, plan, **bench) as rig,
        rig.started(),
    ):
        scan = rig.scan()
        serials = {tube.id: tube.serial for tube in rig.rows(Tube)}
        found = {(serials[row.tube_id], row.quantity): row for row in rig.rows(Measurement)}
    return (scan.finished_at - scan.started_at).total_seconds(), found


def recovery(card: Scorecard) -> None:
    plain_s, _ = scan_of([R1408, R7081, SPARE], [], 4)
    longest_s, not_ok, results = 0.0, 0, {"dark rate": [], "afterpulses": [], "shape": []}
    for ceiling, settings in SCANS.items():
        tubes = [
            replace(tube, dark_rate_hz=rate).with_afterpulses(probability)
            for tube, (rate, probability) in zip((R1408, R7081, SPARE), settings, strict=True)
        ]
        took_s, found = scan_of(tubes, EVERYTHING, ceiling)
        longest_s = max(longest_s, took_s - plain_s)
        not_ok += sum(row.status != "ok" for row in found.values())
        for tube in tubes:
            dark = found[tube.serial, "dark_rate_hz"]
            truths = {
                "dark_rate_hz": ("dark rate", true_dark_rate(tube, dark.details["threshold_mv"])),
                "afterpulses_per_pe": ("afterpulses", tube.afterpulses.probability),
                "afterpulse_charge_per_pe": (None, tube.afterpulses.charge_ratio),
                **{
                    f"{edge}_ns": ("shape", 1e9 * getattr(tube.shape, edge))
                    for edge in ("rise", "fall", "width")
                },
            }
            print(f"{tube.serial}, {tube.dark_rate_hz:g} Hz of all sizes")
            for name, (kind, truth) in truths.items():
                row = found[tube.serial, name]
                print(f"  {name:<26}{row.value:10.4g} +- {row.error:<10.2g} true {truth:.4g}")
                if kind:
                    results[kind].append((row.value / truth - 1, row.error / truth))
    card.check("seconds added to a scan of three tubes, at most", longest_s, most=180)
    card.check("measurements that are not ok", not_ok, most=0)
    for kind, pairs in results.items():
        # A count with an error of 4 % misses by 5 % one time in five, so its error is judged.
        most = 5 if kind == "shape" else math.inf
        card.check(f"{kind}: largest miss, %", 100 * max(abs(x) for x, _ in pairs), most=most)
        card.check(f"{kind}: largest error, %", 100 * max(x for _, x in pairs), most=5)
        card.check(f"{kind}: largest miss, in errors", max(abs(x) / y for x, y in pairs), most=3)


def alarm(card: Scorecard) -> None:
    """Whole scans, night after night."""
    plan = {
        "led_volts": [2.6],
        "led_events": 20_000,
        "measure": ["dark_rate"],
        "measure_percent": 5,
    }
    with (
        tempfile.TemporaryDirectory() as folder,
        simulated_rig(folder, plan, simulator={"seed": SEED}) as rig,
        rig.started(),
    ):
        monitor = Monitor(rig.database, rig.config, rig.clock)

        def alarms_after(nights: int) -> int:
            for _ in range(nights):
                rig.clock.sleep(86_400)
                rig.scan()
                monitor.review()
            return len(rig.rows(Alarm, kind=AlarmKind.QUANTITY_CHANGE))

        card.check("alarms in 12 nights of a steady dark rate", alarms_after(12), most=0)
        rig.bench.set_tube(dark_rate_hz=2 * R1408.dark_rate_hz)
        card.check("alarms on the first night of twice the rate", alarms_after(1), least=1, most=1)


def measured_files(card: Scorecard, folder: Path) -> None:
    def check_shape(name: str, figures: list, listed: tuple[float, ...]) -> None:
        pairs = [pair for x in figures for pair in zip(measured.shape_of(x), listed, strict=True)]
        worst = max(abs(found / wanted - 1) for found, wanted in pairs)
        card.check(f"{name}: largest miss of rise, fall and width, %", 100 * worst, most=10)

    snolab = analyse(read_waveforms(folder / "snolab_dark_C3.trc")).figures
    check_shape("snolab", [snolab], measured.SNOLAB_SHAPE)
    check_shape("uzh", [analyse(measured.uzh(folder)).figures], measured.UZH_SHAPE)
    options = Options(threshold_mv=2, delays_ns=(480, 10_000))
    icarus = [analyse(blocks, options=options).figures for blocks in measured.icarus(folder)]
    check_shape("icarus flashes", icarus, measured.ICARUS_SHAPE)
    counts = zip(icarus, measured.ICARUS_COUNTS, strict=True)
    worst = max(abs(x.afterpulses_per_pe.details["pulses"] / listed - 1) for x, listed in counts)
    card.check("icarus: largest miss of an afterpulse count, %", 100 * worst, most=20)


def speed(card: Scorecard) -> None:
    """scipy is given a flat baseline and its level, which the finder has to follow by itself."""
    tube = replace(R1408, dark_rate_hz=20_000)
    recordings = {
        "dark, 20 kHz": record(tube, 200, (0, 100_000), seed=SEED, sample_ns=2),
        "dim flashes in 400 ns": record(tube, 20_000, (-100, 300), seed=SEED, mu=0.4, sample_ns=1),
    }
    for name, (block, _) in recordings.items():
        found = analyse([block])
        finder = found.threshold.applied_to(found.survey.finder)
        signal = -block.values().ravel()
        distance = round(finder.width_ns / block.step)
        ours = samples_a_second(lambda x=finder, y=block: x.find(y), signal.size)
        theirs = samples_a_second(
            lambda x=signal, y=finder, z=distance: find_peaks(x, y.threshold, distance=z),
            signal.size,
        )
        card.check(f"{name}: million samples a second", ours / 1e6, least=50)
        card.check("  scipy.signal.find_peaks, by height and distance", theirs / 1e6)


def samples_a_second(work: Callable[[], object], samples: int) -> float:
    times = []
    for _ in range(5):
        began = time.process_time()
        work()
        times.append(time.process_time() - began)
    return samples / sorted(times)[2]


def main() -> None:
    card = Scorecard()
    speed(card)
    if reference := os.environ.get("PMTBENCH_REFERENCE_DATA"):
        measured_files(card, Path(reference) / "waveforms")
    else:
        print("The measured files are left out: PMTBENCH_REFERENCE_DATA is unset.")
    recovery(card)
    alarm(card)
    card.finish()


if __name__ == "__main__":
    main()
