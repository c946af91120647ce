"""Bias, spread and coverage on the reference tube.  python -m benchmarks.fit_accuracy"""

import argparse

import numpy as np

from benchmarks.scorecard import Scorecard
from pmtbench.calib import fit, fit_joint, occupancy
from pmtbench.calib.convolution import Light, fourier
from pmtbench.calib.toys import R1408, R1408_SOFT, SCAN_MUS, ToyTube

EVENTS = 250_000


def cramer_rao(tube: ToyTube, mu: float, events: int = EVENTS) -> float:
    """The least relative spread that an unbiased fit of all eight parameters can have."""

    def expected(x):
        light = Light(x[4], x[5] * tube.pedestal_width, x[6] * tube.pedestal_width)
        return x[7] * events * fourier(tube.response.at(x[:4]), light, tube.edges)[0]

    truth = np.array([*tube.response.coordinates, mu, tube.pedestal / tube.pedestal_width, 1, 1])
    moved, counts = truth + 1e-6 * np.eye(truth.size), expected(truth)
    used = counts > 1e-3
    jacobian = np.array([(expected(x) - counts)[used] for x in moved]) / 1e-6
    slopes = np.array([tube.response.at(x[:4]).gain / tube.gain - 1 for x in moved]) / 1e-6
    return float(slopes @ np.linalg.solve(jacobian / counts[used] @ jacobian.T, slopes)) ** 0.5


def percent_off(results, tube: ToyTube) -> np.ndarray:
    return 100 * (np.array([result.gain for result in results]) / tube.gain - 1)


def single_runs(card: Scorecard, rng: np.random.Generator, toys: int) -> None:
    for mu in (0.5, 1, 2, 3):
        results = [fit(R1408.spectrum(mu, seed=rng)) for _ in range(toys)]
        off, limit = percent_off(results, R1408), 100 * cramer_rao(R1408, mu)
        covered = np.mean([abs(each.gain - R1408.gain) < each.gain_error for each in results])
        ok = np.mean([each.status == "ok" for each in results])
        print(f"mu {mu}: {toys} toys, spread {off.std():.3f} %, Cramer-Rao limit {limit:.3f} %")
        card.check(
            f"  bias, % (+- {off.std() / toys**0.5:.3f})", off.mean(), least=-0.05, most=0.05
        )
        card.check("  spread over the limit", off.std() / limit, most=1.1)
        card.check("  1-sigma coverage, %", 100 * covered, least=65, most=72)
        card.check("  ok, %", 100 * ok, least=99.5)


def scans(card: Scorecard, rng: np.random.Generator, toys: int) -> None:
    results = [fit_joint([R1408.spectrum(mu, seed=rng) for mu in SCAN_MUS]) for _ in range(toys)]
    off, ok = percent_off(results, R1408), sum(result.status == "ok" for result in results)
    print(f"joint scan: {toys} toys, {ok} ok, bias {off.mean():+.3f} %")
    card.check("  spread, %", off.std(), most=0.18)  # Measuring the flaws too has its price.
    locked = [fit(R1408.spectrum(1, seed=rng), shape=R1408.response) for _ in range(2 * toys)]
    spread = percent_off(locked, R1408).std()
    card.check("locked shape, mu 1: spread, % (0.22 expected)", spread, least=0.18, most=0.26)


def known_biases(card: Scorecard, rng: np.random.Generator, toys: int) -> None:
    cases = ((R1408, 0.1, 2.5), (R1408, 0.2, 2.9), (R1408, 0.5, 4.0), (R1408_SOFT, 0.2, 5.6))
    for tube, fraction, known in cases:
        pairs = ((tube.spectrum(1, seed=rng), tube.blank(seed=rng)) for _ in range(toys))
        off = percent_off([occupancy(*pair, fraction) for pair in pairs], tube)
        name = f"occupancy, {tube.response.name}, f {fraction}: bias, % (rms {off.std():.1f})"
        card.check(name, off.mean(), least=known - 0.5, most=known + 0.5)
    soft = [fit(R1408_SOFT.spectrum(1, seed=rng), "polya") for _ in range(toys)]
    bias = percent_off(soft, R1408_SOFT).mean()
    card.check("polya fit of soft-component toys: bias, %", bias, least=-1, most=1)
    chi2 = [fit(R1408.spectrum(1, seed=rng), "polya", cost="chi2") for _ in range(toys)]
    bias = percent_off(chi2, R1408).mean()
    card.check("published chi-square: bias, % (-0.4 expected)", bias, least=-0.6, most=-0.2)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--toys", type=int, default=1000)
    parser.add_argument("--seed", type=int, default=1)
    options = parser.parse_args()
    card, rng = Scorecard(), np.random.default_rng(options.seed)
    single_runs(card, rng, options.toys)
    scans(card, rng, options.toys // 10)
    known_biases(card, rng, options.toys // 4)
    card.finish()


if __name__ == "__main__":
    main()
