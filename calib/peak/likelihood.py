"""Fits the triggers that hold at least one photoelectron, over a range of charge.

Charges count from zero, in units of a first guess of the peak. The number of photoelectrons is
Poisson, but mu comes from the multi-PE events alone, so empty triggers may be any in number.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.special import ndtr

from pmtbench.calib.histogram import deviance
from pmtbench.calib.models import Response
from pmtbench.calib.models.densities import Complexes
from pmtbench.calib.models.response import DIFFERENCE_STEP, peak_of
from pmtbench.calib.spectrum import Floats

CLEARLY_WORSE = 25  # in chi2: five sigmas

_MU_LIMIT = 4.0  # The fit's bound, well above any mu at which a peak stands out.
_LEAST_NOISE = 0.03  # Less would need more frequencies, and hardly widens a peak.
# The upper bound of the noise, and the spread of its logarithm about the start value. Noise that
# no pedestal shows would trade against the resolution, so it is held near a usual value.
_SEEN_NOISE, _UNSEEN_NOISE = (0.5, 0.1), (0.15, 0.6)
_USUAL_NOISE = 0.07
_PERIOD = 18.0  # Six sigmas above the mean charge at the highest mu.
# Up to where the least noise has damped a transform to 3e-4.
_FREQUENCIES = np.arange(0, 4 / _LEAST_NOISE, 2 * math.pi / _PERIOD)
# Above a threshold the under-amplified charges barely show. These spreads around a model's
# start values, in its fit coordinates, span the published tubes.
_SPREADS = {"tail": 0.4, "w": 0.25}
# A very wide cut gaussian can pass for a narrower peak with its small charges, and lies 20 % lower.
# No tube is like that, so relative widths above this are penalised.
_WIDEST = 0.42
_MU, _NOISE, _LIT, _STRAYS, _THRESHOLD, _SMEAR = range(-6, 0)  # after the response's coordinates


class SoftCut(NamedTuple):
    """A trigger on height cuts the charge softly: half pass at `charge`."""

    charge: float
    smear: float


NO_THRESHOLD = SoftCut(-1.0, 0.01)


class _Parameter(NamedTuple):
    """A fit coordinate, with a gaussian prior on its deviation from `centre`."""

    start: float
    low: float
    high: float
    centre: float = 0.0
    spread: float = math.inf
    least_deviation: float = -math.inf  # 0 makes the prior one-sided.
    free: bool = True


@dataclass(frozen=True)
class PeakProblem:
    edges: Floats
    counts: Floats
    noise: float | None  # the pedestal's width, where it shows
    threshold: SoftCut = NO_THRESHOLD
    free_threshold: bool = False
    locked: bool = False  # Only the response's scale is fitted.

    def solve(self, response: Response, mu: float) -> "PeakSolution":
        from scipy.optimize import least_squares  # Slow to load, and other fits do without it.

        total = self.counts.sum()
        table = np.array([*self._shape_parameters(response), *self._other_parameters(mu)]).T
        start, low, high, centres, spreads, least = table[:-1]
        start, pulls, free = np.clip(start, low + 1e-6, high - 1e-6), 1 / spreads, table[-1] > 0
        latest: dict[bytes, tuple[Floats, Floats, Floats]] = {}

        def evaluate(values: Floats) -> tuple[Floats, Floats, Floats]:
            if values.tobytes() not in latest:
                x = start.copy()
                x[free] = values
                shares, slopes = self._shares(type(response), x)
                expected = np.maximum(total * shares, 0) + 1e-3
                residuals, steepness = deviance(self.counts, expected)
                active = pulls * (x - centres > least)
                latest.clear()
                latest[values.tobytes()] = (
                    np.concatenate((residuals, pulls * np.maximum(x - centres, least))),
                    np.vstack(((total * steepness * slopes).T, np.diag(active)))[:, free],
                    expected,
                )
            return latest[values.tobytes()]

        found = least_squares(
            lambda values: evaluate(values)[0],
            start[free],
            lambda values: evaluate(values)[1],
            bounds=(low[free], high[free]),
            x_scale="jac",
            ftol=1e-4,
            max_nfev=60,
        )
        expected = evaluate(found.x)[2]
        start[free] = found.x
        # A parameter's range limits its error too, which keeps the matrix regular.
        information = found.jac.T @ found.jac + np.diag(12 / (high - low)[free] ** 2)
        covariance = np.zeros((start.size, start.size))
        covariance[np.ix_(free, free)] = np.linalg.inv(information)
        ndf = int(self.counts.size + np.count_nonzero(pulls) - free.sum())
        return PeakSolution(self, type(response), start, covariance, expected, 2 * found.cost, ndf)

    def _shape_parameters(self, response: Response) -> Iterator[_Parameter]:
        yield _Parameter(response.coordinates[0], math.log(0.25), math.log(3))
        for each, start in zip(response.variables()[1:], response.coordinates[1:], strict=True):
            plain = _Parameter(start, each.to_coordinate(each.low), each.to_coordinate(each.high))
            if self.locked:
                yield plain._replace(free=False)
            elif each.name == "width":
                yield plain._replace(centre=math.log(_WIDEST), spread=0.1, least_deviation=0)
            else:
                yield plain._replace(centre=start, spread=_SPREADS.get(each.name, math.inf))

    def _other_parameters(self, mu: float) -> Iterator[_Parameter]:
        yield _Parameter(mu, 1e-3, _MU_LIMIT)
        most, spread = _SEEN_NOISE if self.noise else _UNSEEN_NOISE
        start = math.log(min(max(self.noise or _USUAL_NOISE, _LEAST_NOISE), most))
        yield _Parameter(start, math.log(_LEAST_NOISE), math.log(most), start, spread)
        yield _Parameter(0.3, -3, 5)  # the logarithm of all lit events over those in the range
        yield _Parameter(1e-3, 0, 0.05)  # strays in each unit of charge, over the same
        charge, smear = self.threshold
        yield _Parameter(charge, -2, 2, free=self.free_threshold)
        yield _Parameter(math.log(smear), math.log(0.003), math.log(0.4), free=self.free_threshold)

    @cached_property
    def _integrals(self) -> Complexes:
        """Takes a transform to the probability of each bin."""
        k = _FREQUENCIES[1:, np.newaxis]
        waves = 2 * np.diff(np.exp(1j * k * self.edges)) / (1j * k)
        return np.asarray(np.vstack((np.diff(self.edges), waves)) / _PERIOD, dtype=np.complex128)

    def _shares(self, model: type[Response], x: Floats) -> tuple[Floats, Floats]:
        """Each bin's share of the events in the range, and its slope by each parameter."""
        k, mu, widths = _FREQUENCIES, x[_MU], np.diff(self.edges)
        single, *by_shape = model.at(x[:_MU]).slopes(k)
        damping = (k * math.exp(x[_NOISE])) ** 2
        factor = np.exp(x[_LIT] - damping / 2) / math.expm1(mu)
        grown = np.exp(mu * single) * factor
        lit = grown - factor
        by_mu = single * grown + lit / math.expm1(-mu)
        transforms = [*(mu * grown * slope for slope in by_shape), by_mu, -damping * lit, lit]
        rows = (np.array(transforms) @ self._integrals).real
        smear = math.exp(x[_SMEAR])
        u = (self.edges - x[_THRESHOLD]) / smear
        below, bell = ndtr(u), np.exp(-u * u / 2) / math.sqrt(2 * math.pi)
        passing, *by_threshold = (
            np.diff([smear * (u * below + bell), -below, smear * bell]) / widths
        )
        slopes = np.vstack((rows * passing, widths, rows[-1] * np.array(by_threshold)))
        return rows[-1] * passing + x[_STRAYS] * widths, slopes


@dataclass(frozen=True)
class PeakSolution:
    problem: PeakProblem
    model: type[Response]
    x: Floats
    covariance: Floats
    expected: Floats
    chi2: float
    ndf: int

    @cached_property
    def response(self) -> Response:
        return self.model.at(self.x[:_MU])

    @property
    def peak(self) -> float:
        return peak_of(self.response)

    @property
    def resolution(self) -> float:
        return math.sqrt(self.response.main.moments()[1]) / self.peak

    @property
    def peak_error(self) -> float:
        moved = np.array([peak_of(near) for near in self.response.neighbours()])
        slopes = (moved - self.peak) / DIFFERENCE_STEP
        return math.sqrt(slopes @ self.covariance[:_MU, :_MU] @ slopes)

    @property
    def small_charges(self) -> float:
        """The least share of under-amplified charges that the data allow, at one sigma."""
        names = [each.name for each in self.model.variables()]
        if "w" not in names:
            return 0.0
        index = names.index("w")
        return float(self.x[index] - math.sqrt(self.covariance[index, index]))

    @property
    def mu(self) -> float:
        return float(self.x[_MU])

    @property
    def mu_error(self) -> float:
        return math.sqrt(self.covariance[_MU, _MU])

    @property
    def noise(self) -> float:
        return math.exp(self.x[_NOISE])

    @property
    def threshold(self) -> SoftCut:
        return SoftCut(float(self.x[_THRESHOLD]), math.exp(self.x[_SMEAR]))

    @property
    def lit_events(self) -> float:
        return float(math.exp(self.x[_LIT]) * self.problem.counts.sum())

    @property
    def stray_events(self) -> float:
        return float(self.x[_STRAYS] * np.ptp(self.problem.edges) * self.problem.counts.sum())
