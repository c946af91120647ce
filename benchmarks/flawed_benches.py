"""Do a gain and its errors hold on a bench that is not the model?

python -m benchmarks.flawed_benches

A result is "wrong" if it is `ok`, yet over three total errors and 1 % from the tube's true gain.
"""

import argparse
import io
import os
import pickle
import subprocess
import sys
import tarfile
import time
from collections.abc import Iterator
from concurrent.futures import ProcessPoolExecutor
from contextlib import ExitStack, contextmanager
from dataclasses import replace
from multiprocessing import get_context
from pathlib import Path
from statistics import median
from tempfile import TemporaryDirectory
from typing import NamedTuple

import numpy as np

from benchmarks.scorecard import Scorecard
from pmtbench.calib import FitResult, fit, fit_joint, nature
from pmtbench.calib.nature import CASCADE, ICECUBE, R1408, ToyBench

FIRST_RELEASE = "176df28"
CHECKOUT = Path(__file__).parent.parent
NARROW_PEDESTAL = 0.1  # of the gain


def with_pedestal(bench: ToyBench, width: float) -> ToyBench:
    return replace(bench, pedestal_width=width * bench.gain)


CLEAN = "No flaw"
UNBIASED = {
    "Light varies by 30 %": R1408.with_flaws(light_spread=0.3),
    "1 % of flashes missed": R1408.with_flaws(missed_flashes=0.01),
    "Pedestal with 5 % tails": R1408.with_flaws(tails=0.05),
    "Pulses clipped from 4 PE": R1408.with_flaws(clip=4),
}
OTHERS = {
    "Charges saturate at 4 PE": R1408.with_flaws(clip=4, hard_clip=True),
    "Sine on the pedestal": R1408.with_flaws(interference=2),
    "Pickup 0.03 G, pedestal 0.2 G": with_pedestal(R1408, 0.2).with_flaws(pickup=0.03),
    "Pickup 0.03 G, pedestal 0.3 G": with_pedestal(R1408, 0.3).with_flaws(pickup=0.03),
    "Cascade with back-scatter": CASCADE,
    "Cascade without": replace(
        CASCADE, tube=nature.TrueResponse(nature.CascadeCharges(0.0936, 10, 0, 0))
    ),
    "4 % late pulses": R1408.with_flaws(late_pulses=0.04),
    "2 % afterpulses in the gate": R1408.with_flaws(afterpulses=0.02),
    "19 % of PEs near 0.03 PE": ICECUBE,
}


class Outcome(NamedTuple):
    """Deviations and errors are in percent of the truth."""

    ok: bool
    off: float
    error: float
    weighted_off: float
    seconds: float

    @property
    def is_wrong(self) -> bool:
        return self.ok and abs(self.off) > max(3 * self.error, 1)


def outcome(bench: ToyBench, result: FitResult, seconds: float = 0.0) -> Outcome:
    return Outcome(
        result.status == "ok",
        100 * ((result.gain or np.nan) / bench.gain - 1),
        100 * (result.gain_total_error or np.nan) / bench.gain,
        100 * ((result.weighted_gain or np.nan) / bench.weighted_gain - 1),
        seconds,
    )


def scan_of(bench: ToyBench, seed: list[int], singles: int = 0) -> list[Outcome]:
    """The scan's outcome, then those of some of its runs alone, every other one with its blank."""
    rng = np.random.default_rng(seed)
    spectra, blanks = bench.scan(seed=rng)
    start = time.process_time()
    result = fit_joint(spectra, blanks=blanks)
    outcomes = [outcome(bench, result, time.process_time() - start)]
    for count, run in enumerate(rng.choice(len(spectra), singles, replace=False)):
        outcomes.append(outcome(bench, fit(spectra[run], blank=blanks[run] if count % 2 else None)))
    return outcomes


def random_scan(seed: int) -> list[Outcome]:
    return scan_of(nature.random_bench(seed), [seed, 1], singles=2)


def rms(values: list[float]) -> float:
    return float(np.sqrt(np.mean(np.square(values))))


def random_benches(card: Scorecard, pool: ProcessPoolExecutor, seeds: range) -> None:
    benches = [nature.random_bench(seed) for seed in seeds]
    found = list(pool.map(random_scan, seeds))
    scans = [(bench, outcomes[0]) for bench, outcomes in zip(benches, found, strict=True)]
    runs = [
        (bench, o) for bench, outcomes in zip(benches, found, strict=True) for o in outcomes[1:]
    ]
    print(f"{len(scans)} random benches, and {len(runs)} of their runs alone")
    for kind, cases, least_ok, most_wrong in (("scans", scans, 90, 1), ("single runs", runs, 0, 2)):
        ok = [(bench, each) for bench, each in cases if each.ok]
        narrow = [e.error for b, e in ok if b.pedestal_width <= NARROW_PEDESTAL * b.gain]
        if least_ok:
            card.check(f"{kind}: ok, %", 100 * len(ok) / len(cases), least=least_ok)
        else:
            print(f"{kind}: {len(ok) / len(cases):.1%} are ok")
        card.check(
            "  of those wrong, %", 100 * np.mean([e.is_wrong for _, e in ok]), most=most_wrong
        )
        card.check("  median total error, pedestal up to 0.1 G, %", median(narrow), most=3)
        pulls = [each.off / each.error for _, each in ok]
        print(f"  rms of the deviation over the total error: {rms(pulls):.2f}")

    cascades = [
        (b.flaws, e) for b, e in scans if e.ok and isinstance(b.tube.peak, nature.CascadeCharges)
    ]
    # Late pulses and afterpulses change the charge in the gate, which is all that a spectrum holds.
    whole = [
        e.weighted_off for flaws, e in cascades if not (flaws.late_pulses or flaws.afterpulses)
    ]
    card.check(f"weighted gain on {len(whole)} cascades, rms %", rms(whole), most=0.5)
    everything = rms([each.weighted_off for _, each in cascades])
    print(f"  on all {len(cascades)}, with late pulses and afterpulses too: {everything:.2f} %")
    seconds = [each.seconds for _, each in scans]
    card.check("a 15-run scan, median s of CPU", median(seconds), most=1)
    print(f"  nine in ten take under {np.quantile(seconds, 0.9):.2f} s, all {max(seconds):.2f} s")


def each_flaw(card: Scorecard, pool: ProcessPoolExecutor, seed: int, scans: int) -> None:
    """The table of the manual. The benches with a target get more scans."""
    benches = {CLEAN: R1408} | UNBIASED | OTHERS
    counts = dict.fromkeys(OTHERS, max(scans // 3, 2)) | dict.fromkeys(UNBIASED, scans)
    jobs = {
        name: [
            pool.submit(scan_of, bench, [seed, row, n]) for n in range(counts.get(name, 3 * scans))
        ]
        for row, (name, bench) in enumerate(benches.items(), 2)
    }
    print("\n| Bench | Scans | `ok` | Wrong | Gain, % | Total error, % | Weighted gain, % |")
    print("|---|---|---|---|---|---|---|")
    offs = {}
    for name, futures in jobs.items():
        found = [future.result()[0] for future in futures]
        ok, off, error, weighted, _ = np.array(found).T
        offs[name] = off
        print(
            f"| {name} | {len(found)} | {ok.sum():.0f} | {sum(each.is_wrong for each in found)} "
            f"| {off.mean():+.2f} ± {off.std(ddof=1):.2f} | {np.median(error):.1f} "
            f"| {weighted.mean():+.2f} ± {weighted.std(ddof=1):.2f} |",
            flush=True,
        )
    print()
    for name in UNBIASED:
        card.check(f"{name}: bias, %", offs[name].mean(), least=-0.3, most=0.3)
    card.check(f"{CLEAN}: spread, %", offs[CLEAN].std(ddof=1), most=0.18)


# Runs in a process of its own: times one fit for each line that it is sent.
TIMER = """
import pickle, sys, time, types
sys.modules["pmtbench"] = package = types.ModuleType("pmtbench")
package.__path__ = [sys.argv[1]]
import pmtbench.calib as calib
assert calib.__file__.startswith(sys.argv[1]), calib.__file__
spectra = [calib.Spectrum(*each) for each in pickle.load(open(sys.argv[2], "rb"))]
for line in sys.stdin:
    start = time.process_time()
    calib.fit(spectra[int(line)], "polya")
    print(time.process_time() - start, flush=True)
"""


@contextmanager
def unpacked_release(given: Path | None) -> Iterator[Path]:
    if given:
        yield given.resolve()
        return
    archive = subprocess.check_output(["git", "archive", FIRST_RELEASE, "calib"], cwd=CHECKOUT)
    with TemporaryDirectory() as folder, tarfile.open(fileobj=io.BytesIO(archive)) as tar:
        tar.extractall(folder, filter="data")
        yield Path(folder)


def against_the_release(card: Scorecard, release: Path, seed: int) -> None:
    """The two take turns at each spectrum, so that the machine's mood is the same for both."""
    spectra = R1408.scan(seed=seed).spectra
    with TemporaryDirectory() as folder, ExitStack() as stack:
        data = Path(folder) / "spectra"
        data.write_bytes(pickle.dumps([(each.edges, each.counts) for each in spectra]))
        pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True}
        timers = [
            stack.enter_context(
                subprocess.Popen([sys.executable, "-c", TIMER, source, data], **pipes)
            )
            for source in (CHECKOUT.resolve(), release)
        ]

        def seconds(timer: subprocess.Popen, index: int) -> float:
            print(index, file=timer.stdin, flush=True)
            return float(timer.stdout.readline())

        rounds = [[[seconds(t, i) for t in timers] for i in range(len(spectra))] for _ in range(20)]
    ours, theirs = 1000 * np.median(rounds, axis=0).mean(axis=0)
    print(
        f"one clean fit with a named model: {ours:.2f} ms, and {theirs:.2f} ms in the first release"
    )
    card.check("  time over the release's", ours / theirs, most=1)


def main() -> None:
    parts = ("random", "flaws", "speed")
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--benches", type=int, default=200)
    parser.add_argument("--scans", type=int, default=8, help="for each flaw that has a target")
    parser.add_argument("--seed", type=int, default=500_000)
    parser.add_argument("--release", type=Path, help="its source; by default taken from git")
    parser.add_argument("--only", choices=parts)
    options = parser.parse_args()
    chosen, card = [options.only] if options.only else parts, Scorecard()
    # Threads that wait for each other would count as CPU time.
    os.environ |= dict.fromkeys(("OPENBLAS_NUM_THREADS", "OMP_NUM_THREADS", "MKL_NUM_THREADS"), "1")
    with ProcessPoolExecutor(2, get_context("spawn")) as pool:
        if "random" in chosen:
            random_benches(card, pool, range(options.seed, options.seed + options.benches))
        if "flaws" in chosen:
            each_flaw(card, pool, options.seed, options.scans)
    if "speed" in chosen:
        with unpacked_release(options.release) as release:
            against_the_release(card, release, options.seed)
    card.finish()


if __name__ == "__main__":
    main()
