"""Named benches, and random ones. Charges are in nVs."""

import math
from dataclasses import replace
from typing import Any

import numpy as np

from pmtbench.calib.nature.bench import Bench, Flaws, Seed
from pmtbench.calib.nature.tubes import Cascade, CutGaussian, Exponential, Polya, Tube

R1408 = Bench(
    Tube(Polya(1 / 7.79, theta=5.1), weak=((0.41, Exponential(1 / 23)),)),
    pedestal=0.02199,
    pedestal_width=0.00562,
    axis=(-0.6395, 1.3605),
)
R1408_SOFT = replace(
    R1408, tube=replace(R1408.tube, weak=(*R1408.tube.weak, (0.20, Exponential(1 / 46))))
)
R7081 = Bench(
    Tube(CutGaussian(0.0292, width=0.0078), weak=((0.19, Exponential(1 / 65)),)),
    pedestal=0.001,
    pedestal_width=0.0028,
    axis=(-0.1, 0.5),
)
CASCADE = replace(R1408, tube=Tube(Cascade(0.0936)))
# As IceCube describes its tubes: 19 % of the photoelectrons have a mean of 0.03 of the peak.
ICECUBE = replace(
    R1408,
    tube=Tube(
        CutGaussian(0.125, width=0.036),
        weak=((0.19, Exponential(0.03 * 0.125)), (0.27, Exponential(0.5 * 0.125))),
    ),
)
BENCHES = {
    "R1408": R1408,
    "R1408-soft": R1408_SOFT,
    "R7081": R7081,
    "cascade": CASCADE,
    "icecube": ICECUBE,
}

# The chance that a random bench has each flaw, and its range. Plausible, not surveyed.
_FLAW_SIZES = {
    "light_spread": (0.5, 0.03, 0.30),
    "missed_flashes": (0.25, 0.001, 0.01),
    "late_pulses": (0.3, 0.005, 0.04),
    "afterpulses": (0.3, 0.002, 0.02),
    "dark_pulses": (0.7, 1e-4, 2e-3),  # 0.5 to 10 kHz in 200 ns.
    "pickup": (0.4, -0.03, 0.03),
    "tails": (0.3, 0.005, 0.05),
    "interference": (0.2, 0.5, 2.0),
    "wander": (0.3, 0.02, 0.15),
    "clip": (0.2, 4.0, 10.0),
}
_PEDESTAL_WIDTHS = (0.03, 0.3)  # In gains, drawn evenly in the logarithm.


def random_bench(seed: Seed) -> Bench:
    """A random tube, half the time a cascade, with a random mix of flaws.

    No tube is like `ICECUBE`, whose softest charges no spectrum can show.
    """
    rng = np.random.default_rng(seed)
    tube = _random_tube(rng, peak=rng.uniform(0.04, 0.2))
    sizes: dict[str, Any] = {
        name: rng.uniform(low, high)
        for name, (chance, low, high) in _FLAW_SIZES.items()
        if rng.random() < chance
    }
    if "light_spread" in sizes:
        sizes["light_law"] = str(rng.choice(["gamma", "lognormal", "gauss"]))
    if "tails" in sizes:
        sizes["tail_width"] = rng.uniform(2, 4)
    width = tube.gain * math.exp(rng.uniform(*np.log(_PEDESTAL_WIDTHS)))
    pedestal = tube.gain * rng.uniform(-0.5, 0.5)
    axis = (pedestal - tube.gain * rng.uniform(2, 5), pedestal + tube.gain * rng.uniform(12, 18))
    return Bench(tube, pedestal, width, axis, flaws=Flaws(**sizes))


def _random_tube(rng: np.random.Generator, peak: float) -> Tube:
    kind = rng.random()
    if kind < 0.5:
        return Tube(Cascade(peak, *rng.uniform((5, 0, 0, 3), (14, 0.35, 0.05, 5)).tolist()))
    weak = [(rng.uniform(0.1, 0.45), Exponential(peak * rng.uniform(0.25, 0.55)))]
    if rng.random() < 0.2:
        weak.append((rng.uniform(0.05, 0.2), Exponential(weak[0][1].mean / 2)))
    if kind < 0.75:
        return Tube(Polya(peak, theta=rng.uniform(4, 14)), tuple(weak))
    return Tube(CutGaussian(peak, width=peak * rng.uniform(0.25, 0.4)), tuple(weak))
