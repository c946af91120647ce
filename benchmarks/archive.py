"""How long `pmtbench import` takes over a detector's spectra, one a tube, and in how much memory.

python -m benchmarks.archive [--sizes 2000 20000] [--jobs 2] [--release PYTHON]

PYTHON has version 0.1.0 installed. The two versions then import the smallest size in turns.
"""

import argparse
import json
import sys
import tempfile
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from benchmarks.processes import run_watched
from pmtbench.calib import Spectrum
from pmtbench.calib.toys import R1408, R7081, ToyTube
from pmtbench.service.parallel import parallel_map

TARGET_SPECTRA, TARGET_SECONDS, TARGET_MB = 20_000, 300, 1000
MOST_SLOWDOWN = 1.2  # Of the time for each spectrum, from the smallest size to the largest.
LEAST_OK_SHARE = 0.99
MOST_BIAS_PERCENT = 0.5
LEAST_SPEED_UP = 1.3  # In CPU time, over version 0.1.0.
ROUNDS = 4  # A shared machine's speed drifts by a third within minutes, so one pair says little.
EVENTS = 250_000


@dataclass(frozen=True)
class Measurement:
    spectra: int
    seconds: float
    cpu_seconds: float
    megabytes: float
    ok: int
    bias_percent: float

    @property
    def ms_each(self) -> float:
        return 1000 * self.seconds / self.spectra


def toy_tube(number: int) -> tuple[ToyTube, float]:
    """A tube of either type with a gain of its own, and its mu."""
    rng = np.random.default_rng([number, 0])
    family = (R1408, R7081)[number % 2]
    response = family.response.scaled(rng.uniform(0.8, 1.25))
    return replace(family, response=response), rng.uniform(0.6, 2.0)


def lecroy_export(spectrum: Spectrum) -> str:
    areas = spectrum.scaled(-1e-9, "Vs")
    header = (
        f"LECROYWP725Zi,50011,Waveform\nSegments,1,SegmentSize,{areas.counts.size}\n"
        "Segment,TrigTime,TimeSinceSegment1\n#1,17-Jan-2022 23:20:52,0\nTime,Ampl\n"
    )
    rows = zip(areas.centres.tolist(), areas.counts.tolist(), strict=True)
    return header + "".join(f"{area:.6g},{count:.0f}\n" for area, count in rows)


def write_spectrum(path: Path) -> None:
    number = int(path.stem)
    tube, mu = toy_tube(number)
    path.write_text(lecroy_export(tube.spectrum(mu, EVENTS, seed=number + 1)))


def measure(
    folders: list[Path], spectra: int, jobs: int, python: str = sys.executable
) -> Measurement:
    with tempfile.TemporaryDirectory() as folder:  # Also keeps this checkout off the other's path.
        command = [python, "-m", "pmtbench.service", "import", *map(str, folders), "--json"]
        command += ["--pattern", "{tube}.txt", "--db", "archive.db", "--jobs", str(jobs)]
        run = run_watched(command, folder)
    records = map(json.loads, run.output.splitlines())
    good = [each for each in records if each["record"] == "gain" and each["status"] == "ok"]
    ratios = [each["gain"] / toy_tube(int(each["tube"]))[0].gain for each in good]
    bias_percent = 100 * (float(np.mean(ratios)) - 1)
    return Measurement(
        spectra, run.seconds, run.cpu_seconds, run.megabytes, len(good), bias_percent
    )


def measure_sizes(root: Path, sizes: list[int], jobs: int) -> list[Measurement]:
    """Each size has a folder for the files it adds to the one before, and a new database."""
    folders, measurements = [], []
    for smaller, size in zip([0, *sizes], sizes, strict=False):
        folders.append(root / f"to-{size}")
        folders[-1].mkdir()
        paths = [folders[-1] / f"{number:05}.txt" for number in range(smaller, size)]
        with parallel_map(jobs) as run:
            list(run(write_spectrum, paths, chunk=50))
        measurements.append(measure(folders, size, jobs))
    return measurements


def race(folder: Path, spectra: int, jobs: int, release: str) -> list[tuple[float, float]]:
    """The CPU seconds of this version and of the release in each round. Each goes first in half."""
    rounds = []
    for number in range(ROUNDS):
        order = (sys.executable, release)[:: -1 if number % 2 else 1]
        seconds = {python: measure([folder], spectra, jobs, python).cpu_seconds for python in order}
        rounds.append((seconds[sys.executable], seconds[release]))
    return rounds


def checks(smallest: Measurement, largest: Measurement) -> list[tuple[str, float, float]]:
    """Each figure with the most it may be. A smaller size is allowed its share of the time."""
    return [
        ("seconds", largest.seconds, TARGET_SECONDS * largest.spectra / TARGET_SPECTRA),
        ("peak MB, all processes", largest.megabytes, TARGET_MB),
        ("time each, over the smallest size's", largest.ms_each / smallest.ms_each, MOST_SLOWDOWN),
        ("% not ok", 100 * (1 - largest.ok / largest.spectra), 100 * (1 - LEAST_OK_SHARE)),
        ("% mean bias of the gain", abs(largest.bias_percent), MOST_BIAS_PERCENT),
    ]


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--sizes", type=int, nargs="+", default=[2000, TARGET_SPECTRA])
    parser.add_argument("--jobs", type=int, default=2)
    parser.add_argument("--release", metavar="PYTHON")
    arguments = parser.parse_args()
    with tempfile.TemporaryDirectory() as root:
        measurements = measure_sizes(Path(root), sorted(set(arguments.sizes)), arguments.jobs)
        smallest = measurements[0]
        folder = Path(root, f"to-{smallest.spectra}")
        rounds = arguments.release and race(
            folder, smallest.spectra, arguments.jobs, arguments.release
        )
    print(f"LeCroy exports of 1000 bins and {EVENTS:,} events, into SQLite, model auto")
    for each in measurements:
        print(
            f"{each.spectra:>7,} spectra: {each.seconds:6.1f} s ({each.ms_each:.1f} ms each), "
            f"{each.cpu_seconds:6.1f} s of CPU, {each.megabytes:4.0f} MB, {each.ok:,} ok"
        )
    results = checks(measurements[0], measurements[-1])
    if rounds:
        for ours, theirs in rounds:
            print(
                f"{ours:.1f} s of CPU; version 0.1.0 {theirs:.1f} s, or {theirs / ours:.2f} times"
            )
        share = sum(ours for ours, _ in rounds) / sum(theirs for _, theirs in rounds)
        results.append(("CPU time over that of version 0.1.0", share, round(1 / LEAST_SPEED_UP, 3)))
    for name, value, most in results:
        print(f"{name:<38}{value:8.2f}  at most {most:<6g}{'' if value <= most else 'MISSED'}")
    return int(any(not value <= most for _, value, most in results))


if __name__ == "__main__":
    sys.exit(main())
