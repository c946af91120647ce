"""The cost of a response model against one or more runs, with its derivatives."""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from pmtbench.calib.fitting.run import OWN_VARIABLES, Run
from pmtbench.calib.models import Response
from pmtbench.calib.models.response import DIFFERENCE_STEP
from pmtbench.calib.spectrum import Floats

# A blank constrains like Student's t, so one that is plainly off lets go instead of biasing.
_PRIOR_DEGREES = 4


def poisson_cost(counts: Floats, expected: Floats) -> tuple[float, Floats]:
    """Twice the log-likelihood ratio (Baker and Cousins), and each bin's inverse variance."""
    weights = 1 / expected
    logs = np.log(np.maximum(counts, 1e-100) * weights)
    return 2 * float(counts @ logs + (expected - counts).sum()), weights


def chi2_cost(counts: Floats, expected: Floats) -> tuple[float, Floats]:
    """The published chi-square: variance = count, empty bins left out."""
    weights = np.divide(1, counts, out=np.zeros_like(counts), where=counts > 0)
    return float(weights @ (counts - expected) ** 2), weights


COSTS = {"poisson": poisson_cost, "chi2": chi2_cost}


class RunTerms(NamedTuple):
    """One run's part in a cost. Derivatives are by the response's variables, then its own."""

    expected: Floats
    weights: Floats
    jacobian: Floats
    score: Floats
    information: Floats


@dataclass(frozen=True)
class Problem:
    """The variables are the response's coordinates, then each run's own."""

    model: type[Response]
    runs: tuple[Run, ...]
    cost: str = "poisson"
    convolution: str = "fourier"
    locked: Response | None = None  # Only its scale is fitted.

    @cached_property
    def shared(self) -> int:
        return len(self.model.variables())

    @cached_property
    def bounds(self) -> tuple[Floats, Floats]:
        variables = self.model.variables()
        low = [each.to_coordinate(each.low) for each in variables]
        high = [each.to_coordinate(each.high) for each in variables]
        if self.locked:
            low[1:] = high[1:] = self.locked.coordinates[1:]
        return (
            np.concatenate([low, *(run.low for run in self.runs)]),
            np.concatenate([high, *(run.high for run in self.runs)]),
        )

    def own(self, index: int) -> slice:
        first = self.shared + index * OWN_VARIABLES
        return slice(first, first + OWN_VARIABLES)

    def at(self, x: Floats) -> "Point":
        """The cost at `x`, or at the nearest place within the bounds."""
        low, high = self.bounds
        # What is within rounding of a bound rests on it.
        x = np.where(x > low + 1e-13, np.where(x < high - 1e-13, x, high), low)
        shared = self.shared
        response = self.model.at(x[:shared].tolist())
        if len(self.runs) == 1:
            value, term = self._run_terms(self.runs[0], response, x[shared:])
            return Point(self, x, response, value, term.score, term.information, (term,))
        value, score, information, terms = 0.0, np.zeros(x.size), np.zeros((x.size, x.size)), []
        for index, run in enumerate(self.runs):
            own = self.own(index)
            run_value, term = self._run_terms(run, response, x[own])
            terms.append(term)
            value += run_value
            score[:shared] += term.score[:shared]
            score[own] = term.score[shared:]
            information[:shared, :shared] += term.information[:shared, :shared]
            information[own, :shared] = term.information[shared:, :shared]
            information[:shared, own] = term.information[:shared, shared:]
            information[own, own] = term.information[shared:, shared:]
        return Point(self, x, response, value, score, information, tuple(terms))

    def _run_terms(self, run: Run, response: Response, own: Floats) -> tuple[float, RunTerms]:
        predict = run.expected if self.convolution == "fourier" else run.expected_directly
        expected, jacobian = predict(response, own)
        value, weights = COSTS[self.cost](run.counts, expected)
        weighted = jacobian * weights
        score, information = weighted @ (run.counts - expected), weighted @ jacobian.T
        if run.survey.blank:
            offset = run.prior - own
            spread = 1 + run.prior_weight * offset**2 / _PRIOR_DEGREES
            value += _PRIOR_DEGREES * float(np.log(spread).sum())
            score[self.shared :] += run.prior_weight * offset / spread
            information[self.shared :, self.shared :] += np.diag(run.prior_weight / spread)
        return value, RunTerms(expected, weights, jacobian, score, information)


@dataclass(frozen=True, eq=False)
class Point:
    """A cost evaluated. `score` is minus half its gradient, `information` half its curvature."""

    problem: Problem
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
    def free(self) -> NDArray[np.bool_]:
        """The variables that the cost does not press against a bound."""
        low, high = self.problem.bounds
        return np.asarray(np.where(self.score > 0, self.x < high, self.x > low))

    @cached_property
    def covariance(self) -> Floats:
        """Bounds are ignored: a variable that rests on one is no better known for it."""
        low, high = self.problem.bounds
        return invert(self.information, low < high)

    @cached_property
    def gain_slopes(self) -> Floats:
        """The derivatives of ln(gain) by all variables."""
        slopes, gain = np.zeros(self.x.size), self.response.gain
        for index, near in enumerate(self.response.neighbours()):
            slopes[index] = math.log(near.gain / gain) / DIFFERENCE_STEP
        return slopes

    @property
    def gain_precision(self) -> float:
        """The relative error of the gain, from the full covariance."""
        return math.sqrt(abs(self.gain_slopes @ self.covariance @ self.gain_slopes))

    def promised_by(self, step: Floats) -> float:
        """How far the cost would fall, were it a parabola."""
        return float(step @ (2 * self.score - self.information @ step))


def invert(information: Floats, varied: NDArray[np.bool_]) -> Floats:
    """The covariance of the `varied` variables, zero for the others.

    No variable can be off by much more than one, so adding that keeps an undetermined one finite.
    """
    both = varied & varied[:, None]
    matrix = information * both + np.eye(varied.size)
    scale = matrix.diagonal() ** -0.5
    scale = scale * scale[:, None]
    return np.asarray(np.linalg.inv(matrix * scale) * scale * both)
