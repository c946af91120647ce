"""Distributions of charge, from which single-photoelectron responses are mixed."""

import math
from abc import ABC, abstractmethod
from dataclasses import dataclass
from functools import cached_property
from typing import TypeAlias

import numpy as np
from numpy.typing import NDArray
from scipy.special import wofz, xlogy

from pmtbench.calib.interpolation import hermite
from pmtbench.calib.spectrum import Floats

Complexes: TypeAlias = NDArray[np.complex128]

_ROOT_TWO_PI = math.sqrt(2 * math.pi)
# A density without closed forms is tabulated. Larger sizes are more exact, and slower.
_ANY_CHARGE = np.geomspace(1e-20, 1e20, 4001)  # Its end is looked for here, whatever its unit.
_TABLE_CELLS = 2048
_TABLE_PADDING = 12  # Zeros make the table this many times as long, and its transform finer.


class Density(ABC):
    """A distribution of charge. All but `density` have numerical defaults, for charges above 0."""

    @abstractmethod
    def density(self, x: Floats) -> Floats:
        """The probability density at the charges `x`."""

    def transform(self, k: Floats) -> Complexes:
        """The mean of exp(-i k x), for k >= 0."""
        charges, masses = self._table
        cell, size = 2 * charges[0], _TABLE_PADDING * _TABLE_CELLS
        step = 2 * np.pi / (size * cell)
        values, slopes = np.fft.rfft([masses, (charges - cell / 2) * masses], size)
        table = hermite(values, -1j * step * slopes, k / step) * np.exp(-0.5j * cell * k)
        return np.where(k * cell < np.pi, table, 0)

    def moments(self) -> tuple[float, float]:
        """The mean and the variance."""
        charges, masses = self._table
        mean = float(masses @ charges)
        return mean, float(masses @ (charges - mean) ** 2)

    def sample(self, rng: np.random.Generator, size: int) -> Floats:
        charges, masses = self._table
        below, edges = np.r_[0, masses.cumsum()], np.r_[0, charges + charges[0]]
        return np.asarray(np.interp(rng.random(size), below, edges))

    @cached_property
    def _table(self) -> tuple[Floats, Floats]:
        """The centres and probabilities of equal cells that cover the distribution."""
        with np.errstate(all="ignore"):
            below = np.cumsum(np.nan_to_num(self.density(_ANY_CHARGE) * _ANY_CHARGE))
        reach = _ANY_CHARGE[np.searchsorted(below, below[-1] * (1 - 1e-9))] * 1.05
        charges = (np.arange(_TABLE_CELLS) + 0.5) * (reach / _TABLE_CELLS)
        masses = self.density(charges)
        return charges, masses / masses.sum()


@dataclass(frozen=True)
class Exponential(Density):
    mean: float

    def density(self, x: Floats) -> Floats:
        return np.where(x >= 0, np.exp(-np.abs(x) / self.mean) / self.mean, 0.0)

    def transform(self, k: Floats) -> Complexes:
        return np.asarray(np.reciprocal(1 + 1j * self.mean * k))

    def moments(self) -> tuple[float, float]:
        return self.mean, self.mean**2

    def sample(self, rng: np.random.Generator, size: int) -> Floats:
        return rng.exponential(self.mean, size)


@dataclass(frozen=True)
class Gamma(Density):
    mean: float
    shape: float

    def density(self, x: Floats) -> Floats:
        rate = self.shape / self.mean
        y = np.abs(x) * rate
        log_density = xlogy(self.shape - 1, y) - y - math.lgamma(self.shape)
        return np.where(x >= 0, rate * np.exp(log_density), 0.0)

    def transform(self, k: Floats) -> Complexes:
        return self.slopes(k)[0]

    def slopes(self, k: Floats) -> tuple[Complexes, Complexes, Complexes]:
        """The transform, and its derivatives by ln(mean) and by ln(relative width)."""
        y = k * (self.mean / self.shape)
        exponent = (-0.5 * self.shape) * np.log1p(y * y) - (1j * self.shape) * np.arctan(y)
        value = np.exp(exponent)
        by_scale = value * (self.shape / (1 + 1j * y) - self.shape)
        return value, by_scale, 2 * (by_scale - exponent * value)

    def moments(self) -> tuple[float, float]:
        return self.mean, self.mean**2 / self.shape

    def sample(self, rng: np.random.Generator, size: int) -> Floats:
        return rng.gamma(self.shape, self.mean / self.shape, size)


@dataclass(frozen=True)
class Gaussian(Density):
    centre: float
    sigma: float

    def density(self, x: Floats) -> Floats:
        return np.exp(-0.5 * ((x - self.centre) / self.sigma) ** 2) / (self.sigma * _ROOT_TWO_PI)

    def transform(self, k: Floats) -> Complexes:
        return np.exp(-0.5 * (k * self.sigma) ** 2 - 1j * self.centre * k, dtype=np.complex128)

    def moments(self) -> tuple[float, float]:
        return self.centre, self.sigma**2

    def sample(self, rng: np.random.Generator, size: int) -> Floats:
        return rng.normal(self.centre, self.sigma, size)


@dataclass(frozen=True)
class CutGaussian(Density):
    """A gaussian with a positive centre, cut at zero and renormalised."""

    centre: float
    sigma: float

    def density(self, x: Floats) -> Floats:
        return np.where(x >= 0, Gaussian(self.centre, self.sigma).density(x) / self._kept, 0.0)

    def transform(self, k: Floats) -> Complexes:
        return self.slopes(k)[0]

    def slopes(self, k: Floats) -> tuple[Complexes, Complexes, Complexes]:
        """The transform, and its derivatives by ln(scale) and by ln(relative width)."""
        z, hazard = self.centre / self.sigma, self._hazard
        s = np.multiply(k, self.sigma, dtype=np.complex128)
        u = s + 1j * z
        # The whole gaussian, less its part below zero. The Faddeeva function gives that part.
        value = np.exp(s * (-0.5 * s - 1j * z) - math.log(self._kept))
        value -= (0.5 * _ROOT_TWO_PI * hazard) * wofz(u * math.sqrt(0.5))
        by_scale = s * (-1j * hazard - u * value)
        return value, by_scale, by_scale + (1j * z * s + z * hazard) * value - z * hazard

    def moments(self) -> tuple[float, float]:
        lift = self.sigma * self._hazard
        return self.centre + lift, self.sigma**2 - lift * (self.centre + lift)

    def sample(self, rng: np.random.Generator, size: int) -> Floats:
        charges = rng.normal(self.centre, self.sigma, size)
        while (negative := np.flatnonzero(charges < 0)).size:
            charges[negative] = rng.normal(self.centre, self.sigma, negative.size)
        return charges

    @property
    def _kept(self) -> float:
        """The share of the gaussian that lies above zero."""
        return 0.5 * math.erfc(-self.centre / self.sigma / math.sqrt(2))

    @property
    def _hazard(self) -> float:
        """The density at zero, times sigma."""
        return math.exp(-0.5 * (self.centre / self.sigma) ** 2) / (_ROOT_TWO_PI * self._kept)


@dataclass(frozen=True)
class WeibullDensity(Density):
    scale: float
    shape: float

    def density(self, x: Floats) -> Floats:
        y = np.abs(x) / self.scale
        log_density = xlogy(self.shape - 1, y) - y**self.shape
        return np.where(x >= 0, self.shape / self.scale * np.exp(log_density), 0.0)

    def moments(self) -> tuple[float, float]:
        mean = self.scale * math.gamma(1 + 1 / self.shape)
        return mean, self.scale**2 * math.gamma(1 + 2 / self.shape) - mean**2

    def sample(self, rng: np.random.Generator, size: int) -> Floats:
        return self.scale * rng.weibull(self.shape, size)


@dataclass(frozen=True)
class LognormalDensity(Density):
    median: float
    sigma: float

    def density(self, x: Floats) -> Floats:
        positive = np.where(x > 0, x, self.median)
        in_logs = Gaussian(math.log(self.median), self.sigma).density(np.log(positive))
        return np.where(x > 0, in_logs / positive, 0.0)

    def moments(self) -> tuple[float, float]:
        mean = self.median * math.exp(self.sigma**2 / 2)
        return mean, mean**2 * math.expm1(self.sigma**2)

    def sample(self, rng: np.random.Generator, size: int) -> Floats:
        return rng.lognormal(math.log(self.median), self.sigma, size)
