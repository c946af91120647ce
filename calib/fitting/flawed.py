"""The fit of a bench that is not the model: free every flaw, and keep those that the data show."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from pmtbench.calib.fitting.blanks import pedestal_variables
from pmtbench.calib.fitting.clipping import clipped_runs
from pmtbench.calib.fitting.minimise import confirm, descend
from pmtbench.calib.fitting.problem import Point, Problem, invert
from pmtbench.calib.fitting.search import (
    ROUGHLY,
    Solution,
    cost_of,
    is_hopeless,
    rival_distance,
    settle,
)
from pmtbench.calib.flaws import GAUSSIAN, STEADY
from pmtbench.calib.models.response import Variable

# The lower bounds lie below zero so that steady light is found without bias. The spreads matter
# only where the data cannot tell, as when all runs are equally bright.
LIGHT_VARIABLES = (
    Variable("light_variance", 0.0, -0.02, 0.4, spread=0.1),
    Variable("light_skew", STEADY.light_skew, 0.0, 2.5, spread=0.7),
    Variable("missed_share", 0.0, -0.004, 0.5, spread=0.03),
)
# Each flaw's size, with the variables that mean nothing without it.
_FLAWS = {
    "light_variance": ("light_skew",),
    "missed_share": (),
    "tail_share": ("tail_excess", "tail_offset"),
    "flatness": (),
}
_ABSENT = STEADY._asdict() | GAUSSIAN._asdict()
_SIGMAS = 3.3  # One clean scan in 500 is given a flaw, at some cost in precision.
_CORRECTION_EARNS = 30.0  # of the cost: chance gives its ten or so free shares this once in 1000
_GROSS_SHORTFALL = 0.25  # of the largest charges: no wrong shape or light explains that
_SHORTFALL = 0.65  # the same, once shape and light are free
_MOST_CUTS = 3
_STEPS = 25  # A fit that is going anywhere has arrived by then.


def solve_flawed(problems: Sequence[Problem], rough: Point, *, is_scan: bool) -> Solution:
    """`problems` are the plain ones, one for each model, and `rough` is a start for them.

    Only a scan, or a locked shape, can tell the light from the response. Otherwise the light
    stays Poisson, and the pedestal may leave its gaussian shape only if a blank shows it.
    """
    whole = problems[0]
    held = {} if is_scan else STEADY._asdict()
    if not (is_scan or whole.runs[0].survey.blank):
        held |= GAUSSIAN._asdict()
    flaws = (*LIGHT_VARIABLES, *pedestal_variables(whole))
    whole = replace(whole, flaws=flaws, held=held)
    first = descend(whole.resumed(rough), tolerance=30, steps=6)
    if runs := clipped_runs(first, _GROSS_SHORTFALL):
        first = replace(whole, runs=runs).resumed(rough)
    elif is_hopeless(first):
        return settle([first])
    rigid = _each_model(problems, first)
    freest = _freed(rigid[0])
    for _ in range(_MOST_CUTS):
        if not (cut := _cut_lower(freest, whole)):
            break
        freest, rigid = _descend(cut.resumed(freest)), []
    if whole.locked:
        best = confirm(descend(freest))
        return Solution(best, best.gain_precision, None, best if is_scan else None)
    rigid = rigid or _each_model(problems, replace(freest.problem, corrected=False).resumed(freest))
    if rigid[0].value - freest.value > _CORRECTION_EARNS:
        best = confirm(descend(_without(absent_flaws(freest), freest)))
        solution = Solution(best, best.gain_precision, rival_distance(rigid))
    else:
        absent = absent_flaws(rigid[0])
        solution = settle([_descend(_without(absent, point)) for point in rigid])
    return solution._replace(freest=freest if is_scan else None)


def absent_flaws(point: Point) -> dict[str, float]:
    """The variables of the flaws that the data do not show, with their values on a clean bench.

    Unsteady light and missed flashes look much alike, so the weakest goes first, and the others
    are judged again without it.
    """
    problem = point.problem
    if not problem.flaws:
        return dict(_ABSENT)
    varied, x = np.less(*problem.bounds), point.x.copy()
    present = {name: problem.places[name] for name in _FLAWS if name not in problem.held}
    while present:
        # A share and its width can trade off, which says nothing against the two together.
        varied[[problem.places[other] for others in _FLAWS.values() for other in others]] = False
        covariance = invert(point.information, varied)
        sigmas = {name: abs(x[at]) / covariance[at, at] ** 0.5 for name, at in present.items()}
        weakest = min(sigmas, key=sigmas.__getitem__)
        if sigmas[weakest] > _SIGMAS:
            break
        place = present.pop(weakest)
        x -= covariance[place] * (x[place] / covariance[place, place])
        varied[place] = False
    absent = (name for size in _FLAWS if size not in present for name in (size, *_FLAWS[size]))
    return {name: _ABSENT[name] for name in absent}


def _descend(point: Point) -> Point:
    return descend(point, ROUGHLY, _STEPS)


def _each_model(problems: Sequence[Problem], start: Point) -> list[Point]:
    """The minimum of `start`'s problem with each model in turn, the lowest first."""
    points = [start]
    for each in problems:
        same = each.model is points[-1].problem.model
        problem = replace(start.problem, model=each.model)
        points.append(_descend(points[-1] if same else problem.resumed(points[-1])))
    return sorted(points[1:], key=cost_of)


def _freed(point: Point) -> Point:
    if point.problem.locked:
        return point
    return _descend(replace(point.problem, corrected=True).resumed(point))


def _cut_lower(point: Point, whole: Problem) -> Problem | None:
    """The problem with fewer bins, if the fit, carried on over all of them, shows clipping."""
    problem = point.problem
    uncut = point if problem.runs is whole.runs else replace(problem, runs=whole.runs).at(point.x)
    if not (runs := clipped_runs(uncut, _SHORTFALL)):
        return None
    bins, before = (sum(run.counts.size for run in each) for each in (runs, problem.runs))
    # A cut that hardly moves is not worth another fit.
    return replace(problem, runs=runs) if bins < 0.98 * before else None


def _without(absent: dict[str, float], point: Point) -> Point:
    if absent == _ABSENT:
        return replace(point.problem, flaws=(), held={}).resumed(point)
    return replace(point.problem, held=absent).resumed(point)
