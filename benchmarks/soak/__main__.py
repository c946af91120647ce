import argparse
import shutil
import statistics
import sys
import tempfile
from contextlib import nullcontext
from pathlib import Path

from benchmarks.soak.nights import Soak
from tests.postgres import Cluster

MOST_MEMORY_GROWTH = 0.1


def main():
    parser = argparse.ArgumentParser(description="Simulated nights with random faults and kills.")
    parser.add_argument("--nights", type=int, default=200)
    parser.add_argument("--kills", type=int, default=80, help="and other restarts")
    parser.add_argument("--seed", type=int, default=1)
    parser.add_argument(
        "--postgres", action="store_true", help="three benches, two workers, database crashes"
    )
    parser.add_argument("--readout", choices=["histograms", "waveforms"], default="histograms")
    options = parser.parse_args()
    folder = Path(tempfile.mkdtemp(prefix="pmtbench-soak-"))
    with Cluster() if options.postgres else nullcontext() as cluster:
        soak = Soak(folder, options.seed, cluster, options.readout)
        report = soak.run(options.nights, options.kills)
    pulls = report.pulls
    print(f"{options.nights} nights: {dict(report.counts)}")
    print(f"scans ended as {dict(report.endings)}")
    print(
        f"{len(pulls)} calibrations marked ok: pulls {statistics.mean(pulls):+.2f} on average, "
        f"{statistics.stdev(pulls):.2f} wide, worst {max(map(abs, pulls)):.1f} (limit 5)"
    )
    print(
        f"memory {report.megabytes[-1]:.0f} MB, {report.memory_growth:+.1%} over the last "
        f"{len(report.megabytes)} nights (limit 10 %)"
    )
    print(f"{len(report.faults_found)} faults found", *report.faults_found, sep="\n")
    if report.faults_found or abs(report.memory_growth) > MOST_MEMORY_GROWTH:
        sys.exit(f"The logs are in {folder}")
    shutil.rmtree(folder)


if __name__ == "__main__":
    main()
