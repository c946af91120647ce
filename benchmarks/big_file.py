"""Time and memory of fitting a large WaveDump file, beside summing its gates with plain numpy.

python -m benchmarks.big_file [--megabytes 2000] [--samples 1024] [--folder DIR]
"""

import argparse
import json
import sys
import tempfile
import time
from collections.abc import Callable
from pathlib import Path

import numpy as np

from benchmarks.processes import run_watched
from benchmarks.scorecard import Scorecard
from pmtbench.calib import fit, read_spectrum
from tests.calib.readers.digitisers import GAIN_ADC, digitised

DISTINCT_EVENTS = 20_000  # The file repeats them, which keeps writing it quick.
ROUNDS = 3


def sum_gates(path: Path, points: int, start: int, stop: int) -> np.ndarray:
    """The yardstick. It is told the layout and the gate, takes no baseline and fits nothing."""
    sums = []
    with path.open("rb") as stream:
        while (piece := np.fromfile(stream, "<u2", 2_000_000 // points * (points + 12))).size:
            sums.append(piece.reshape(-1, points + 12)[:, 12 + start : 12 + stop].sum(axis=1))
    return np.concatenate(sums)


def cpu_seconds(work: Callable[[], object]) -> float:
    started = time.process_time()
    work()
    return time.process_time() - started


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
        command = run_watched(
            [sys.executable, "-m", "pmtbench.service", "fit", str(path), "--json"]
        )
        result = json.loads(command.output)
        start, stop = (round(end + 0.5) for end in result["gate"])
        jobs = (
            lambda: fit(read_spectrum(path)),
            lambda: sum_gates(path, arguments.samples, start, stop),
        )
        ours, plain = np.min([[cpu_seconds(job) for job in jobs] for _ in range(ROUNDS)], axis=0)
    print(result["read_as"])
    print(f"Reading and fitting: {ours:.2f} s of CPU. Plain numpy: {plain:.2f} s.")
    print(f"The whole command, with Python's start: {command.cpu_seconds:.2f} s.")
    card = Scorecard()
    card.check("Peak memory of the command, MB", command.megabytes, most=500)
    card.check("Time to read and fit, over plain numpy's", ours / plain, most=3)
    card.check("Gain over the true one", result["gain"] / GAIN_ADC, least=0.95, most=1.05)
    card.finish()


if __name__ == "__main__":
    main()
