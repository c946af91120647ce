"""What is too slow or too small for an alarm: a gain's slope in time, and with temperature."""

import math
from typing import NamedTuple

import numpy as np

from pmtbench.calib.spectrum import Floats

YEAR = 365.25
_FEWEST_POINTS = 8
_FEWEST_DAYS = 14  # A shorter trend is the weather's.
_LEAST_KELVINS = 0.05  # The rms that a temperature needs beside its own trend, to give a slope.


class Slope(NamedTuple):
    value: float
    error: float

    @property
    def is_significant(self) -> bool:
        return abs(self.value) > 3 * self.error


class Trend(NamedTuple):
    per_day: Slope
    shift_now: float  # On the fitted line, at the last point.

    def days_to(self, tolerance: float) -> float | None:
        """None if the trend could be chance."""
        if not self.per_day.is_significant:
            return None
        limit = math.log1p(math.copysign(min(tolerance, 0.99), self.per_day.value))
        return max(0.0, (limit - self.shift_now) / self.per_day.value)


def fit_trend(days: Floats, shifts: Floats, sigmas: Floats) -> Trend | None:
    """Over the last year, which averages the seasons out once there is as much."""
    recent = days >= days[-1] - YEAR
    days, shifts, sigmas = days[recent] - days[-1], shifts[recent], sigmas[recent]
    if days.size < _FEWEST_POINTS or -days[0] < _FEWEST_DAYS:
        return None
    now, per_day = _regress([days], shifts, sigmas)
    return Trend(per_day, now.value)


def temperature_slope(
    days: Floats, kelvins: Floats, shifts: Floats, sigmas: Floats
) -> Slope | None:
    """Per kelvin. Ageing is fitted beside it, or a spring would pass for a temperature effect."""
    if days.size < _FEWEST_POINTS or days[0] == days[-1]:
        return None
    days = days - days[-1]
    if np.std(kelvins - np.polyval(np.polyfit(days, kelvins, 1), days)) < _LEAST_KELVINS:
        return None
    return _regress([days, kelvins], shifts, sigmas)[-1]


def _regress(columns: list[Floats], values: Floats, sigmas: Floats) -> list[Slope]:
    """The constant, then each column's slope. Errors grow if the points scatter more than said."""
    design = np.array([np.ones(values.size), *columns]).T / sigmas[:, None]
    covariance = np.linalg.pinv(design.T @ design)
    best = covariance @ design.T @ (values / sigmas)
    chi2_ndf = np.sum((design @ best - values / sigmas) ** 2) / (values.size - best.size)
    errors = np.sqrt(covariance.diagonal() * max(1.0, chi2_ndf))
    return [Slope(*pair) for pair in zip(best.tolist(), errors.tolist(), strict=True)]
