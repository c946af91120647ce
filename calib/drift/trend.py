"""What is too slow or too small for an alarm: a gain's slope in time, and with temperature."""

import math
from typing import NamedTuple

import numpy as np

from pmtbench.calib.spectrum import Floats

YEAR = 365.25
_LEAST_FREEDOM = 6  # Points beyond the parameters; fewer cannot show how well a line fits.
FEWEST_POINTS = _LEAST_FREEDOM + 2  # A line has a level and a slope.
_FEWEST_DAYS = 14  # A shorter trend is the weather's.
_SINGULAR = 1e6  # Above this condition number a slope is unknown, as at constant temperature.
_USELESS_PER_KELVIN = 0.01  # An error of ten times the usual slope says nothing.


class Slope(NamedTuple):
    value: float
    error: float

    @property
    def is_significant(self) -> bool:
        return abs(self.value) > 3 * self.error


class GainTrend(NamedTuple):
    per_day: Slope
    shift_now: float  # On the fitted line, at the last point.

    def days_to(self, tolerance: float) -> float | None:
        """Days until the line reaches the tolerance. None if the trend could be chance."""
        if not self.per_day.is_significant:
            return None
        limit = math.log1p(math.copysign(min(tolerance, 0.99), self.per_day.value))
        return max(0.0, (limit - self.shift_now) / self.per_day.value)


class Shifts(NamedTuple):
    """Points of a judged series. Between two steps they share a number in `plateaus`."""

    days: Floats
    values: Floats
    sigmas: Floats
    plateaus: np.ndarray

    def where(self, wanted: np.ndarray) -> "Shifts":
        return Shifts(*(column[wanted] for column in self))


def fit_trend(shifts: Shifts) -> GainTrend | None:
    """Over the last year, which averages the seasons out once there is as much."""
    shifts = shifts.where(shifts.days >= shifts.days[-1] - YEAR)
    if np.ptp(shifts.days) < _FEWEST_DAYS or not (slopes := _regress([shifts.days], shifts)):
        return None
    last = shifts.where(shifts.plateaus == shifts.plateaus[-1])
    as_of_now = last.values + slopes[0].value * (last.days[-1] - last.days)
    return GainTrend(slopes[0], float(np.average(as_of_now, weights=last.sigmas**-2)))


def temperature_slope(shifts: Shifts, kelvins: Floats) -> Slope | None:
    """Per kelvin. Ageing is fitted beside it, or a spring would pass for a temperature effect."""
    slopes = _regress([shifts.days, kelvins], shifts)
    return slopes[1] if slopes and slopes[1].error < _USELESS_PER_KELVIN else None


def _regress(columns: list[Floats], shifts: Shifts) -> list[Slope] | None:
    """Each column's slope. Every plateau has a level of its own, which takes the steps out.

    Errors grow if the points scatter more than they should.
    """
    numbers, own = np.unique(shifts.plateaus, return_inverse=True)
    freedom = own.size - numbers.size - len(columns)
    if freedom < _LEAST_FREEDOM:
        return None
    weights = shifts.sigmas**-2

    def pulls(column: Floats) -> Floats:
        column = column - column[0]
        levels = np.bincount(own, weights * column) / np.bincount(own, weights)
        return np.asarray((column - levels[own]) / shifts.sigmas)

    design, values = np.array([pulls(column) for column in columns]).T, pulls(shifts.values)
    if np.linalg.cond(design) > _SINGULAR:
        return None
    covariance = np.linalg.inv(design.T @ design)
    best = covariance @ design.T @ values
    chi2_ndf = np.sum((design @ best - values) ** 2) / freedom
    errors = np.sqrt(covariance.diagonal() * max(1.0, chi2_ndf))
    return [Slope(*pair) for pair in zip(best.tolist(), errors.tolist(), strict=True)]
