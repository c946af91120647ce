"""Is the verdict honest on tubes nobody tuned for?  python -m benchmarks.random_tubes"""

import argparse
import math
from collections import Counter
from typing import NamedTuple

import numpy as np

from benchmarks.fit_accuracy import cramer_rao
from benchmarks.scorecard import Scorecard
from pmtbench.calib import FitResult, Spectrum, fit
from pmtbench.calib.convolution import Light, fourier, reach
from pmtbench.calib.models.builtin import Polya, Smirnov
from pmtbench.calib.reasons import LOOSEST_GAIN
from pmtbench.calib.toys import R1408, R1408_SOFT, R7081, ToyTube

VISIBLE_VALLEY = 1.1  # the true spectrum's peak over its valley
# Of the gain. Wider pedestals hide small charges: the gain is then often unknown to 10 %.
USUAL_PEDESTAL = 0.2


class Case(NamedTuple):
    tube: ToyTube
    mu: float
    events: int
    spectrum: Spectrum

    @property
    def has_valley(self) -> bool:
        tube = self.tube
        edges = tube.pedestal + tube.gain * np.linspace(0, 5, 501)
        light = Light(self.mu, tube.pedestal, tube.pedestal_width)
        heights = fourier(tube.response, light, edges)[0]
        before, after = np.maximum.accumulate(heights), np.maximum.accumulate(heights[::-1])[::-1]
        return bool((np.minimum(before, after) > VISIBLE_VALLEY * heights + 1e-9).any())

    def sigmas_wrong(self, result: FitResult) -> float:
        return abs(result.gain - self.tube.gain) / result.gain_error


def random_case(seed: int) -> Case:
    rng = np.random.default_rng(seed)

    def log_uniform(low: float, high: float) -> float:
        return math.exp(rng.uniform(math.log(low), math.log(high)))

    response = (Polya, Smirnov)[seed % 2](
        scale=log_uniform(1e-12, 1e4),
        width=rng.uniform(0.2, 0.5),
        tail=rng.uniform(0.15, 0.7),
        w=rng.uniform(0.05, 0.5),
    )
    mu, events = log_uniform(0.1, 5), round(log_uniform(1e4, 1e6))
    width = response.gain * log_uniform(0.03, 0.3)
    pedestal = response.gain * rng.uniform(-1, 3)
    step = width / log_uniform(0.5, 30)
    low = pedestal - width * rng.uniform(5, 30)
    high = pedestal + (reach(response, Light(mu, 0, width))) * rng.uniform(0.7, 1.3)
    bins = math.ceil((high - low) / step)
    tube = ToyTube(response, pedestal, width, (low, low + bins * step), bins, unit=None)
    spectrum = tube.spectrum(mu, events, seed=rng).scaled(rng.choice([-1, 1]), None)
    return Case(tube, mu, events, spectrum)


def self_triggered(seed: int) -> Spectrum:
    """Only the charges above a threshold, which is sharp or blurred: no pedestal is left."""
    rng = np.random.default_rng([seed, 1])
    tube = (R1408, R7081, R1408_SOFT)[seed % 4] if seed % 4 < 3 else random_case(seed).tube
    mu, events = 0.1 * 30 ** rng.random(), round(10 ** rng.uniform(4, 5.7))
    charges = (tube.charges(mu, events, seed=rng) - tube.pedestal) / tube.gain
    threshold = max(rng.uniform(0.1, 1), 3 * tube.pedestal_width / tube.gain)
    seen = charges > threshold * rng.normal(1, rng.choice([0, 0.03, 0.1, 0.2]), events)
    bins = round(10 ** rng.uniform(2, 3.3))
    counts, edges = np.histogram(charges[seen], bins, (-rng.uniform(1, 2), 14))
    return Spectrum(edges, counts)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--tubes", type=int, default=2000)
    parser.add_argument("--seed", type=int, default=100_000)
    options = parser.parse_args()

    statuses, reasons, pulls, usual, noisy, doubted = Counter(), Counter(), [], [], [], []
    limits = []
    seeds = range(options.seed, options.seed + options.tubes)
    for seed in seeds:
        case = random_case(seed)
        result = fit(case.spectrum)
        statuses[result.status] += 1
        reasons.update(reason.partition(":")[0] for reason in result.reasons)
        if result.status == "ok":
            pulls.append(case.sigmas_wrong(result))
        if 0.3 <= case.mu <= 3 and case.has_valley:
            wide = case.tube.pedestal_width > USUAL_PEDESTAL * case.tube.gain
            (noisy if wide else usual).append(result.status == "ok")
            limits.append(cramer_rao(case.tube, case.mu, case.events))
            if result.status == "suspect":
                doubted.append(result.gain / case.tube.gain - 1)

    print(f"{options.tubes} tubes, no crash: {dict(statuses)}\nreasons: {dict(reasons)}")
    print(f"ok and within 1 sigma: {np.mean(np.less(pulls, 1)):.1%} of {len(pulls)}")
    card = Scorecard()
    wrong = 100 * np.count_nonzero(np.greater(pulls, 4)) / options.tubes
    card.check("ok yet more than 4 sigma wrong, %", wrong, most=0.5)
    name = f"with a valley and mu 0.3 to 3: % of {len(usual + noisy)} ok"
    card.check(name, 100 * np.mean(usual + noisy), least=95)
    print(f"  pedestal width 0.03 to 0.2 of the gain: {np.mean(usual):.1%} of {len(usual)} ok")
    print(f"  pedestal width 0.2 to 0.3 of the gain: {np.mean(noisy):.1%} of {len(noisy)} ok")
    hopeless = 1 - np.mean(np.less_equal(limits, LOOSEST_GAIN))
    print(f"  Cramer-Rao limit above {LOOSEST_GAIN:.0%}, with the model known: {hopeless:.1%}")
    rms = np.mean(np.square(doubted)) ** 0.5
    print(f"  the {len(doubted)} suspect gains are off by {rms:.1%} rms")
    passed = np.mean([fit(self_triggered(seed)).status == "ok" for seed in seeds])
    card.check("cut by a threshold yet ok, %", 100 * passed, most=0.5)
    card.finish()


if __name__ == "__main__":
    main()
