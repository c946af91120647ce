"""The bias of `--method peak` on toys with a known peak, and what it makes of spectra with none.

python -m benchmarks.peak [--toys N] [--seed S]
"""

import argparse
import itertools
from collections import Counter

import numpy as np

from benchmarks.scorecard import Scorecard
from pmtbench.calib import FitResult, Spectrum, nature
from pmtbench.calib.peak import fit_peak
from pmtbench.calib.readers.charges import bin_charges
from tests.calib.peak_toys import above_threshold, peak_seeking, running_detector

BENCHES = {"R1408": nature.R1408, "R7081": nature.R7081}
THRESHOLDS = (0.2, 0.35, 0.5)
MUS = (0.02, 0.3, 1.0)
SMEARS = (0.0, 0.06)  # A cut on charge, and a trigger on height.
EVENTS = 100_000


def errors_of(results: list[FitResult], peaks: list[float]) -> tuple[np.ndarray, np.ndarray]:
    """Relative deviations and pulls of the results that are `ok`."""
    good = [(each, peak) for each, peak in zip(results, peaks, strict=True) if each.status == "ok"]
    deviations = np.array([each.peak_charge / peak - 1 for each, peak in good])
    pulls = np.array([(each.peak_charge - peak) / each.peak_charge_error for each, peak in good])
    return deviations, pulls


def thresholds(card: Scorecard, toys: int, rng: np.random.Generator) -> None:
    biases, pulls, good, cells = [], [], 0, 0
    for name, threshold, mu, smear in itertools.product(BENCHES, THRESHOLDS, MUS, SMEARS):
        bench = BENCHES[name]
        results = [
            fit_peak(above_threshold(bench, mu, threshold, smear, EVENTS, rng)) for _ in range(toys)
        ]
        deviations, cell_pulls = errors_of(results, [bench.tube.peak.mean] * toys)
        biases.append(deviations.mean() if deviations.size else np.inf)
        pulls += list(cell_pulls)
        good, cells = good + deviations.size, cells + 1
        print(
            f"{name}  threshold {threshold:.2f} ± {smear:.2f} PE  mu {mu:<4}  "
            f"{deviations.size:>3} ok  bias {100 * biases[-1]:+5.1f} %  "
            f"spread {100 * deviations.std() if deviations.size else np.nan:4.1f} %",
            *Counter(reason.partition(":")[0] for each in results for reason in each.reasons),
        )
    card.check("Thresholds: largest bias, %", 100 * np.abs(biases).max(), most=2)
    card.check("Thresholds: ok, %", 100 * good / (toys * cells), least=90)
    card.check(
        "Thresholds: rms of deviation over error", np.sqrt(np.mean(np.square(pulls))), most=1.5
    )


def detector(card: Scorecard, tubes: int, rng: np.random.Generator) -> None:
    spectra, peaks = zip(*(running_detector(rng) for _ in range(tubes)), strict=True)
    results = [fit_peak(spectrum) for spectrum in spectra]
    deviations, _ = errors_of(results, list(peaks))
    print(Counter(reason.partition(":")[0] for each in results for reason in each.reasons))
    card.check("Peak-seeking detector: ok, %", 100 * deviations.size / tubes, least=80)
    card.check("Peak-seeking detector: bias, %", 100 * deviations.mean(), least=-2, most=2)
    card.check("Peak-seeking detector: ok yet 12 % off", np.sum(np.abs(deviations) > 0.12), most=0)


def without_peak(card: Scorecard, rng: np.random.Generator) -> None:
    spectra: dict[str, Spectrum] = {}
    for (name, bench), events in itertools.product(BENCHES.items(), (5000, 200_000)):
        for mu, forced in itertools.product((5, 8, 15, 40), (0, 0.15, 3)):
            lit, empty = bench.charges(mu, events, rng), bench.charges(0, int(forced * events), rng)
            spectra[f"{name} {events} mu {mu} forced {forced}"] = bin_charges(
                np.r_[lit, empty], None
            )
        for offset in (0, 3, 6, 50):
            noise = rng.normal(offset, 1, events)
            spectra[f"pedestal {events} at {offset}"] = bin_charges(noise, None)
        spectra[f"dead {events}"] = bin_charges(peak_seeking(np.zeros(events), 1.0, rng), None)
    wrong = [name for name, spectrum in spectra.items() if fit_peak(spectrum).status == "ok"]
    print(*wrong, sep="\n", end="\n" * bool(wrong))
    card.check(f"Bright or unlit: ok, of {len(spectra)}", len(wrong), most=0)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--toys", type=int, default=25)
    parser.add_argument("--seed", type=int, default=2027)
    arguments = parser.parse_args()
    card, rng = Scorecard(), np.random.default_rng(arguments.seed)
    thresholds(card, arguments.toys, rng)
    detector(card, 10 * arguments.toys, rng)
    without_peak(card, rng)
    card.finish()


if __name__ == "__main__":
    main()
