"""Finding the best model and its true minimum, and how far the gain can stray from it."""

import math
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from pmtbench.calib.fitting import diagnostics
from pmtbench.calib.fitting.minimise import confirm, descend
from pmtbench.calib.fitting.problem import Point, Problem
from pmtbench.calib.fitting.profile import Station, gain_precision, trace
from pmtbench.calib.models import Response
from pmtbench.calib.spectrum import Floats
from pmtbench.calib.survey import Guess

_ROUGHLY = 0.2  # of the cost: near enough to a minimum to compare it with another
_HOPELESS = 0.3  # No other minimum mends a misfit of this size.
_EXCLUDED = 20.0  # A fit that costs this much more than the best is out of the running.


class Solution(NamedTuple):
    best: Point
    precision: float  # of the gain, relative
    rivals: tuple[Point, ...]  # the other models' minima


def solve(problems: Sequence[Problem], start: Floats | None = None) -> Solution:
    """Fit each problem, which differ only in their model, and keep the likeliest."""
    minima = rough_minima(problems, start)
    if all(diagnostics.misfit(minima[0], i).size > _HOPELESS for i in range(len(minima[0].terms))):
        best = confirm(minima[0])
        return Solution(best, best.gain_precision, tuple(minima[1:]))
    # A misfit may mean that the true minimum lies beyond a high ridge.
    suspicious = diagnostics.total_misfit(minima[0]).noticeable
    ceiling = minima[0].value + _EXCLUDED
    stations: list[Station] = []
    for index, minimum in enumerate(minima):
        if minimum.value < ceiling or suspicious:
            stations += (found := trace(minimum, ceiling, to_the_bounds=suspicious))
            lowest = min(found, key=lambda station: station.value)
            if lowest.value < minimum.value - _ROUGHLY:
                minima[index] = min(minimum, descend(lowest.point, _ROUGHLY), key=_cost)
    best, *rivals = sorted(minima, key=_cost)
    best = confirm(descend(best))
    return Solution(best, gain_precision(best, stations), tuple(rivals))


def rough_minima(problems: Sequence[Problem], start: Floats | None = None) -> list[Point]:
    """Each problem's minimum, the lowest first. Only a single run can do without a `start`."""
    first = problems[0]
    if start is None:
        start = _start(first, first.runs[0].survey.guesses[0], first.locked or first.model())
    points = [descend(first.at(start), _ROUGHLY)]
    points += [descend(other.at(points[0].x), _ROUGHLY) for other in problems[1:]]
    if _may_be_false(min(points, key=_cost)):
        points = [_retry(point) for point in points]
    return sorted(points, key=_cost)


def _cost(point: Point) -> float:
    return point.value if math.isfinite(point.value) else math.inf


def _start(problem: Problem, guess: Guess, shape: Response) -> Floats:
    (run,) = problem.runs
    response = shape.scaled(guess.gain / run.unit / shape.gain)
    return np.concatenate((response.coordinates, run.start(guess)))


def _may_be_false(point: Point) -> bool:
    if not point.converged or diagnostics.resting_on_bounds(point).keys() - {"tail"}:
        return True
    runs = range(len(point.terms))
    return any(diagnostics.misfit(point, index).poor for index in runs) or not any(
        diagnostics.valley(point, index) for index in runs
    )


def _retry(point: Point) -> Point:
    """The lowest minimum reached from any start."""
    others = (
        descend(point.problem.at(start), _ROUGHLY, steps=30) for start in _other_starts(point)
    )
    return min(point, *others, key=_cost)


def _other_starts(point: Point) -> Iterator[Floats]:
    problem = point.problem
    shape = problem.locked or problem.model()
    if len(problem.runs) == 1:
        yield from (_start(problem, guess, shape) for guess in problem.runs[0].survey.guesses[1:])
    response = shape.scaled(point.response.gain / shape.gain)
    yield np.concatenate((response.coordinates, point.x[problem.shared :]))
