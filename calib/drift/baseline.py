"""A frozen baseline, and the tolerance around it. A rolling baseline would absorb a drift."""

import math
from dataclasses import dataclass

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from pmtbench.calib.drift.samples import GainSeries
from pmtbench.calib.spectrum import Floats

# The tolerance is widened to this many standard deviations of a point. With the scatter known
# only roughly, chance then passes it about once in ten years of nights.
_SCATTERS = 4.0
FIT_ERRORS = 3.5  # A gain that is off by fewer of its own errors proves nothing.
# A gain that has crept near the tolerance passes it by chance for months before its level does.
# While the mean of the last points is inside, one point may be this many sigmas outside.
_POINTS_IN_LEVEL, _CHANCE_SIGMAS = 7, 2.0
# A baseline is frozen after this many times the points that it wants, however few of them agreed:
# after an early step, no later point ever would.
_MOST_TRIES = 3


@dataclass(frozen=True)
class Limits:
    """Fractions of the gain, and the number of points that a baseline is frozen at."""

    warning: float = 0.02
    critical: float = 0.05
    scatter_floor: float = 0.002
    baseline_points: int = 10

    def tolerance(self, fit_variance: Floats, scatter_variance: Floats) -> Floats:
        """Scatter widens it no further than `critical`, or an erratic tube would fall silent."""
        for_scatter = np.minimum(
            _SCATTERS * np.sqrt(fit_variance + scatter_variance), self.critical
        )
        return np.maximum(np.maximum(self.warning, for_scatter), FIT_ERRORS * np.sqrt(fit_variance))

    def critical_at(self, tolerance: float) -> float:
        """The critical limit is widened by as much as the warning limit has been."""
        return self.critical + max(0.0, tolerance - self.warning)


class FrozenBaseline:
    """The weighted mean of the first points that agree, and each point against it as it was."""

    def __init__(self, series: GainSeries, limits: Limits) -> None:
        self._series, self._limits = series, limits
        # For each point: the baseline's value, its variance from fit errors, and from scatter as a
        # share of one point's.
        states = np.zeros((3, series.size + 1))
        states[0, 0] = series.values[0]
        for count in range(1, series.size + 1):
            self.points, state = self._learn(count)
            states[:, count:] = state[:, None]
            wanted = limits.baseline_points
            self.frozen = self.points >= wanted or count >= _MOST_TRIES * wanted
            if self.frozen:
                break
        self.value = float(states[0, -1])
        values, fit_variances, shares = states[:, :-1]
        self.shifts = series.values - values
        fit_variances = fit_variances + series.fit_variances
        scatters = series.scatter_variance_of[:-1] * (1 + shares)
        self.sigmas = np.sqrt(fit_variances + scatters)
        self.tolerances = limits.tolerance(fit_variances, scatters)
        self.point_tolerances = np.maximum(self.tolerances, self._reach_of_chance())

    def _reach_of_chance(self) -> Floats:
        """How far from the baseline scatter alone may take each point, given those before it."""
        reach = np.zeros(self.shifts.size)
        if reach.size > _POINTS_IN_LEVEL:
            levels = np.abs(sliding_window_view(self.shifts[:-1], _POINTS_IN_LEVEL).mean(axis=1))
            sigmas, warning = self.sigmas[_POINTS_IN_LEVEL:], self._limits.warning
            farthest = np.minimum(warning + _CHANCE_SIGMAS * sigmas, self._limits.critical)
            is_inside = levels < warning
            reach[_POINTS_IN_LEVEL:] = is_inside * np.minimum(levels + _SCATTERS * sigmas, farthest)
        return reach

    def _learn(self, count: int) -> tuple[int, Floats]:
        """How many of the first `count` points agree, and the baseline's state from those.

        It starts afresh for each count: what looked like a step may turn out to be scatter.
        """
        series = self._series
        scatter = series.scatter_variance_of[count : count + 1]
        fit_variances = series.fit_variances[:count]
        # The first point stands for the baseline's own error.
        tolerances = self._limits.tolerance(fit_variances + fit_variances[0], 2 * scatter)
        agreeing: list[int] = []
        mean, total = series.values[0], 0.0
        for index in range(count):
            if abs(math.expm1(series.values[index] - mean)) < tolerances[index]:
                agreeing.append(index)
                total += series.weights[index]
                mean += (series.values[index] - mean) * series.weights[index] / total
        squared_shares = (series.weights[agreeing] / total) ** 2
        state = [mean, squared_shares @ fit_variances[agreeing], squared_shares.sum()]
        return len(agreeing), np.array(state)
