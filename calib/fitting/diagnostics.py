"""Measurements of a finished fit. What to make of them is for the verdict."""

import math
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from scipy.special import chdtrc

from pmtbench.calib.convolution import PEDESTAL_REACH, FourierGrid, Light
from pmtbench.calib.fitting.problem import FitPoint, invert, poisson_cost
from pmtbench.calib.fitting.run import (
    LN_MU,
    LN_TRIGGERS,
    OWN_VARIABLES,
    STRAYS,
    PreparedRun,
    light_at,
)
from pmtbench.calib.flaws import PedestalShape
from pmtbench.calib.models import Response
from pmtbench.calib.models.response import peak_of
from pmtbench.calib.occupancy import DEFAULT_FRACTION, OccupancyGain, estimate
from pmtbench.calib.reasons import CHANCE, NoGainError
from pmtbench.calib.spectrum import Floats

LARGEST_MISFIT = 0.04  # Good measured spectra, with chi2/ndf up to 2, stay under this.
_HINT = 0.01  # Anything less likely is worth a second look, and a wider error.
_GROUPS = 40  # a few to each photoelectron peak
_FEWEST_EXPECTED = 5.0  # in a bin, for its deviance to be a chi-square
_OUT_OF_REACH = 0.01  # expected events: a bin with fewer can hold only strays
_SHALLOWEST_VALLEY = 1.01  # Anything flatter is a shoulder.
_STANDARD_MU = 0.1  # Data sheets quote peak-to-valley here: brighter light fills the valley.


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
        return not self.p_value > CHANCE

    @property
    def noticeable(self) -> bool:
        return not self.p_value > _HINT


class Misfit(NamedTuple):
    fine: ChiSquare  # in the fitted bins
    coarse: ChiSquare  # in a few wide groups, where a smooth misfit stands out
    size: float  # the rms relative deviation that chance does not explain
    strays: float  # the events that the spectrum's model does not explain

    @property
    def poor(self) -> bool:
        return (self.fine.significant or self.coarse.significant) and self.size > LARGEST_MISFIT


class Departure(NamedTuple):
    """What freeing one more variable would do, to first order."""

    kind: str
    size: float
    error: float
    gain_slope: float  # of ln(gain), by `size`

    @property
    def sigmas(self) -> float:
        return self.size / self.error

    @property
    def gain_change(self) -> float:
        return self.size * self.gain_slope


def lit_events(point: FitPoint, index: int) -> float:
    return math.exp(point.own(index)[LN_TRIGGERS]) - empty_events(point, index)


def empty_events(point: FitPoint, index: int) -> float:
    own = point.own(index)
    return math.exp(own[LN_TRIGGERS]) * point.flaws.flashes.empty_share(math.exp(own[LN_MU]))


@lru_cache(maxsize=32)
def misfit(point: FitPoint, index: int) -> Misfit:
    """How far the fit misses one run."""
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
        starts = np.concatenate(([True], whole[1:] != whole[:-1])).nonzero()[0]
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


def misfit_at_pedestal(point: FitPoint, index: int) -> float:
    """The share of a run's deviance that lies in or below its pedestal."""
    run, light = point.problem.runs[index], light_at(point.own(index))
    counts, expected = run.counts, point.terms[index].expected
    near = run.grid.edges[:-1] < light.pedestal + 3 * light.pedestal_width
    return poisson_cost(counts[near], expected[near])[0] / poisson_cost(counts, expected)[0]


def total_misfit(point: FitPoint) -> ChiSquare:
    parts = [misfit(point, index).coarse for index in range(len(point.terms))]
    return ChiSquare(sum(part.value for part in parts), sum(part.ndf for part in parts))


def counted(run: PreparedRun) -> OccupancyGain | None:
    """What the occupancy method makes of a run that has a blank."""
    assert run.survey.blank
    try:
        return estimate(run.survey.spectrum, run.survey.blank, DEFAULT_FRACTION)
    except NoGainError:
        return None


class Valley(NamedTuple):
    """The heights of the pedestal and of the peak, over that of the valley between them."""

    pedestal_ratio: float
    peak_ratio: float


@lru_cache(maxsize=32)
def valley(point: FitPoint, index: int) -> Valley | None:
    """The valley of the fitted spectrum, if one parts the pedestal from the photoelectrons."""
    edges = point.problem.runs[index].grid.edges
    heights = point.terms[index].expected / np.diff(edges)
    pedestal = light_at(point.own(index)).pedestal
    return _valley(edges, heights, pedestal, pedestal + peak_of(point.response))


def peak_to_valley(response: Response, pedestal_width: float, shape: PedestalShape) -> float | None:
    """The ratio in the spectrum that steady light of _STANDARD_MU would give."""
    peak = peak_of(response)
    step = peak / 40  # A valley is several times wider, however narrow the pedestal.
    edges = step * np.arange(-4.0, 61.0)
    light = Light(_STANDARD_MU, 0.0, max(pedestal_width, step / 2))
    grid = FourierGrid(edges, -PEDESTAL_REACH * light.pedestal_width, 6 * peak)
    k = grid.frequencies(light.pedestal_width * shape.gaussian_part)
    signal = np.exp(light.mu * (response.transform(k) - 1))
    heights = grid.integrate(signal * grid.pedestal_transform(k, light, shape))
    found = _valley(edges, np.maximum(heights, 1e-12), 0.0, peak)
    return found and found.peak_ratio


def _valley(edges: Floats, heights: Floats, pedestal: float, peak: float) -> Valley | None:
    before, after = np.maximum.accumulate(heights), np.maximum.accumulate(heights[::-1])[::-1]
    between = (edges[1:] > pedestal) & (edges[:-1] < peak)
    depth = np.minimum(before, after) / heights * between
    floor = depth.argmax()
    if not depth[floor] > _SHALLOWEST_VALLEY:
        return None
    return Valley(float(before[floor] / heights[floor]), float(after[floor] / heights[floor]))


def resting_on_bounds(point: FitPoint) -> dict[str, float]:
    """The response's variables that are at a bound, each with the sigmas that press it there."""
    problem = point.problem
    low, high = problem.bounds
    resting = (low < high) & ((point.x <= low) | (point.x >= high))
    pressed = {}
    for index in np.flatnonzero(resting[: len(problem.model.variables())]):
        varied = (low < point.x) & (point.x < high)
        varied[index] = True
        error = math.sqrt(invert(point.information, varied)[index, index])
        pressed[problem.model.variables()[index].name] = abs(float(point.score[index])) * error
    return pressed


def departures_from_poisson(point: FitPoint) -> list[Departure]:
    """Score tests for a surplus of empty triggers, and for light that flickers."""
    problem, shared = point.problem, point.problem.shared
    score, information, coupling = np.zeros(2), np.zeros(2), np.zeros((2, point.x.size))
    for index, (run, term) in enumerate(zip(problem.runs, point.terms, strict=True)):
        rows = run.departures(point.response, point.own(index), point.flaws.pedestal)
        weighted = rows * term.weights
        score += weighted @ (run.counts - term.expected)
        information += (weighted * rows).sum(axis=1)
        overlap = weighted @ term.jacobian.T
        coupling[:, :shared] += overlap[:, :shared]
        coupling[:, problem.own(index)] = overlap[:, shared:]
    absorbed = coupling @ invert(point.information, point.free)
    information = np.maximum(information - (absorbed * coupling).sum(axis=1), 0) + 1
    size = (score - absorbed @ point.score) / information
    slopes = -(absorbed @ point.gain_slopes)
    return list(map(Departure, ("empty triggers", "flicker"), size, information**-0.5, slopes))


class Agreement(NamedTuple):
    """How well the runs of a joint fit agree on one response."""

    offsets: Floats  # each run's own gain, relative to the shared one
    offset_test: ChiSquare
    scatter: float  # the rms of the offsets that chance does not explain
    shape_test: ChiSquare  # against a shape that changes in step with mu
    shape_drift: float  # the change of gain that goes with it, over the range of mu


def agreement(point: FitPoint) -> Agreement:
    """Score tests for a gain of each run's own, and for a shape that changes with mu."""
    shared = point.problem.shared
    scores, informations = map(np.array, zip(*_reduced_to_response(point), strict=True))
    weights = informations[:, 0, 0] + 1
    offsets = scores[:, 0] / weights
    offset_test = ChiSquare(float(weights @ offsets**2), len(offsets) - 1)
    scatter = math.sqrt(max(offset_test.value - offset_test.ndf, 0) / weights.sum())

    mus = np.array([light_at(point.own(index)).mu for index in range(len(offsets))])
    levers, varied = mus - mus.mean(), point.free[:shared]
    coupling = np.tensordot(levers, informations, 1)
    centre, weight = (each[:shared] for each in point.problem.prior)
    absorbed = coupling @ invert(informations.sum(axis=0) + np.diag(weight), varied)
    score = levers @ scores - absorbed @ (scores.sum(axis=0) + weight * (centre - point.x[:shared]))
    moving = varied & (np.arange(shared) < len(point.problem.model.variables()))
    slopes = invert(np.tensordot(levers**2, informations, 1) - absorbed @ coupling, moving) @ score
    shape_test = ChiSquare(float(score @ slopes), max(int(moving.sum()), 1))
    drift = float(point.gain_slopes[:shared] @ slopes * np.ptp(mus))
    return Agreement(offsets, offset_test, scatter, shape_test, drift)


def _reduced_to_response(point: FitPoint) -> list[tuple[Floats, Floats]]:
    """Each run's score and information for the response, its own variables refitted."""
    shared, free, reduced = point.problem.shared, point.free, []
    for index, term in enumerate(point.terms):
        own = invert(term.information[shared:, shared:], free[point.problem.own(index)])
        absorbed = term.information[:shared, shared:] @ own
        score = term.score[:shared] - absorbed @ term.score[shared:]
        information = term.information[:shared] - absorbed @ term.information[shared:]
        reduced.append((score, information[:, :shared]))
    return reduced
