import argparse
import shutil
import statistics
import tempfile
from collections import Counter
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

from benchmarks.scorecard import Scorecard
from benchmarks.soak.nights import soak_share


def main():
    parser = argparse.ArgumentParser(description="Simulated nights with overlapping faults.")
    parser.add_argument("--nights", type=int, default=200)
    parser.add_argument("--kills", type=int, default=50, help="and other restarts")
    parser.add_argument("--seed", type=int, default=1)
    parser.add_argument("--labs", type=int, default=2, help="that share the nights, side by side")
    parser.add_argument("--readout", choices=["histograms", "waveforms"], default="histograms")
    parser.add_argument(
        "--postgres", action="store_true", help="three benches, two workers, database crashes"
    )
    options = parser.parse_args()
    folder = Path(tempfile.mkdtemp(prefix="pmtbench-soak-"))
    with ProcessPoolExecutor(options.labs) as pool:
        reports = list(pool.map(soak_share, *zip(*_shares(folder, options), strict=True)))
    pulls = [pull for report in reports for pull in report.pulls]
    faults = [fault for report in reports for fault in report.faults_found]
    print(f"{options.nights} nights: {dict(sum((each.counts for each in reports), Counter()))}")
    print(f"scans ended as {dict(sum((each.endings for each in reports), Counter()))}")
    print(
        f"{len(pulls)} calibrations marked ok: pulls {statistics.mean(pulls):+.2f} on average, "
        f"{statistics.stdev(pulls):.2f} wide, worst {max(map(abs, pulls)):.1f}",
        *faults,
        sep="\n",
    )
    card = Scorecard()
    card.check("faults found", len(faults), most=0)
    growth = max(100 * report.memory_growth for report in reports)
    card.check("the service's memory grew by, %", growth, most=10)
    if card.missed:
        print(f"The logs are in {folder}")
    else:
        shutil.rmtree(folder)
    card.finish()


def _shares(folder, options):
    for lab in range(options.labs):
        nights, kills = (len(range(lab, n, options.labs)) for n in (options.nights, options.kills))
        seed = f"{options.seed}.{lab}"
        yield folder / f"lab-{lab}", seed, options.postgres, options.readout, nights, kills


if __name__ == "__main__":
    main()
