"""Finding the best model and its true minimum, and how far the gain can stray from it."""

import math
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from pmtbench.calib.fitting import diagnostics
from pmtbench.calib.fitting.minimise import confirm, descend
from pmtbench.calib.fitting.problem import Point, Problem
from pmtbench.calib.survey import Guess
from pmtbench.calib.models import Response
from pmtbench.calib.spectrum import Floats

_ROUGHLY = 0.05  # of the cost: near enough to a minimum to compare it with another
_PARABOLIC = 0.15  # With every shape variable known this well, the covariance tells the truth.
_PROBE_SIGMAS = 3.0
_EXCLUDED = 25.0  # A model that costs this much more is out of the running.


class Solution(NamedTuple):
    best: Point
    precision: float  # of the gain, relative
    rivals: tuple[Point, ...]  # the other models' minima


def solve(problems: Sequence[Problem], start: Floats | None = None) -> Solution:
    """Fit each problem, which differ only in their model, and keep the likeliest."""
    best, *rivals = rough_minima(problems, start)
    best = descend(best)
    probes = _probe(best)
    if (lowest := min(probes, key=_cost, default=best)).value < best.value - _ROUGHLY:
        probes.append(best)
        best = descend(lowest)
        probes += _probe(best)
    best = confirm(best)
    return Solution(best, _envelope(best, probes, rivals), tuple(rivals))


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
    if not point.converged or diagnostics.resting_on_bounds(point):
        return True
    runs = range(len(point.terms))
    return any(diagnostics.misfit(point, index).poor for index in runs) or not any(
        diagnostics.peak_to_valley(point, index) for index in runs
    )


def _retry(point: Point) -> Point:
    """The lowest minimum reached from any start."""
    others = (descend(point.moved_to(start), _ROUGHLY, steps=30) for start in _other_starts(point))
    return min(point, *others, key=_cost)


def _other_starts(point: Point) -> Iterator[Floats]:
    problem = point.problem
    shape = problem.locked or problem.model()
    if len(problem.runs) == 1:
        yield from (_start(problem, guess, shape) for guess in problem.runs[0].survey.guesses[1:])
    # Halfway to either bound of the shape, at the present gain.
    for bound in problem.bounds:
        coordinates = (shape.coordinates + bound[: problem.shared]) / 2
        coordinates[1:2] = shape.coordinates[1:2]
        other = problem.model.at(coordinates)
        other = other.scaled(point.response.gain / other.gain)
        yield np.concatenate((other.coordinates, point.x[problem.shared :]))


def _probe(best: Point) -> list[Point]:
    """Points on the gain's profile, some sigmas either side, where it may not be a parabola."""
    problem = best.problem
    if best.covariance.diagonal()[: problem.shared].max() < _PARABOLIC**2:
        return []
    probes = []
    for pull in np.array([-_PROBE_SIGMAS, _PROBE_SIGMAS]) / best.gain_precision:
        pulled = descend(best.pulled(pull), tolerance=0.2, steps=12)
        probes.append(pulled.pulled(0.0))
    return probes


def _envelope(best: Point, probes: Sequence[Point], rivals: Sequence[Point]) -> float:
    """The least relative error that puts no known point more sigmas away than its cost does."""

    def distance(point: Point) -> float:
        return abs(math.log(point.response.gain / best.response.gain))

    known = [(distance(point), point.value - best.value) for point in probes]
    for rival in rivals:
        if (handicap := rival.value - best.value) < _EXCLUDED:
            reach = distance(rival) + _PROBE_SIGMAS * rival.gain_precision
            known.append((reach, handicap + _PROBE_SIGMAS**2))
    return max([best.gain_precision, *(far / math.sqrt(max(cost, 1)) for far, cost in known)])
