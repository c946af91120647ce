"""The two readouts on the simulator: their gains, and what waveforms cost and withstand."""

import math
import tempfile
from concurrent.futures import ProcessPoolExecutor
from dataclasses import dataclass
from pathlib import Path

import psutil

from benchmarks.scorecard import Scorecard
from pmtbench.service.store.tables import Run
from pmtbench.simulator import R1408, R7081, SPARE, Fault, Latencies
from tests.service.rig import simulated_rig

TUBES = (R1408, R7081, SPARE)
SEED = 7341
TRIGGERS_S = 7800
LINK = Latencies(waveform_byte=1 / 20e6)  # A sample is a byte.
ONE_STEP = {"mu": [1.0]}
STEP_VOLTS = 0.2e-3
STEP_BEFORE_END_S = 25  # The last 5 % of the LED run, where a step passes for small pulses.


@dataclass
class Night:
    gains: dict
    seconds: float
    megabytes: list
    runs: int


def scan(readout, plan, tubes, step_at_s=None):
    """Nothing but `readout` differs from the default configuration."""
    bench = {"generator": {"rate_hz": 500}, "scope": {"readout": readout}}
    simulator = {"seed": SEED, "latencies": LINK}
    with (
        tempfile.TemporaryDirectory() as folder,
        simulated_rig(Path(folder), plan, tubes=tubes, simulator=simulator, **bench) as rig,
        rig.started(),
    ):
        if step_at_s:
            rig.bench.inject(Fault.BASELINE_STEP, size=STEP_VOLTS, at=rig.clock.later(step_at_s))
        megabytes = []
        for moment_s in range(1500, TRIGGERS_S + 1, 300):
            rig.clock.when(
                lambda moment_s=moment_s: rig.clock.monotonic() > moment_s,
                lambda: megabytes.append(psutil.Process().memory_info().rss / 1e6),
            )
        rig.scan()
        steps = rig.bench.happenings(Fault.BASELINE_STEP)
        assert [step.led_on for step in steps] == ([True] if step_at_s else [])
        gains = {tube.serial: rig.gains(tube.serial)[0] for tube in tubes}
        assert {gain.status for gain in gains.values()} == {"ok"}
        numbers = {serial: (each.gain, each.gain_error) for serial, each in gains.items()}
        return Night(numbers, rig.clock.monotonic(), megabytes, len(rig.rows(Run)))


def main():
    card = Scorecard()
    with ProcessPoolExecutor(2, max_tasks_per_child=1) as pool:
        by_waveforms = pool.submit(scan, "waveforms", {}, TUBES)
        steady = pool.submit(scan, "waveforms", ONE_STEP, TUBES[:1]).result()
        step_at_s = steady.seconds - STEP_BEFORE_END_S
        stepped = pool.submit(scan, "waveforms", ONE_STEP, TUBES[:1], step_at_s).result()
        histograms = pool.submit(scan, "histograms", {}, TUBES).result()
        waveforms = by_waveforms.result()
    for tube in TUBES:
        found = {
            "waveforms": waveforms.gains[tube.serial],
            "histograms": histograms.gains[tube.serial],
        }
        for readout, (gain, error) in found.items():
            print(f"{tube.serial} by {readout}: {gain / tube.gain:.4f} +- {error / tube.gain:.4f}")
            off = 100 * abs(gain / tube.gain - 1)
            card.check(f"{tube.serial} by {readout}: gain off by, %", off, most=1)
        (first, first_error), (second, second_error) = found.values()
        apart = abs(first - second) / math.hypot(first_error, second_error)
        card.check(f"{tube.serial}: readouts differ by, statistical errors", apart, most=3)
    card.check(
        "runs by waveforms, less those by histograms",
        waveforms.runs - histograms.runs,
        least=0,
        most=0,
    )
    card.check("waveforms: overhead, %", 100 * (waveforms.seconds / TRIGGERS_S - 1), most=10)
    third = len(waveforms.megabytes) // 3
    growth = max(waveforms.megabytes[-third:]) - max(waveforms.megabytes[:third])
    card.check("waveforms: memory growth through the night, MB", growth, most=30)
    (before, error), (after, _) = steady.gains[R1408.serial], stepped.gains[R1408.serial]
    card.check("0.2 mV baseline step: gain moves by, errors", abs(after - before) / error, most=1)
    card.check("0.2 mV baseline step: extra time, s", stepped.seconds - steady.seconds, most=1)
    card.finish()


if __name__ == "__main__":
    main()
