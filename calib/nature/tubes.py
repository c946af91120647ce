"""The charge that one photoelectron leaves at the anode."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any, Protocol

import numpy as np
from numpy.typing import NDArray
from scipy.special import gammainc, ndtr

from pmtbench.calib.spectrum import Floats

_POOL_SIZE = 2**18  # Steps between its charges are far finer than any pedestal.
_GRID_POINTS = 2**14
_REACH = 16  # In means. One in ten million of an exponential lies beyond.


class ChargeLaw(Protocol):
    """A distribution of positive charges."""

    @property
    def mean(self) -> float:
        """The mean charge, or for a cut gaussian nearly that."""

    def share_below(self, charges: Floats) -> Floats: ...


class ChargeSource(Protocol):
    """What a bench needs of a tube."""

    @property
    def gain(self) -> float: ...

    @property
    def weighted_gain(self) -> float: ...

    def draw(self, rng: np.random.Generator, count: int) -> Floats: ...


@dataclass(frozen=True)
class ExponentialCharges:
    mean: float

    def share_below(self, charges: Floats) -> Floats:
        return -np.expm1(-charges / self.mean)


@dataclass(frozen=True)
class PolyaCharges:
    mean: float
    theta: float

    def share_below(self, charges: Floats) -> Floats:
        return np.asarray(gammainc(1 + self.theta, (1 + self.theta) * charges / self.mean))


@dataclass(frozen=True)
class GaussianCharges:
    """A gaussian of this mean and width, less its negative part."""

    mean: float
    width: float

    def share_below(self, charges: Floats) -> Floats:
        cut = ndtr(-self.mean / self.width)
        return np.asarray((ndtr((charges - self.mean) / self.width) - cut) / (1 - cut))


@dataclass(frozen=True)
class CascadeCharges:
    """A chain of dynodes, at each of which an electron frees a Poisson number of others.

    A back-scattered photoelectron leaves a uniform share of its energy in the first dynode, and
    a skipping one starts at the second. A cascade that dies out is no photoelectron at all: it
    cannot be told from less light.
    """

    mean: float
    first_gain: float = 6.0
    backscattered: float = 0.30
    skipping: float = 0.03
    later_gain: float = 4.0
    stages: int = 10

    def share_below(self, charges: Floats) -> Floats:
        # The generating function of the whole chain is inverted, which leaves no sampling noise.
        extinct = self._generating_function(np.zeros(1, complex)).real[0]
        direct = 1 - self.backscattered - self.skipping
        secondaries = self.first_gain * (direct + self.backscattered / 2) + self.skipping
        electrons = secondaries * self.later_gain ** (self.stages - 1) / (1 - extinct)
        phases = 2 * np.pi * np.arange(_GRID_POINTS // 2 + 1) / (_REACH * electrons)
        transform = self._generating_function(np.exp(-1j * phases)) - extinct
        below = np.cumsum(np.maximum(np.fft.irfft(transform), 0))
        upper_edges = (np.arange(_GRID_POINTS) + 0.5) * _REACH * self.mean / _GRID_POINTS
        return np.asarray(np.interp(charges, upper_edges, below / below[-1], left=0.0))

    def _generating_function(self, z: NDArray[Any]) -> NDArray[Any]:
        for _ in range(self.stages - 1):
            z = np.exp(self.later_gain * (z - 1))
        exponent = self.first_gain * (z - 1)
        scattered = np.divide(
            np.expm1(exponent), exponent, out=np.ones_like(z), where=exponent != 0
        )
        direct = (1 - self.backscattered - self.skipping) * np.exp(exponent)
        return np.asarray(direct + self.backscattered * scattered + self.skipping * z)


@dataclass(frozen=True)
class TrueResponse:
    """A main peak, and under-amplified components that take their shares from it."""

    peak: ChargeLaw
    weak: tuple[tuple[float, ChargeLaw], ...] = ()

    @cached_property
    def gain(self) -> float:
        """G, the mean charge of a photoelectron."""
        return float(self._pool.mean())

    @cached_property
    def weighted_gain(self) -> float:
        """K = G + variance / G."""
        return float(np.mean(self._pool**2)) / self.gain

    def share_above(self, charge: float) -> float:
        return 1 - int(np.searchsorted(self._pool, charge)) / _POOL_SIZE

    def draw(self, rng: np.random.Generator, count: int) -> Floats:
        return self._pool.take(rng.integers(_POOL_SIZE, size=count))

    @cached_property
    def _pool(self) -> Floats:
        """Evenly spaced quantiles. A pool drawn at random would show its own noise in a scan."""
        parts = [(1 - sum(share for share, _ in self.weak), self.peak), *self.weak]
        grid = np.linspace(0, _REACH * max(law.mean for _, law in parts), _GRID_POINTS)
        below = np.sum([share * law.share_below(grid) for share, law in parts], axis=0)
        return np.interp((np.arange(_POOL_SIZE) + 0.5) / _POOL_SIZE, below, grid)
