"""The cost traced along a response's tail length, the others refitted.

Small charges can pass for pedestal, and a long tail for a wide peak. So the cost often has two
minima along this variable, or a long flat floor, and the covariance shows neither.
"""

from typing import NamedTuple

import numpy as np

from pmtbench.calib.fitting.minimise import descend, newton_step
from pmtbench.calib.fitting.problem import Point, invert
from pmtbench.calib.spectrum import Floats

_STRIDE = 0.33  # in ln(tail)
_TRUSTED = 4.0  # The most cost that is extrapolated away without a look.
_DOUBT = 0.1  # of a larger fall, which is looked at only if that could make the fit plausible
_PLAUSIBLE = 11.0  # The truth costs this much more than the minimum once in a thousand fits.


class ProfilePoint(NamedTuple):
    """The best fit at one tail length: a `point` near it, the `step` from there, and its cost."""

    point: Point
    step: Floats
    value: float


def trace(minimum: Point, ceiling: float, *, to_the_bounds: bool) -> list[ProfilePoint]:
    """Walk both ways from `minimum`. A cost above `ceiling` is rough, and normally ends a walk."""
    tail = _tail_index(minimum)
    stations = [ProfilePoint(minimum, np.zeros(minimum.x.size), minimum.value)]
    plausible = min(minimum.value + _PLAUSIBLE, ceiling)
    if tail is None:
        return stations
    for direction, bound in zip((-1, 1), minimum.problem.bounds, strict=True):
        # A cost that is implausible after one stride lies in a narrow well, with no low ridge near.
        point, limit = minimum, plausible
        while (room := direction * (bound[tail] - point.x[tail])) > _STRIDE / 4:
            stride = direction * (room if room < 1.25 * _STRIDE else _STRIDE)
            point = point.problem.at(point.x + newton_step(point, held=(tail, stride)))
            station = _station(point, tail)
            fall = point.value - station.value
            if to_the_bounds:
                is_rough = fall > max(_TRUSTED, station.value - ceiling)
            else:
                is_rough = fall > _TRUSTED and station.value - _DOUBT * fall < plausible
            if is_rough:
                point = descend(point, tolerance=_TRUSTED, steps=3, held=tail)
                station = _station(point, tail)
            stations.append(station)
            if not (station.value < limit or to_the_bounds):
                break
            limit = ceiling
    return stations


def precisions(best: Point, stations: list[ProfilePoint]) -> Floats:
    """The relative errors that put every plausible fit within as many sigmas as a parabola would.

    So for a parabolic cost these are the point's own `precisions`.
    """
    if (tail := _tail_index(best)) is None:
        return best.precisions
    # The covariance is believed only as far as the next station.
    held, believed = _variances_at_known_tail(best, tail), _STRIDE**2 / best.covariance[tail, tail]
    errors: Floats = np.sqrt(held + (best.precisions**2 - held) * min(believed, 1))
    for point, step, value in stations:
        is_best = point.problem is best.problem and abs(point.x[tail] - best.x[tail]) < _STRIDE / 8
        if not is_best and (spare := _PLAUSIBLE - max(value - best.value, 0)) > 0:
            there = point.figures + point.figure_slopes @ step
            around = np.sqrt(spare * _variances_at_known_tail(point, tail))
            errors = np.maximum(errors, (abs(there - best.figures) + around) / _PLAUSIBLE**0.5)
    return errors


def _tail_index(point: Point) -> int | None:
    """A correction spans the minima along the tail by itself."""
    problem = point.problem
    return None if problem.locked or problem.corrected else problem.places.get("tail")


def _station(point: Point, tail: int) -> ProfilePoint:
    step = newton_step(point, held=(tail, 0.0))
    return ProfilePoint(point, step, point.value - point.promised_by(step))


def _variances_at_known_tail(point: Point, tail: int) -> Floats:
    varied = np.less(*point.problem.bounds)
    varied[tail] = False
    return point.variances(invert(point.information, varied))
