"""Measurements of a finished fit. What to make of them is for the verdict."""

import math
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from scipy.special import chdtrc

from pmtbench.calib.fitting.problem import Point, invert, poisson_cost
from pmtbench.calib.fitting.run import LN_MU, LN_TRIGGERS, OWN_VARIABLES, STRAYS, light_at
from pmtbench.calib.spectrum import Floats

LARGEST_MISFIT = 0.04
_CHANCE = 1e-4  # Anything likelier than this is taken for a fluctuation.
_HINT = 0.01  # Anything less likely is worth a second look, and a wider error.
_GROUPS = 40
_FEWEST_EXPECTED = 5.0
_OUT_OF_REACH = 0.01  # expected events in a bin
_SHALLOWEST_VALLEY = 1.01


class ChiSquare(NamedTuple):
    value: float
    ndf: int

    @property
    def reduced(self) -> float:
        return self.value / self.ndf

    @property
    def p_value(self) -> float:
        return float(chdtrc(self.ndf, self.value))

    @property
    def significant(self) -> bool:
        return not self.p_value > _CHANCE

    @property
    def noticeable(self) -> bool:
        return not self.p_value > _HINT


class Misfit(NamedTuple):
    fine: ChiSquare  # in the fitted bins
    coarse: ChiSquare  # in a few wide groups, where a smooth misfit stands out
    size: float  # the rms relative deviation that chance does not explain
    strays: float

    @property
    def poor(self) -> bool:
        return (self.fine.significant or self.coarse.significant) and self.size > LARGEST_MISFIT


class Departure(NamedTuple):
    """What freeing one more variable would do, to first order."""

    kind: str
    size: float
    sigmas: float
    gain_change: float


def lit_events(point: Point, index: int) -> float:
    own = point.own(index)
    return math.exp(own[LN_TRIGGERS]) * -math.expm1(-math.exp(own[LN_MU]))


def empty_events(point: Point, index: int) -> float:
    own = point.own(index)
    return math.exp(own[LN_TRIGGERS] - math.exp(own[LN_MU]))


@lru_cache(maxsize=32)
def misfit(point: Point, index: int) -> Misfit:
    problem = point.problem
    counts, expected = problem.runs[index].counts, point.terms[index].expected
    stray = point.own(index)[STRAYS] * problem.runs[index].flat
    reached = expected > 2 * stray + _OUT_OF_REACH
    unexplained = max(stray.sum(), counts[~reached].sum())
    low, high = problem.bounds
    fitted = OWN_VARIABLES - 1 + int((low < high)[: problem.shared].sum()) // len(problem.runs)

    def pooled(progress: Floats) -> ChiSquare:
        """The deviance, with the bins pooled between whole numbers of `progress`."""
        whole = np.minimum(progress.cumsum() - progress, max(progress.sum() - 1, 0)).astype(int)
        starts = np.flatnonzero(np.diff(whole, prepend=-1))
        value, _ = poisson_cost(*np.add.reduceat(compared, starts, axis=1))
        return ChiSquare(value, max(starts.size - fitted, 1))

    # Stray events need not lie flat, so where only they can be, they are counted and not compared.
    compared = np.array([counts, expected])[:, reached if reached.any() else slice(None)]
    usable, roots = np.minimum(compared[1] / _FEWEST_EXPECTED, 1), np.sqrt(compared[1])
    fine, coarse = pooled(usable), pooled(np.minimum(usable, roots * (_GROUPS / roots.sum())))
    excess = max(each.value - each.ndf if each.significant else 0 for each in (fine, coarse))
    size = math.sqrt(excess / lit_events(point, index))
    if problem.cost == "chi2":
        value = float(point.terms[index].weights @ (counts - expected) ** 2)
        fine = ChiSquare(value, max(int(np.count_nonzero(counts)) - fitted, 1))
    return Misfit(fine, coarse, size, float(unexplained))


def total_misfit(point: Point) -> ChiSquare:
    parts = [misfit(point, index).coarse for index in range(len(point.terms))]
    return ChiSquare(sum(part.value for part in parts), sum(part.ndf for part in parts))


class Valley(NamedTuple):
    """The heights on either side of it, over its own."""

    pedestal_ratio: float
    peak_ratio: float


@lru_cache(maxsize=32)
def valley(point: Point, index: int) -> Valley | None:
    """In the fitted spectrum; None where none parts the pedestal from the photoelectrons."""
    edges = point.problem.runs[index].grid.edges
    heights = point.terms[index].expected / np.diff(edges)
    before, after = np.maximum.accumulate(heights), np.maximum.accumulate(heights[::-1])[::-1]
    pedestal = light_at(point.own(index)).pedestal
    peak = pedestal + point.response.main.moments()[0]
    between = (edges[1:] > pedestal) & (edges[:-1] < peak)
    depth = np.minimum(before, after) / heights * between
    floor = depth.argmax()
    if not depth[floor] > _SHALLOWEST_VALLEY:
        return None
    return Valley(float(before[floor] / heights[floor]), float(after[floor] / heights[floor]))


def resting_on_bounds(point: Point) -> dict[str, float]:
    """The response's variables that are at a bound, each with the sigmas that press it there."""
    problem = point.problem
    low, high = problem.bounds
    resting = (low < high) & ((point.x <= low) | (point.x >= high))
    pressed = {}
    for index in np.flatnonzero(resting[: problem.shared]):
        varied = (low < point.x) & (point.x < high)
        varied[index] = True
        error = math.sqrt(invert(point.information, varied)[index, index])
        pressed[problem.model.variables()[index].name] = abs(float(point.score[index])) * error
    return pressed


def departures_from_poisson(point: Point) -> list[Departure]:
    """Score tests for a surplus of empty triggers, and for light that flickers."""
    problem, shared = point.problem, point.problem.shared
    score, information, coupling = np.zeros(2), np.zeros(2), np.zeros((2, point.x.size))
    for index, (run, term) in enumerate(zip(problem.runs, point.terms, strict=True)):
        rows = run.departures(point.response, point.own(index))
        weighted = rows * term.weights
        score += weighted @ (run.counts - term.expected)
        information += (weighted * rows).sum(axis=1)
        overlap = weighted @ term.jacobian.T
        coupling[:, :shared] += overlap[:, :shared]
        coupling[:, problem.own(index)] = overlap[:, shared:]
    absorbed = coupling @ invert(point.information, point.free)
    information = np.maximum(information - (absorbed * coupling).sum(axis=1), 0) + 1
    size = (score - absorbed @ point.score) / information
    sigmas, changes = size * np.sqrt(information), -size * (absorbed @ point.gain_slopes)
    return list(map(Departure, ("empty triggers", "flicker"), size, sigmas, changes))


class Agreement(NamedTuple):
    """How well the runs of a joint fit agree on one response."""

    offsets: Floats  # each run's own gain, relative to the shared one
    offset_test: ChiSquare
    scatter: float  # the rms of the offsets that chance does not explain
    shape_test: ChiSquare  # against a shape that changes in step with mu
    shape_drift: float  # the change of gain that goes with it, over the range of mu


def agreement(point: Point) -> Agreement:
    shared = point.problem.shared
    scores, informations = map(np.array, zip(*_reduced_to_response(point), strict=True))
    weights = informations[:, 0, 0] + 1
    offsets = scores[:, 0] / weights
    offset_test = ChiSquare(float(weights @ offsets**2), len(offsets) - 1)
    scatter = math.sqrt(max(offset_test.value - offset_test.ndf, 0) / weights.sum())

    mus = np.array([light_at(point.own(index)).mu for index in range(len(offsets))])
    levers, varied = mus - mus.mean(), point.free[:shared]
    coupling = np.tensordot(levers, informations, 1)
    absorbed = coupling @ invert(informations.sum(axis=0), varied)
    score = levers @ scores - absorbed @ scores.sum(axis=0)
    slopes = invert(np.tensordot(levers**2, informations, 1) - absorbed @ coupling, varied) @ score
    shape_test = ChiSquare(float(score @ slopes), max(int(varied.sum()), 1))
    drift = float(point.gain_slopes[:shared] @ slopes * np.ptp(mus))
    return Agreement(offsets, offset_test, scatter, shape_test, drift)


def _reduced_to_response(point: Point) -> list[tuple[Floats, Floats]]:
    """Each run's score and information for the response, its own variables refitted."""
    shared, free, reduced = point.problem.shared, point.free, []
    for index, term in enumerate(point.terms):
        own = invert(term.information[shared:, shared:], free[point.problem.own(index)])
        absorbed = term.information[:shared, shared:] @ own
        score = term.score[:shared] - absorbed @ term.score[shared:]
        information = term.information[:shared] - absorbed @ term.information[shared:]
        reduced.append((score, information[:, :shared]))
    return reduced
