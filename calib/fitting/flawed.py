"""The fit that allows for a bench's flaws: free them all, and keep those that the data show.

A rigid fit has the model's own shape. The freest has a correction to it, and every flaw free.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from pmtbench.calib.fitting.blanks import pedestal_variables
from pmtbench.calib.fitting.clipping import clipped_runs
from pmtbench.calib.fitting.diagnostics import departures_from_poisson
from pmtbench.calib.fitting.minimise import confirm, cost_of, descend
from pmtbench.calib.fitting.problem import FitPoint, FitProblem, invert
from pmtbench.calib.fitting.search import ROUGHLY, Solution, is_hopeless, rival_distance, settle
from pmtbench.calib.flaws import GAUSSIAN, STEADY, Flashes
from pmtbench.calib.models.response import Variable

# The lower bounds lie below zero so that steady light is found without bias. The spreads matter
# only where the data can hardly tell, as in a short scan.
LIGHT_VARIABLES = (
    Variable("light_variance", 0.0, -0.02, 0.4, spread=0.1),
    Variable("light_skew", STEADY.light_skew, 0.0, 2.5, spread=0.7),
    Variable("missed_share", 0.0, -0.004, 0.5, spread=0.03),
)
# Each flaw's size, with the variables that mean nothing without it.
_FLAWS = {
    "light_variance": ("light_skew",),
    "missed_share": (),
    "tail_share": ("tail_excess", "tail_offset", "tail_weight"),
    "flatness": (),
}
_ABSENT = STEADY._asdict() | GAUSSIAN._asdict()
_FLAW_SIGMAS = 3.3  # One clean scan in 500 is given a flaw, at some cost in precision.
# A correction must lower the cost by this. By chance its ten or so free shares do so once in 1000.
_CORRECTION_EARNS = 30.0
# A run is clipped if it has under this share of the large charges that the fit expects.
_GROSS_SHORTFALL = 0.25  # at first, when a wrong shape or light could explain a milder one
_SHORTFALL = 0.65  # once shape and light are free
# Missed flashes look like unsteady light and are rarer, so they must fit better by this much cost.
_RARER = 4.0
_RANKED = 15.0  # of the cost: near enough to a minimum to see which fits are in the running
_OUTRUN = 200.0  # A fit that costs this much more than the freest will not catch up with it.
_MOST_CUTS = 3  # Each fit below a cut sees the level better; two nearly always settle it.
_WORTH_A_RECUT = 0.98  # of the bins: a cut that keeps more has hardly moved
_FIRST_STEPS = 4  # enough to see gross clipping, which would lead further steps astray
_STEPS = 25  # A fit that is going anywhere has arrived by then.


def solve_flawed(
    problems: Sequence[FitProblem], rough: FitPoint, *, is_scan: bool, known: Flashes = STEADY
) -> Solution:
    """`problems` are the plain ones, one for each model, and `rough` is a start for them.

    Only a scan, or a locked shape, can tell the light from the response. Otherwise the light
    stays Poisson. `known` is the light under which a locked shape was measured.
    """
    held = {} if is_scan else STEADY._asdict()
    if not (is_scan or problems[0].runs[0].survey.blank):
        held["tail_offset"] = 0.0  # A one-sided tail would pass for small signals.
    flaws = (*LIGHT_VARIABLES, *pedestal_variables(problems[0]))
    whole = replace(problems[0], flaws=flaws, held=held)
    first = descend(whole.resumed(rough), _RANKED, _FIRST_STEPS)
    if runs := clipped_runs(first, _GROSS_SHORTFALL):
        first = replace(whole, runs=runs).resumed(rough)
    elif is_hopeless(first):
        return settle([first])
    rigid = _each_model(problems, first)
    corrected = replace(rigid[0].problem, corrected=True)
    freest = _descend(rigid[0] if whole.locked else corrected.resumed(rigid[0]))
    for _ in range(_MOST_CUTS):
        if not (cut := _recut(freest, whole)):
            break
        freest = _descend(cut.resumed(freest))
    if whole.locked:
        best = confirm(descend(_least_changed_light(freest, known) if is_scan else freest))
        return Solution(best, best.precisions, None, best if is_scan else None)
    if freest.problem.runs is not rigid[0].problem.runs:
        runs = freest.problem.runs
        again = (replace(point.problem, runs=runs).at(point.x) for point in rigid)
        rigid = sorted((descend(point, _RANKED, _STEPS) for point in again), key=cost_of)
    return _simplest(rigid, freest)._replace(freest=freest if is_scan else None)


def _least_changed_light(freest: FitPoint, known: Flashes) -> FitPoint:
    """Keep what was known of the light unless the data object: it triples one run's precision."""

    def freeing(*names: str) -> FitPoint:
        held = {name: value for name, value in known._asdict().items() if name not in names}
        return _descend(replace(freest.problem, held=held).resumed(freest))

    enough = freest.value + _FLAW_SIGMAS**2
    if (unchanged := freeing()).value < enough:
        return unchanged
    unsteady, missing = freeing("light_variance", "light_skew"), freeing("missed_share")
    one = missing if missing.value < unsteady.value - _RARER else unsteady
    return one if one.value < enough else freest


def _simplest(rigid: Sequence[FitPoint], freest: FitPoint) -> Solution:
    """The fit without the correction and the flaws that the data do not ask for."""
    running = [_descend(point) for point in rigid if point.value < freest.value + _OUTRUN]
    running.sort(key=cost_of)
    if running and not _needs_correction(running[0], freest):
        absent = absent_flaws(running[0])
        solution = settle([_descend(_without(absent, point)) for point in running])
        return solution._replace(rival=solution.rival or rival_distance(rigid))
    point = _descend(_without(absent_flaws(freest), freest))
    # The model's shape and the correction trade off along a curved valley with a flat floor, where
    # the last hundredth of the cost would take many steps. So the shape rests, but not its error.
    problem = point.problem
    shape = {
        each.name: point.x[problem.places[each.name]] for each in problem.model.variables()[1:]
    }
    resting = replace(point, problem=replace(problem, held={**problem.held, **shape}))
    best = replace(confirm(descend(resting)), problem=problem)
    return Solution(best, best.precisions, rival_distance(rigid))


def _needs_correction(rigid: FitPoint, freest: FitPoint) -> bool:
    """Whether the correction fits far better, or may explain why the light seems not Poisson."""
    if rigid.value > freest.value + _CORRECTION_EARNS:
        return True
    is_held = "light_variance" in rigid.problem.held
    return is_held and any(
        abs(each.sigmas) > _FLAW_SIGMAS for each in departures_from_poisson(rigid)
    )


def absent_flaws(point: FitPoint) -> dict[str, float]:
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
        # A flaw's other variables are held, or their trade-off with its size would hide the flaw.
        varied[[problem.places[other] for others in _FLAWS.values() for other in others]] = False
        covariance = invert(point.information, varied)
        sigmas = {name: abs(x[at]) / covariance[at, at] ** 0.5 for name, at in present.items()}
        weakest = min(sigmas, key=sigmas.__getitem__)
        if sigmas[weakest] > _FLAW_SIGMAS:
            break
        place = present.pop(weakest)
        x -= covariance[place] * (x[place] / covariance[place, place])
        varied[place] = False
    shown = {*present, *(name for name in _FLAWS if problem.held.get(name))}
    absent = (name for size in _FLAWS if size not in shown for name in (size, *_FLAWS[size]))
    return {name: _ABSENT[name] for name in absent}


def _descend(point: FitPoint) -> FitPoint:
    return descend(point, ROUGHLY, _STEPS)


def _each_model(problems: Sequence[FitProblem], start: FitPoint) -> list[FitPoint]:
    """The minimum of `start`'s problem with each model in turn, the lowest first."""
    points = [start]
    for each in problems:
        same = each.model is points[-1].problem.model
        problem = replace(start.problem, model=each.model)
        points.append(descend(points[-1] if same else problem.resumed(points[-1]), _RANKED, _STEPS))
    return sorted(points[1:], key=cost_of)


def _recut(point: FitPoint, whole: FitProblem) -> FitProblem | None:
    """The problem with other cuts, if the fit, carried on over all bins, asks for them."""
    problem = point.problem
    uncut = point if problem.runs is whole.runs else replace(problem, runs=whole.runs).at(point.x)
    if not (runs := clipped_runs(uncut, _SHORTFALL)):
        return None if uncut is point else uncut.problem
    bins, before = (sum(run.counts.size for run in each) for each in (runs, problem.runs))
    return replace(problem, runs=runs) if bins < _WORTH_A_RECUT * before else None


def _without(absent: dict[str, float], point: FitPoint) -> FitPoint:
    if absent == _ABSENT:
        return replace(point.problem, flaws=(), held={}).resumed(point)
    return replace(point.problem, held={**point.problem.held, **absent}).resumed(point)
