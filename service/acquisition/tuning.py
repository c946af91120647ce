"""Homes in on the high voltage that gives a tube its target gain."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

from pydantic import BaseModel

from pmtbench.calib.errors import InputError
from pmtbench.calib.gain_curve import fit_gain_curve
from pmtbench.service.config.tube import TubeConfig

MOST_ROUNDS = 5
TOLERANCE = 0.01
_TYPICAL_EXPONENT = 8
_LONGEST_STRIDE = 1.15  # In voltage: about three times the gain.


class GainPoint(BaseModel):
    """A good fit, in electrons."""

    hv: float
    gain: float
    relative_error: float
    model: str


@dataclass(frozen=True)
class Tuning:
    """`volts` is where the tube should be in the next round, if there is one."""

    volts: float | None
    report: str
    is_verified: bool = False
    is_final: bool = True


def tune(tube: TubeConfig, target: float, points: Sequence[GainPoint]) -> Tuning:
    if not points:
        return Tuning(tube.hv, "no run gave a good gain. Check the tube, its cable and its gate")
    means = [_mean_at(hv, points) for hv in dict.fromkeys(point.hv for point in points)]
    best = min(means, key=lambda mean: abs(math.log(mean.gain / target)))
    found = f"gain {best.gain:.4g} (\N{PLUS-MINUS SIGN} {best.relative_error:.2%}) at {best.hv:g} V"
    miss = abs(best.gain / target - 1)
    if miss + 2 * best.relative_error <= TOLERANCE:
        return Tuning(best.hv, f"{found}; set hv = {best.hv:g} to keep it", is_verified=True)
    if miss <= best.relative_error:  # The voltage may well be right: gather more events there.
        advice = "too imprecise to verify. Give the plan more events"
        return Tuning(best.hv, f"{found}, {advice}", is_final=False)
    wanted = best.hv * math.pow(target / best.gain, 1 / _exponent(means))
    volts = round(min(wanted, best.hv * _LONGEST_STRIDE), 1)
    ceiling = tube.max_hv or best.hv
    if volts > ceiling:
        advice = f"the target needs about {wanted:.0f} V, above max_hv ({ceiling:g} V)"
        return Tuning(best.hv, f"{found}; {advice}")
    return Tuning(volts, f"{found} is the closest. Check that the gain is steady", is_final=False)


def _mean_at(hv: float, points: Sequence[GainPoint]) -> GainPoint:
    here = [point for point in points if point.hv == hv]
    weight = sum(point.relative_error**-2 for point in here)
    gain = sum(point.gain * point.relative_error**-2 for point in here) / weight
    return GainPoint(hv=hv, gain=gain, relative_error=weight**-0.5, model=here[0].model)


def _exponent(means: Sequence[GainPoint]) -> float:
    try:
        curve = fit_gain_curve(
            [mean.hv for mean in means],
            [mean.gain for mean in means],
            [mean.gain * mean.relative_error for mean in means],
        )
    except InputError:
        return _TYPICAL_EXPONENT
    return curve.exponent if curve.exponent_error < 1 else _TYPICAL_EXPONENT
