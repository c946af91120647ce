"""Homes in on the high voltage that gives a tube its target gain."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

from pydantic import BaseModel

from pmtbench.calib.errors import InputError
from pmtbench.calib.gain_curve import fit_gain_curve
from pmtbench.service.config.tube import TubeConfig

MOST_ROUNDS = 5  # After the listed voltages. It bounds the time spent on an unsteady tube.
TOLERANCE = 0.01  # Of the target. A gain is verified if it is within this even two errors further.
# Gain grows as a power of the voltage, about 0.7 a dynode. This guess and its error serve until
# the exponent has been measured to `_USABLE_EXPONENT_ERROR`.
_TYPICAL_EXPONENT, _EXPONENT_DOUBT = 8, 2
_USABLE_EXPONENT_ERROR = 1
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
    exponent = _exponent(means)
    estimates = [_estimate_at(mean.hv, means, exponent) for mean in means]
    best = min(estimates, key=lambda estimate: abs(math.log(estimate.gain / target)))
    found = f"gain {best.gain:.4g} (\N{PLUS-MINUS SIGN} {best.relative_error:.2%}) at {best.hv:g} V"
    miss = abs(best.gain / target - 1)
    if miss + 2 * best.relative_error <= TOLERANCE:
        return Tuning(best.hv, f"{found}; set hv = {best.hv:g} to keep it", is_verified=True)
    if miss <= best.relative_error:  # The voltage may well be right: gather more events there.
        advice = "too imprecise to verify. Give the plan more events"
        return Tuning(best.hv, f"{found}, {advice}", is_final=False)
    wanted = _volts_for(target, best, exponent)
    volts, ceiling = _stride(best.hv, wanted), tube.max_hv or best.hv
    if volts > ceiling and len(means) == 1:  # The exponent is a guess: a steep tube may still do.
        volts = _stride(best.hv, _volts_for(target, best, exponent + 2 * _EXPONENT_DOUBT))
    if volts > ceiling:
        advice = f"the target needs about {wanted:.0f} V, above max_hv ({ceiling:g} V)"
        return Tuning(best.hv, f"{found}; {advice}")
    return Tuning(volts, f"{found} is the closest. Check that the gain is steady", is_final=False)


def _volts_for(target: float, known: GainPoint, exponent: float) -> float:
    return known.hv * math.pow(target / known.gain, 1 / exponent)


def _stride(hv: float, wanted: float) -> float:
    return round(min(wanted, hv * _LONGEST_STRIDE), 1)


def _mean_at(hv: float, points: Sequence[GainPoint]) -> GainPoint:
    return _weighted_mean([point for point in points if point.hv == hv])


def _estimate_at(hv: float, means: Sequence[GainPoint], exponent: float) -> GainPoint:
    """The gain at `hv` from all voltages, so that the luckiest round cannot verify itself."""
    return _weighted_mean([_moved_to(hv, mean, exponent) for mean in means])


def _moved_to(hv: float, point: GainPoint, exponent: float) -> GainPoint:
    gain = point.gain * math.pow(hv / point.hv, exponent)
    error = math.hypot(point.relative_error, _EXPONENT_DOUBT * math.log(hv / point.hv))
    return GainPoint(hv=hv, gain=gain, relative_error=error, model=point.model)


def _weighted_mean(points: Sequence[GainPoint]) -> GainPoint:
    weight = sum(point.relative_error**-2 for point in points)
    gain = sum(point.gain * point.relative_error**-2 for point in points) / weight
    return points[0].model_copy(update={"gain": gain, "relative_error": weight**-0.5})


def _exponent(means: Sequence[GainPoint]) -> float:
    try:
        curve = fit_gain_curve(
            [mean.hv for mean in means],
            [mean.gain for mean in means],
            [mean.gain * mean.relative_error for mean in means],
        )
    except InputError:
        return _TYPICAL_EXPONENT
    return curve.exponent if curve.exponent_error < _USABLE_EXPONENT_ERROR else _TYPICAL_EXPONENT
