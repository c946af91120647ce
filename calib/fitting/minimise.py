"""Minimisers: Fisher scoring gets to the minimum quickly, and Minuit has the last word on it."""

import math
from collections.abc import Callable
from dataclasses import replace

import numpy as np
from iminuit import Minuit  # type: ignore[import-untyped]

from pmtbench.calib.fitting.problem import FitPoint, identity, invert, solve_linear
from pmtbench.calib.spectrum import Floats

MOST_STEPS = 60  # A sound fit takes about ten, so this only ends one that is lost.
_CONVERGED = 1e-3  # of the cost: within a thirtieth of the errors
_LONGEST_STEP = 0.7  # in any coordinate: a factor of two
# A step that gains this share of the promised fall in cost lessens the damping, or raises it.
_GOOD_STEP, _POOR_STEP = 0.5, 0.2
_STIFFER = 10  # A step back to a valley's floor is damped this much more, to keep it short.
_MOST_SOLVES = 4  # Each stops one more variable on its bound. `FitProblem.at` clips any others.
_MIGRAD_CALLS = 60  # It starts at the minimum, so needing more means that it was none.
_MIGRAD_TOLERANCE = 5.0  # Minuit's `tol`: content with 0.01 of the cost left, a tenth of the errors
_MINOS_CALLS = 500  # This bounds the time spent on a cost too flat to give an interval.


def descend(
    point: FitPoint, tolerance: float = _CONVERGED, steps: int = MOST_STEPS, held: int | None = None
) -> FitPoint:
    """Damped Fisher scoring within the bounds, until the cost can fall by under `tolerance`.

    The variable at the place `held` stays as it is.
    """
    damping, fixed = 0.0, None if held is None else (held, 0.0)
    for _ in range(steps):
        step = newton_step(point, damping, fixed)
        promised = point.promised_by(step)
        if promised < -tolerance:  # Several bounds bent the step. A shorter one meets fewer.
            damping = 10 * (damping + 1)
            continue
        if not promised >= tolerance:
            return replace(point, converged=promised < tolerance)
        length = min(1.0, _LONGEST_STEP / max(map(abs, step.tolist())))
        trial, hoped = point.problem.at(point.x + length * step), promised * length * (2 - length)
        if point.problem.is_flexible and trial.value > point.value - _POOR_STEP * hoped:
            # A step along a curved valley climbs its wall. A short one leads back to the floor.
            back = newton_step(trial, max(damping, promised / float(step @ step)) * _STIFFER, fixed)
            if trial.value - trial.promised_by(back) < point.value:
                trial = min(trial, trial.problem.at(trial.x + back), key=cost_of)
        gained = (point.value - trial.value) / hoped
        if gained > 0:
            point = trial
        if gained > _GOOD_STEP:
            damping /= 5
        elif not gained > _POOR_STEP:
            damping = max(4 * damping, 0.5 * promised / float(step @ step))
    return point


def cost_of(point: FitPoint) -> float:
    """For sorting: a cost that is not a number comes last."""
    return point.value if math.isfinite(point.value) else math.inf


def newton_step(
    point: FitPoint, damping: float = 0.0, held: tuple[int, float] | None = None
) -> Floats:
    """The step to the minimum of a parabolic cost. A variable that would cross a bound stops on it.

    `held` is the place of one variable, and the step that it must take.
    """
    unit = identity(point.x.size)
    matrix, wanted = point.information + (1 + damping) * unit, point.score.copy()
    dictated = dict.fromkeys(point.pressed, 0.0)
    if held:
        dictated[held[0]] = held[1]
    x, ranges = point.x.tolist(), point.problem.ranges
    for _ in range(_MOST_SOLVES):
        for index, length in dictated.items():
            matrix[index], wanted[index] = unit[index], length
        step = solve_linear(matrix, wanted)
        crossings = []
        for index, length in enumerate(step.tolist()):
            room = ranges[index][length > 0] - x[index]
            if abs(length) > abs(room) and index not in dictated:
                crossings.append((room / length, index, room))
        if not crossings:
            break
        _, first, step[first] = min(crossings)
        dictated[first] = step[first]
    return step


def confirm(point: FitPoint) -> FitPoint:
    """Run Migrad from `point`, in variables that make the covariance there the identity."""
    problem = point.problem
    low, high = problem.bounds
    inside = (low < point.x) & (point.x < high)
    axes = np.linalg.cholesky(invert(point.information, inside)[np.ix_(inside, inside)])
    basis = np.zeros((point.x.size, len(axes)))
    basis[inside] = axes
    visit = _remembering(lambda z: problem.at(point.x + basis @ z), len(axes), point)

    def gradient(z: Floats) -> Floats:
        here = visit(z)
        return np.asarray(-2 * (here.score * (here.x == point.x + basis @ z)) @ basis)

    minuit = Minuit(
        lambda z: visit(z).value - point.value,
        np.zeros(len(axes)),
        grad=gradient,
        g2=lambda z: np.full(len(axes), 2.0),
    )
    minuit.errors, minuit.strategy, minuit.tol = 1.0, 0, _MIGRAD_TOLERANCE
    minuit.migrad(_MIGRAD_CALLS, iterate=1)
    return replace(visit(np.array(minuit.values)), converged=minuit.valid)


def minos_interval(point: FitPoint) -> tuple[float, float] | None:
    """The gains at which the profiled cost has risen by one, as ratios to the best gain."""
    problem, errors = point.problem, np.sqrt(point.covariance.diagonal())
    errors[0] = point.gain_precision
    varied = (errors > 0) & point.free
    varied[0] = True
    axes = np.diag(errors[varied])
    limits = ((np.array(problem.bounds) - point.x)[:, varied] / errors[varied]).T
    if problem.is_flexible:
        # So many correlated variables need axes along their valleys, which no box can bound.
        varied &= (problem.bounds[0] < point.x) & (point.x < problem.bounds[1])
        varied[1 : len(problem.model.variables())] &= not problem.corrected
        change = np.vstack((point.gain_slopes, identity(varied.size)[1:]))[varied]
        axes = np.linalg.cholesky(change @ invert(point.information, varied) @ change.T)
        limits = np.tile((-np.inf, np.inf), (len(axes), 1))

    def evaluate(z: Floats) -> FitPoint:
        """The first variable is ln(gain), in place of ln(scale)."""
        x = point.x.copy()
        x[varied] += axes @ z
        shape = problem.response_at(np.append(point.x[0], x[1:]))
        x[0] -= math.log(shape.gain / point.response.gain)
        return problem.at(x)

    visit = _remembering(evaluate, int(varied.sum()), point)

    def gradient(z: Floats) -> Floats:
        here = visit(z)
        score = here.score - here.score[0] * here.gain_slopes
        score[0] = here.score[0]
        return np.asarray(-2 * score[varied] @ axes)

    minuit = Minuit(lambda z: visit(z).value, np.zeros(int(varied.sum())), grad=gradient)
    minuit.errors = 0.3
    minuit.limits = limits
    if not minuit.migrad(_MINOS_CALLS).valid:
        return None
    found = minuit.minos(0, ncall=_MINOS_CALLS).merrors[0]
    if not found.is_valid:
        return None
    below, above = (math.exp(axes[0, 0] * (found.min + end)) for end in (found.lower, found.upper))
    return below, above


def _remembering(
    evaluate: Callable[[Floats], FitPoint], size: int, origin: FitPoint
) -> Callable[[Floats], FitPoint]:
    """Minuit asks for a value and its gradient apart, and both come from one evaluation."""
    zero = np.zeros(size).tobytes()
    seen = {zero: origin}

    def visit(z: Floats) -> FitPoint:
        key = np.asarray(z, dtype=np.float64).tobytes()
        if key not in seen:
            if len(seen) > 4:
                del seen[next(iter(seen))]
            seen[key] = evaluate(z)
        return seen[key]

    return visit
