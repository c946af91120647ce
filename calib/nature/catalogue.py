"""Named benches, and random ones. Charges are in nVs."""

import math
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from pmtbench.calib.errors import InputError
from pmtbench.calib.nature.bench import Seed, ToyBench, TrueFlaws
from pmtbench.calib.nature.tubes import (
    CascadeCharges,
    ExponentialCharges,
    GaussianCharges,
    PolyaCharges,
    TrueResponse,
)

_R1408 = {"lambda": 7.79, "theta": 5.1, "alpha": 23.0, "w": 0.41}
TUBE_PARAMETERS = {
    "R1408": _R1408,
    "R1408-soft": _R1408 | {"alpha2": 46.0, "w2": 0.20},
    "R7081": {"Q": 0.0292, "sigma": 0.0078, "alpha": 65.0, "w": 0.19},
    "cascade": {"gain": 0.0936, "first_gain": 6.0, "backscattered": 0.30, "skipping": 0.03},
    # After IceCube's tubes: 19 % of the photoelectrons have a mean of 0.03 of the peak.
    "icecube": {"Q": 0.125, "sigma": 0.036, "alpha": 16.0, "w": 0.27, "alpha2": 267.0, "w2": 0.19},
}
_SHARES = ("w", "w2", "backscattered", "skipping")


def tube_of(parameters: Mapping[str, float]) -> TrueResponse:
    """From the parameters that the literature uses, named as in `TUBE_PARAMETERS`."""
    for name, value in parameters.items():
        if value < 0 or (value == 0 and name not in (*_SHARES, "theta")):
            raise InputError(f"{name} must be above zero, got {value:g}")
    if sum(parameters.get(name, 0) for name in _SHARES) >= 1:
        shares = " and ".join(name for name in _SHARES if name in parameters)
        raise InputError(f"{shares} must stay below 1 in all")
    if "first_gain" in parameters:
        names = ("gain", "first_gain", "backscattered", "skipping")
        mean, first_gain, backscattered, skipping = (parameters[name] for name in names)
        return TrueResponse(CascadeCharges(mean, first_gain, backscattered, skipping))
    weak = tuple(
        (parameters[share], ExponentialCharges(1 / parameters[rate]))
        for share, rate in (("w", "alpha"), ("w2", "alpha2"))
        if share in parameters
    )
    if "lambda" in parameters:
        return TrueResponse(PolyaCharges(1 / parameters["lambda"], parameters["theta"]), weak)
    return TrueResponse(GaussianCharges(parameters["Q"], parameters["sigma"]), weak)


TUBES = {name: tube_of(parameters) for name, parameters in TUBE_PARAMETERS.items()}
R1408 = ToyBench(TUBES["R1408"], pedestal=0.02199, pedestal_width=0.00562, axis=(-0.6395, 1.3605))
R7081 = ToyBench(TUBES["R7081"], pedestal=0.001, pedestal_width=0.0028, axis=(-0.1, 0.5))
CASCADE = replace(R1408, tube=TUBES["cascade"])
ICECUBE = replace(R1408, tube=TUBES["icecube"])
BENCHES = {
    "R1408": R1408,
    "R1408-soft": replace(R1408, tube=TUBES["R1408-soft"]),
    "R7081": R7081,
    "cascade": CASCADE,
    "icecube": ICECUBE,
}

# The chance that a random bench has each flaw, and its range. These are plausible, not measured.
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


def random_bench(seed: Seed) -> ToyBench:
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
    return ToyBench(tube, pedestal, width, axis, flaws=TrueFlaws(**sizes))


def _random_tube(rng: np.random.Generator, peak: float) -> TrueResponse:
    kind = rng.random()
    if kind < 0.5:
        return TrueResponse(
            CascadeCharges(peak, *rng.uniform((5, 0, 0, 3), (14, 0.35, 0.05, 5)).tolist())
        )
    weak = [(rng.uniform(0.1, 0.45), ExponentialCharges(peak * rng.uniform(0.25, 0.55)))]
    if rng.random() < 0.2:
        weak.append((rng.uniform(0.05, 0.2), ExponentialCharges(weak[0][1].mean / 2)))
    if kind < 0.75:
        return TrueResponse(PolyaCharges(peak, theta=rng.uniform(4, 14)), tuple(weak))
    return TrueResponse(GaussianCharges(peak, width=peak * rng.uniform(0.25, 0.4)), tuple(weak))
