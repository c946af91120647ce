"""Time and memory of `pmtbench fit` on one file of each kind, and the time to read a table.

python -m benchmarks.fit_command
"""

import statistics
import subprocess
import sys
import tempfile
import time
import timeit
from pathlib import Path

import numpy as np
import uproot

from pmtbench.calib import read_spectrum
from pmtbench.calib.toys import R1408
from tests.calib.readers.samples import lecroy_text

TARGET_SECONDS = 1.5
TARGET_MB = 200
REPEATS = 5

# A child's peak memory starts from its parent's, so a small process does the launching.
LAUNCHER = """
import resource, subprocess, sys
subprocess.run([sys.executable, "-m", "pmtbench.service", "fit", *sys.argv[1:]], check=True)
used = resource.getrusage(resource.RUSAGE_CHILDREN)
print(used.ru_utime + used.ru_stime, used.ru_maxrss)
"""


def write_files(folder: Path) -> dict[str, Path]:
    charges = R1408.charges(1.0, 500_000, seed=1)
    spectrum = R1408.histogram(charges)
    text = lecroy_text(-1e-9 * spectrum.centres[::-1], spectrum.counts[::-1])
    (folder / "F1.txt").write_bytes(text.encode())
    np.save(folder / "charges.npy", charges)
    np.savetxt(folder / "charges.txt", charges)
    with uproot.recreate(folder / "run.root") as file:
        file["led"] = spectrum.counts, spectrum.edges
    return {
        "LeCroy histogram, 1000 bins": folder / "F1.txt",
        "ROOT histogram": folder / "run.root",
        "500,000 charges, .npy": folder / "charges.npy",
        "500,000 charges, text": folder / "charges.txt",
    }


def measure(*arguments: str | Path) -> tuple[float, float, float]:
    """The medians of seconds from start to exit, CPU seconds and peak megabytes."""
    bytes_per_unit = 1 if sys.platform == "darwin" else 1024
    samples = []
    for _ in range(REPEATS):
        start = time.perf_counter()
        output = subprocess.check_output([sys.executable, "-c", LAUNCHER, *arguments])
        cpu, peak = map(float, output.split()[-2:])
        samples.append((time.perf_counter() - start, cpu, peak * bytes_per_unit / 1e6))
    return tuple(np.median(samples, axis=0).tolist())


def main() -> int:
    missed = False
    with tempfile.TemporaryDirectory() as name:
        files = write_files(Path(name))
        for kind, path in files.items():
            seconds, cpu, megabytes = measure(path)
            missed |= seconds > TARGET_SECONDS or megabytes > TARGET_MB
            print(
                f"{kind:30}{seconds:5.2f} s (target {TARGET_SECONDS})"
                f"{megabytes:6.0f} MB (target {TARGET_MB}){cpu:6.2f} s of CPU"
            )
        table = Path(name, "F1.txt")
        seconds, cpu, megabytes = measure(table, "--plot", Path(name, "fit.png"))
        print(
            f"{'The first with --plot':30}{seconds:5.2f} s{megabytes:19.0f} MB{cpu:19.2f} s of CPU"
        )
        reads = timeit.repeat(lambda: read_spectrum(table), number=1, repeat=500)
        print(f"{'Reading the first':30}{1000 * statistics.median(reads):5.2f} ms")
    return int(missed)


if __name__ == "__main__":
    sys.exit(main())
