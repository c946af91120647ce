"""The cost traced along a response's tail length, the others refitted.

Small charges can pass for pedestal, and a long tail for a wide peak. So the cost often has two
minima along this variable, or a long flat floor, and the covariance shows neither.
"""

import math
from typing import NamedTuple

import numpy as np

from pmtbench.calib.fitting.minimise import descend, newton_step
from pmtbench.calib.fitting.problem import Point, invert
from pmtbench.calib.spectrum import Floats

_STRIDE = 0.33  # in ln(tail)
_TRUSTED = 4.0  # The most cost that is extrapolated away without a look.
_PLAUSIBLE = 11.0  # The truth costs this much more than the minimum once in a thousand fits.


class Station(NamedTuple):
    """The best fit at one tail length: a `point` near it, the `step` from there, and its cost."""

    point: Point
    step: Floats
    value: float


def trace(minimum: Point, ceiling: float, *, to_the_bounds: bool) -> list[Station]:
    """Walk both ways from `minimum`. A cost above `ceiling` is rough, and normally ends a walk."""
    tail = _tail_index(minimum)
    stations = [Station(minimum, np.zeros(minimum.x.size), minimum.value)]
    if tail is None:
        return stations
    for direction, bound in zip((-1, 1), minimum.problem.bounds, strict=True):
        point = minimum
        while (room := direction * (bound[tail] - point.x[tail])) > _STRIDE / 4:
            stride = direction * (room if room < 1.25 * _STRIDE else _STRIDE)
            point = point.problem.at(point.x + newton_step(point, held=(tail, stride)))
            station = _station(point, tail)
            if point.value - station.value > max(_TRUSTED, station.value - ceiling):
                point = descend(point, tolerance=_TRUSTED, steps=3, held=tail)
                station = _station(point, tail)
            stations.append(station)
            if not (station.value < ceiling or to_the_bounds):
                break
    return stations


def gain_precision(best: Point, stations: list[Station]) -> float:
    """The relative error that puts every plausible fit within as many sigmas as a parabola would.

    So for a parabolic cost this is the error from the covariance.
    """
    variance = best.gain_precision**2
    if (tail := _tail_index(best)) is not None:
        # The covariance is believed only as far as the next station.
        held = _precision_at_known_tail(best) ** 2
        variance = held + (variance - held) * min(_STRIDE**2 / best.covariance[tail, tail], 1)
    ln_gain, precision = math.log(best.response.gain), math.sqrt(variance)
    for station in stations:
        if (spare := _PLAUSIBLE - max(station.value - best.value, 0)) > 0:
            point = station.point
            there = math.log(point.response.gain) + float(point.gain_slopes @ station.step)
            furthest = abs(there - ln_gain) + _precision_at_known_tail(point) * math.sqrt(spare)
            precision = max(precision, furthest / math.sqrt(_PLAUSIBLE))
    return precision


def _tail_index(point: Point) -> int | None:
    """A correction spans the minima along the tail by itself."""
    problem = point.problem
    return None if problem.locked or problem.corrected else problem.places.get("tail")


def _station(point: Point, tail: int) -> Station:
    step = newton_step(point, held=(tail, 0.0))
    return Station(point, step, point.value - point.promised_by(step))


def _precision_at_known_tail(point: Point) -> float:
    varied = np.less(*point.problem.bounds)
    if (tail := _tail_index(point)) is not None:
        varied[tail] = False
    return math.sqrt(abs(point.gain_slopes @ invert(point.information, varied) @ point.gain_slopes))
