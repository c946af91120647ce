"""The cost of a response model against one or more runs, with its derivatives."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cache, cached_property
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.linalg.lapack import dgesv

from pmtbench.calib.fitting.run import LN_WIDTH, OWN_VARIABLES, PEDESTAL, PreparedRun, Slopes
from pmtbench.calib.flaws import NO_FLAWS, Flashes, Flaws, PedestalShape
from pmtbench.calib.models import Response
from pmtbench.calib.models.corrected import BUMPS, Corrected
from pmtbench.calib.models.densities import Complexes
from pmtbench.calib.models.response import DIFFERENCE_STEP, Variable, peak_of
from pmtbench.calib.spectrum import Floats

# A blank's constraint has the long tails of Student's t with this many degrees of freedom, so a
# blank that is plainly off loses its pull and does not bias the gain.
_PRIOR_DEGREES = 4
_ROUNDING = 1e-13  # of a coordinate, all of which are near one


def poisson_cost(counts: Floats, expected: Floats) -> tuple[float, Floats]:
    """Twice the log-likelihood ratio (Baker and Cousins), and each bin's inverse variance."""
    weights = np.reciprocal(expected)
    logs = np.log(counts * weights + 1e-300)
    return 2 * float(counts.dot(logs) + (expected - counts).sum()), weights


def chi2_cost(counts: Floats, expected: Floats) -> tuple[float, Floats]:
    """The published chi-square: variance = count, empty bins left out."""
    weights = np.divide(1, counts, out=np.zeros_like(counts), where=counts > 0)
    return float(weights @ (counts - expected) ** 2), weights


COSTS = {"poisson": poisson_cost, "chi2": chi2_cost}


class RunTerms(NamedTuple):
    """One run's part in a cost. Derivatives are by the shared variables, then its own."""

    expected: Floats
    weights: Floats
    jacobian: Floats
    score: Floats
    information: Floats


@dataclass(frozen=True)
class FitProblem:
    """The variables are the model's, its correction's, the bench's flaws, then each run's own."""

    model: type[Response]
    runs: tuple[PreparedRun, ...]
    cost: str = "poisson"
    convolution: str = "fourier"
    locked: Response | None = None  # Only its scale is fitted.
    corrected: bool = False
    flaws: tuple[Variable, ...] = ()  # None, or one for each field of Flashes and PedestalShape.
    held: Mapping[str, float] = field(default_factory=dict)  # coordinates, by variable

    @cached_property
    def variables(self) -> tuple[Variable, ...]:
        """Those that all runs share."""
        return (*self.model.variables(), *BUMPS * self.corrected, *self.flaws)

    @property
    def is_flexible(self) -> bool:
        return self.corrected or bool(self.flaws)

    @cached_property
    def shared(self) -> int:
        """How many variables all runs share."""
        return len(self.variables)

    @cached_property
    def places(self) -> dict[str, int]:
        return {each.name: index for index, each in enumerate(self.variables)}

    @cached_property
    def bounds(self) -> tuple[Floats, Floats]:
        low = [each.to_coordinate(each.low) for each in self.variables]
        high = [each.to_coordinate(each.high) for each in self.variables]
        if self.locked:
            shape = self.locked.coordinates
            low[1 : len(shape)] = high[1 : len(shape)] = shape[1:]
        for name, coordinate in self.held.items():
            low[self.places[name]] = high[self.places[name]] = coordinate
        return (
            np.concatenate([low, *(run.low for run in self.runs)]),
            np.concatenate([high, *(run.high for run in self.runs)]),
        )

    @cached_property
    def ranges(self) -> list[list[float]]:
        """Each variable's bounds as plain floats, which are quicker than so short an array."""
        return list(np.transpose(self.bounds).tolist())

    @cached_property
    def prior(self) -> tuple[Floats, Floats]:
        """Where the variables are expected, and with what inverse variance: mostly none."""
        centre, weight = np.zeros((2, self.bounds[0].size))
        centre[: self.shared] = [each.to_coordinate(each.start) for each in self.variables]
        weight[: self.shared] = [each.spread**-2 for each in self.variables]
        return centre, weight * np.less(*self.bounds)

    def response_at(self, x: Floats) -> Response:
        size = len(self.model.variables())
        response = self.model.at(x[:size].tolist())
        if self.corrected:
            return Corrected(base=response, shares=tuple(x[size : size + len(BUMPS)].tolist()))
        return response

    def flaws_at(self, x: Floats) -> Flaws:
        if not self.flaws:
            return NO_FLAWS
        values = x[self.shared - len(self.flaws) : self.shared].tolist()
        light = len(Flashes._fields)
        return Flaws(Flashes(*values[:light]), PedestalShape(*values[light:]))

    def resumed(self, point: "FitPoint", run: int | None = None) -> "FitPoint":
        """This cost where a related fit, or one `run` of it, ended. New variables start afresh."""
        known = point.problem.places
        shared = [
            point.x[known[each.name]] if each.name in known else each.to_coordinate(each.start)
            for each in self.variables
        ]
        own = point.x[point.problem.shared :] if run is None else point.own(run)
        return self.at(np.concatenate((shared, own)))

    def own(self, index: int) -> slice:
        """The places of one run's own variables."""
        first = self.shared + index * OWN_VARIABLES
        return slice(first, first + OWN_VARIABLES)

    def at(self, x: Floats) -> "FitPoint":
        """The cost at `x`, or at the nearest place within the bounds."""
        # What is within rounding of a bound rests on it.
        x = np.array(
            [
                (value if value < high - _ROUNDING else high) if value > low + _ROUNDING else low
                for value, (low, high) in zip(x.tolist(), self.ranges, strict=True)
            ]
        )
        shared, response, flaws = self.shared, self.response_at(x), self.flaws_at(x)
        slopes = response.slopes if len(self.runs) == 1 else _shared_between_runs(response)
        if len(self.runs) == 1:
            value, term = self._run_terms(self.runs[0], response, slopes, flaws, x[shared:])
            score, information, terms = term.score, term.information, [term]
        else:
            value, score, information, terms = 0.0, np.zeros(x.size), np.zeros((x.size,) * 2), []
            for index, run in enumerate(self.runs):
                own = self.own(index)
                run_value, term = self._run_terms(run, response, slopes, flaws, x[own])
                terms.append(term)
                value += run_value
                score[:shared] += term.score[:shared]
                score[own] = term.score[shared:]
                information[:shared, :shared] += term.information[:shared, :shared]
                information[own, :shared] = term.information[shared:, :shared]
                information[:shared, own] = term.information[:shared, shared:]
                information[own, own] = term.information[shared:, shared:]
        if self.is_flexible:
            centre, weight = self.prior
            value += float(weight @ (centre - x) ** 2)
            score, information = score + weight * (centre - x), information + np.diag(weight)
        return FitPoint(self, x, response, value, score, information, tuple(terms))

    def _run_terms(
        self, run: PreparedRun, response: Response, slopes: Slopes, flaws: Flaws, own: Floats
    ) -> tuple[float, RunTerms]:
        if self.flaws:
            expected, jacobian = run.expected_with(flaws, slopes, own)
        elif self.convolution == "fourier":
            expected, jacobian = run.expected(response, slopes, own)
        else:
            expected, jacobian = run.expected_directly(response, own)
        value, weights = COSTS[self.cost](run.counts, expected)
        weighted = jacobian * weights
        score, information = weighted.dot(run.counts - expected), weighted.dot(jacobian.T)
        if run.outside is not None:
            rest, slopes_of_rest = run.expected_outside(jacobian, own)
            rest_value, (weight,) = poisson_cost(np.array([run.outside]), rest)
            value += rest_value
            score += weight * slopes_of_rest @ (run.outside - rest)
            information += weight * slopes_of_rest @ slopes_of_rest.T
        for variable in (PEDESTAL, LN_WIDTH) if run.survey.blank else ():
            offset = run.prior.item(variable) - own.item(variable)
            weight, place = run.prior_weight.item(variable), self.shared + variable
            spread = 1 + weight * offset * offset / _PRIOR_DEGREES
            value += _PRIOR_DEGREES * math.log(spread)
            score[place] += weight * offset / spread
            information[place, place] += weight / spread
        return value, RunTerms(expected, weights, jacobian, score, information)


def _shared_between_runs(response: Response) -> Slopes:
    """`response.slopes`, worked out once for all runs whose frequencies are spaced alike."""
    known: dict[str, Complexes] = {}

    def slopes(k: Floats) -> Complexes:
        spacing = f"{k[1]:.11e}"
        if spacing not in known or known[spacing].shape[1] < k.size:
            # The next run's pedestal may be a little narrower, and need a few more.
            known[spacing] = np.array(response.slopes(np.arange(1.05 * k.size) * k[1]))
        return known[spacing][:, : k.size]

    return slopes


@dataclass(frozen=True, eq=False)
class FitPoint:
    """The cost at `x`. `score` is minus half its gradient, and `information` half its curvature."""

    problem: FitProblem
    x: Floats
    response: Response
    value: float
    score: Floats
    information: Floats
    terms: tuple[RunTerms, ...]
    converged: bool = False

    def own(self, index: int) -> Floats:
        return self.x[self.problem.own(index)]

    @property
    def flaws(self) -> Flaws:
        return self.problem.flaws_at(self.x)

    @property
    def pressed(self) -> list[int]:
        """The places of the variables that the cost presses against a bound."""
        each = zip(self.x.tolist(), self.score.tolist(), self.problem.ranges, strict=True)
        return [place for place, (x, score, ends) in enumerate(each) if x == ends[score > 0]]

    @cached_property
    def free(self) -> NDArray[np.bool_]:
        """Which variables are not `pressed`."""
        free = np.ones(self.x.size, np.bool_)
        free[self.pressed] = False
        return free

    @cached_property
    def covariance(self) -> Floats:
        """Bounds are ignored: a variable that rests on one is no better known for it."""
        low, high = self.problem.bounds
        return invert(self.information, low < high)

    @cached_property
    def scatter(self) -> Floats:
        """The part of the covariance that would show if the measurement were repeated."""
        if not self.problem.is_flexible:
            return self.covariance
        return self.covariance - (self.covariance * self.problem.prior[1]) @ self.covariance

    @cached_property
    def figures(self) -> Floats:
        """The logarithms of the gain, the weighted gain and the peak's charge."""
        return np.log(_figures(self.response))

    @cached_property
    def figure_slopes(self) -> Floats:
        """Their derivatives by all variables, a row each."""
        moved = np.log([_figures(near) for near in self.response.neighbours()])
        slopes = np.zeros((self.figures.size, self.x.size))
        slopes[:, : len(moved)] = (moved - self.figures).T / DIFFERENCE_STEP
        return slopes

    @property
    def gain_slopes(self) -> Floats:
        slopes: Floats = self.figure_slopes[0]
        return slopes

    def variances(self, covariance: Floats) -> Floats:
        """The variances of the `figures`, given the variables' covariance."""
        return np.asarray(abs((self.figure_slopes @ covariance * self.figure_slopes).sum(axis=1)))

    @cached_property
    def precisions(self) -> Floats:
        """The relative statistical errors of the `figures`, with all other variables free."""
        return np.sqrt(self.variances(self.scatter))

    @property
    def gain_precision(self) -> float:
        return float(self.precisions[0])

    def promised_by(self, step: Floats) -> float:
        """How far the cost would fall, were it a parabola."""
        return float(2 * step.dot(self.score) - step.dot(self.information.dot(step)))


def _figures(response: Response) -> tuple[float, float, float]:
    gain, variance = response.moments()
    return gain, gain + variance / gain, peak_of(response)


@cache
def identity(size: int) -> Floats:
    matrix = np.eye(size)
    matrix.flags.writeable = False
    return matrix


def solve_linear(matrix: Floats, right: Floats) -> Floats:
    """As `numpy.linalg.solve`, whose checks take longer than solving a system this small."""
    solution: Floats
    _, _, solution, is_singular = dgesv(matrix, right)
    if is_singular:
        raise np.linalg.LinAlgError("Singular matrix")
    return solution


def invert(information: Floats, varied: NDArray[np.bool_]) -> Floats:
    """The covariance of the `varied` variables, zero for the others.

    No variable can be off by much more than one. That is added as information, which keeps the
    error of an undetermined variable finite.
    """
    both = varied & varied[:, None]
    matrix = information * both + identity(varied.size)
    scale = matrix.diagonal() ** -0.5
    scale = scale * scale[:, None]
    return np.asarray(solve_linear(matrix * scale, identity(varied.size)) * scale * both)
