"""Time and memory of fitting a large WaveDump file, beside summing its gates with plain numpy.

python -m benchmarks.big_file [--megabytes 2000] [--samples 1024] [--folder DIR]
"""

import argparse
import json
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np

from benchmarks.processes import run_watched
from benchmarks.scorecard import Scorecard
from tests.calib.readers.digitisers import GAIN_ADC, digitised

DISTINCT_EVENTS = 20_000  # The file repeats them, which keeps writing it quick.
ROUNDS = 3

# A whole program, as `pmtbench fit` is. It is told the layout and the gate, and fits nothing.
PLAIN_NUMPY = """
import sys, numpy as np
path, points, start, stop = sys.argv[1], *map(int, sys.argv[2:])
length, areas = stop - start, []
with open(path, "rb") as stream:
    while (piece := np.fromfile(stream, "<u2", 4_000_000 // points * (points + 12))).size:
        samples = piece.reshape(-1, points + 12)[:, 12:]
        baselines = samples[:, start % length : start].mean(axis=1)
        areas.append(samples[:, start:stop].sum(axis=1) - length * baselines)
print(np.concatenate(areas).mean())
"""


def write_file(path: Path, megabytes: int, points: int) -> None:
    """The pulses lie in the middle of their records."""
    records = np.zeros((DISTINCT_EVENTS, 12 + points), "<u2")
    records[:, :2] = np.array([24 + 2 * points], "<u4").view("<u2")
    records[:, 12:] = np.roll(digitised(DISTINCT_EVENTS, points=points), points // 2 - 60, axis=1)
    left = megabytes * 10**6 // records[0].nbytes
    with path.open("wb") as stream:
        for first in range(0, left, DISTINCT_EVENTS):
            records[: left - first].tofile(stream)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--megabytes", type=int, default=2000)
    parser.add_argument("--samples", type=int, default=1024)
    parser.add_argument("--folder", help="for the file; by default the temporary one")
    arguments = parser.parse_args()
    with tempfile.TemporaryDirectory(dir=arguments.folder) as folder:
        path = Path(folder, "wave0.dat")
        write_file(path, arguments.megabytes, arguments.samples)
        ours = [sys.executable, "-m", "pmtbench.service", "fit", str(path), "--json"]
        result = json.loads(subprocess.check_output(ours))  # This also fills the disk cache.
        window = (round(end + 0.5) for end in result["gate"])
        plain = [
            sys.executable,
            "-c",
            PLAIN_NUMPY,
            str(path),
            *map(str, (arguments.samples, *window)),
        ]
        rounds = [(run_watched(ours), run_watched(plain)) for _ in range(ROUNDS)]
    fit, numpy = (min(runs, key=lambda run: run.cpu_seconds) for runs in zip(*rounds, strict=True))
    print(result["read_as"])
    for name, run in (("pmtbench fit", fit), ("plain numpy", numpy)):
        print(
            f"{name}: {run.seconds:.2f} s, {run.cpu_seconds:.2f} s of CPU, {run.megabytes:.0f} MB"
        )
    card = Scorecard()
    card.check("Peak memory, MB", max(run.megabytes for run, _ in rounds), most=500)
    card.check("CPU time over plain numpy's", fit.cpu_seconds / numpy.cpu_seconds, most=3)
    card.check("Gain over the true one", result["gain"] / GAIN_ADC, least=0.95, most=1.05)
    card.finish()


if __name__ == "__main__":
    main()
