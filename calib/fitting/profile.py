"""The cost traced along a response's tail length, the others refitted.

Small charges can pass for pedestal, and a long tail for a wide peak. So the cost often has two
minima along this variable, or a long flat floor, and the covariance shows neither.
"""

from typing import NamedTuple

import numpy as np

from pmtbench.calib.fitting.minimise import descend, newton_step
from pmtbench.calib.fitting.problem import FitPoint, invert
from pmtbench.calib.spectrum import Floats

_STRIDE = 0.33  # in ln(tail): about six strides span its range
# At each stop a parabola predicts how far the cost would fall if the other variables were refitted.
_TRUSTED = 4.0  # A predicted fall up to this is believed.
_DOUBT = 0.1  # A larger one may be off by this share. It is refitted if that could matter.
_REFIT_STEPS = 3  # The stop before was near, so a few will do.
_PLAUSIBLE = 11.0  # The truth costs this much more than the minimum once in a thousand fits.


class ProfileStop(NamedTuple):
    """The best fit at one tail length: a `point` near it, the `step` from there, and its cost."""

    point: FitPoint
    step: Floats
    value: float


def trace(minimum: FitPoint, ceiling: float, *, to_the_bounds: bool) -> list[ProfileStop]:
    """Walk both ways from `minimum`. A cost above `ceiling` is rough, and normally ends a walk."""
    tail = _tail_index(minimum)
    stops = [ProfileStop(minimum, np.zeros(minimum.x.size), minimum.value)]
    plausible = min(minimum.value + _PLAUSIBLE, ceiling)
    if tail is None:
        return stops
    for direction, bound in zip((-1, 1), minimum.problem.bounds, strict=True):
        # A cost that is implausible after one stride lies in a narrow well, with no low ridge near.
        point, limit = minimum, plausible
        while (room := direction * (bound[tail] - point.x[tail])) > _STRIDE / 4:
            stride = direction * (room if room < 1.25 * _STRIDE else _STRIDE)
            point = point.problem.at(point.x + newton_step(point, held=(tail, stride)))
            stop = _stop(point, tail)
            fall = point.value - stop.value
            if to_the_bounds:
                is_rough = fall > max(_TRUSTED, stop.value - ceiling)
            else:
                is_rough = fall > _TRUSTED and stop.value - _DOUBT * fall < plausible
            if is_rough:
                point = descend(point, tolerance=_TRUSTED, steps=_REFIT_STEPS, held=tail)
                stop = _stop(point, tail)
            stops.append(stop)
            if not (stop.value < limit or to_the_bounds):
                break
            limit = ceiling
    return stops


def precisions(best: FitPoint, stops: list[ProfileStop]) -> Floats:
    """The relative errors that put every plausible fit within as many sigmas as a parabola would.

    So for a parabolic cost these are the point's own `precisions`.
    """
    if (tail := _tail_index(best)) is None:
        return best.precisions
    # The covariance is believed only as far as the next stop.
    held, believed = _variances_at_known_tail(best, tail), _STRIDE**2 / best.covariance[tail, tail]
    errors: Floats = np.sqrt(held + (best.precisions**2 - held) * min(believed, 1))
    for point, step, value in stops:
        is_best = point.problem is best.problem and abs(point.x[tail] - best.x[tail]) < _STRIDE / 8
        if not is_best and (spare := _PLAUSIBLE - max(value - best.value, 0)) > 0:
            there = point.figures + point.figure_slopes @ step
            around = np.sqrt(spare * _variances_at_known_tail(point, tail))
            errors = np.maximum(errors, (abs(there - best.figures) + around) / _PLAUSIBLE**0.5)
    return errors


def _tail_index(point: FitPoint) -> int | None:
    """None if there is no tail to trace. A correction is free enough to cover both minima."""
    problem = point.problem
    return None if problem.locked or problem.corrected else problem.places.get("tail")


def _stop(point: FitPoint, tail: int) -> ProfileStop:
    step = newton_step(point, held=(tail, 0.0))
    return ProfileStop(point, step, point.value - point.promised_by(step))


def _variances_at_known_tail(point: FitPoint, tail: int) -> Floats:
    varied = np.less(*point.problem.bounds)
    varied[tail] = False
    return point.variances(invert(point.information, varied))
