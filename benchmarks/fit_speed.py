"""How long do fits take? All times are CPU times.  python -m benchmarks.fit_speed"""

import math
import time
from collections.abc import Callable, Iterable
from dataclasses import replace
from statistics import mean, median

import numpy as np
from iminuit import Minuit

from benchmarks.scorecard import Scorecard
from pmtbench.calib import Spectrum, fit, fit_joint
from pmtbench.calib.toys import R1408, R7081, SCAN_MUS


def published_recipe(spectrum: Spectrum) -> float:
    """The gain by the recipe of JINST 15 P03023, written plainly with numpy and iminuit."""
    x, counts = spectrum.centres, spectrum.counts
    step, events, filled = x[1] - x[0], counts.sum(), np.flatnonzero(counts)

    def chi2(model, where):
        return np.sum((counts[where] - model[where]) ** 2 / counts[where])

    def gaussian(q0, sigma0):
        return step * np.exp(-0.5 * ((x - q0) / sigma0) ** 2) / (sigma0 * math.sqrt(2 * math.pi))

    top = counts.argmax()
    near = filled[np.abs(filled - top) <= 4]
    pedestal = Minuit(
        lambda n, q0, sigma0: chi2(n * gaussian(q0, sigma0), near), events / 2, x[top], 3 * step
    )
    empty, q0, sigma0 = pedestal.migrad().values
    mu = -math.log(empty / events)
    gain = (counts @ x / events - q0) / mu

    def cost(norm, q0, sigma0, mu, lam, theta, alpha, w):
        q = step * (np.arange(2 * x.size) + 0.5)
        rate = lam * (1 + theta)
        polya = rate * np.exp(theta * np.log(rate * q) - rate * q - math.lgamma(1 + theta))
        single = step * (w * alpha * np.exp(-alpha * q) + (1 - w) * polya)
        half_step = np.exp(-1j * np.pi * np.fft.rfftfreq(q.size))
        light = np.exp(mu * (np.fft.rfft(single) * half_step - 1))
        return chi2(norm * np.fft.irfft(np.fft.rfft(gaussian(q0, sigma0), q.size) * light), filled)

    minuit = Minuit(cost, events, q0, abs(sigma0), mu, 1 / gain, 7, 2 / gain, 0.2)
    minuit.limits["theta", "w"] = (0, 56), (0, 0.6)
    minuit.limits["sigma0", "mu", "lam", "alpha"] = (1e-6, None)
    best = minuit.migrad().hesse().values
    return best["w"] / best["alpha"] + (1 - best["w"]) / best["lam"]


def milliseconds(work: Callable[..., object], cases: Iterable[object]) -> list[float]:
    times = []
    for case in cases:
        start = time.process_time()
        work(case)
        times.append(1000 * (time.process_time() - start))
    return times


def main() -> None:
    def scan(tube, events=250_000):
        return [tube.spectrum(mu, events, seed=seed) for seed, mu in enumerate(SCAN_MUS)]

    def named(spectrum):
        return fit(spectrum, "polya")

    card, spectra = Scorecard(), scan(R1408)
    blanks = [R1408.blank(seed=100 + seed) for seed in range(len(spectra))]
    named(spectra[0])

    ours = median(milliseconds(named, 10 * spectra))
    theirs = median(milliseconds(published_recipe, 2 * spectra))
    error = median(published_recipe(spectrum) / R1408.gain - 1 for spectrum in spectra)
    print(f"published recipe: {theirs:.1f} ms, median gain error {error:+.2%}")
    card.check("one 1000-bin fit, named model, median ms", ours, most=10)
    card.check("times faster than the published recipe", theirs / ours, least=10)

    joint = median(milliseconds(lambda runs: fit_joint(runs, blanks=blanks), 5 * [spectra]))
    card.check("joint fit of 15 runs with blanks, auto, s", joint / 1000, most=1)
    finer = median(milliseconds(named, 5 * scan(replace(R1408, bins=10_000))))
    card.check("cost of ten times the bins", finer / ours, most=15)

    for name, tube in (("R1408", R1408), ("R7081", R7081)):
        for events in (50_000, 250_000):
            auto = mean(milliseconds(fit, 4 * scan(tube, events)))
            card.check(f"auto fit, {name}, {events:,} events, mean ms", auto, most=18)
    card.finish()


if __name__ == "__main__":
    main()
