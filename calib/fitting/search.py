"""Finding the best model and its true minimum, and how far the gain can stray from it."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from pmtbench.calib.fitting import diagnostics
from pmtbench.calib.fitting.minimise import confirm, cost_of, descend
from pmtbench.calib.fitting.problem import FitPoint, FitProblem
from pmtbench.calib.fitting.profile import ProfileStop, precisions, trace
from pmtbench.calib.guesses import Guess
from pmtbench.calib.spectrum import Floats

ROUGHLY = 0.2  # of the cost: near enough to a minimum to compare it with another
_HOPELESS = 0.3  # No other minimum mends a misfit of this size.
_EXCLUDED = 20.0  # A fit that costs this much more than the best is out of the running.
_RETRY_STEPS = 30  # Further starts are many and seldom better, so each gets fewer steps.


class Solution(NamedTuple):
    best: FitPoint
    precisions: Floats  # of its figures, relative
    rival: float | None  # how far the other model's gain lies from the best one's, relative
    freest: FitPoint | None = None  # the fit with every flaw free, where the light was measured


def solve(problems: Sequence[FitProblem], start: Floats | None = None) -> Solution:
    """Fit each problem, which differ only in their model, and keep the likeliest."""
    return settle(rough_minima(problems, start))


def settle(minima: Sequence[FitPoint]) -> Solution:
    """Find the true minimum near each model's rough one, and keep the likeliest."""
    minima = sorted(minima, key=cost_of)
    if is_hopeless(minima[0]):
        best = confirm(minima[0])
        return Solution(best, best.precisions, rival_distance(minima))
    # A misfit may mean that the true minimum lies beyond a high ridge.
    suspicious = diagnostics.total_misfit(minima[0]).noticeable
    ceiling = minima[0].value + _EXCLUDED
    stops: list[ProfileStop] = []
    for index, minimum in enumerate(minima):
        if minimum.value < ceiling or suspicious:
            stops += (found := trace(minimum, ceiling, to_the_bounds=suspicious))
            lowest = min(found, key=lambda stop: stop.value)
            if lowest.value < minimum.value - ROUGHLY:
                minima[index] = min(minimum, descend(lowest.point, ROUGHLY), key=cost_of)
    best, *rivals = sorted(minima, key=cost_of)
    best = confirm(descend(best))
    return Solution(best, precisions(best, stops), rival_distance([best, *rivals]))


def is_hopeless(point: FitPoint) -> bool:
    return all(diagnostics.misfit(point, i).size > _HOPELESS for i in range(len(point.terms)))


def rival_distance(minima: Sequence[FitPoint]) -> float | None:
    """How far the other gains lie from the first one, at most and relative to it."""
    best, *others = (point.response.gain for point in minima)
    return max((abs(gain / best - 1) for gain in others), default=None)


def rough_minima(problems: Sequence[FitProblem], start: Floats | None = None) -> list[FitPoint]:
    """Each problem's minimum, the lowest first. Only a single run can do without a `start`."""
    first = problems[0]
    if start is None:
        start = start_from(first, first.runs[0].survey.guesses[0])
    points = [descend(first.at(start), ROUGHLY)]
    points += [descend(other.at(points[0].x), ROUGHLY) for other in problems[1:]]
    if _may_be_false(min(points, key=cost_of)):
        points = [_retry(point) for point in points]
    return sorted(points, key=cost_of)


def start_from(problem: FitProblem, guess: Guess) -> Floats:
    (run,), shape = problem.runs, problem.locked or problem.model()
    response = shape.scaled(guess.gain / run.unit / shape.gain)
    return np.concatenate((response.coordinates, run.start(guess)))


def _may_be_false(point: FitPoint) -> bool:
    """Whether a minimum looks wrong enough to try other starts."""
    if not point.converged or diagnostics.resting_on_bounds(point).keys() - {"tail"}:
        return True
    runs = range(len(point.terms))
    return any(diagnostics.misfit(point, index).poor for index in runs) or not any(
        diagnostics.valley(point, index) for index in runs
    )


def _retry(point: FitPoint) -> FitPoint:
    """The lowest minimum reached from any start."""
    others = (
        descend(point.problem.at(start), ROUGHLY, _RETRY_STEPS) for start in _other_starts(point)
    )
    return min(point, *others, key=cost_of)


def _other_starts(point: FitPoint) -> Iterator[Floats]:
    problem = point.problem
    shape = problem.locked or problem.model()
    if len(problem.runs) == 1:
        yield from (start_from(problem, guess) for guess in problem.runs[0].survey.guesses[1:])
    response = shape.scaled(point.response.gain / shape.gain)
    yield np.concatenate((response.coordinates, point.x[problem.shared :]))
