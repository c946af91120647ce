"""A smooth correction to any response, so that what a model lacks is not blamed on the light."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Self

import numpy as np

from pmtbench.calib.models.densities import Complexes, Density, Gamma
from pmtbench.calib.models.response import DIFFERENCE_STEP, Response, Variable
from pmtbench.calib.spectrum import Floats

# The bumps are gamma densities of one rate, so they widen with the charge as a tube's features
# do, and each transform is a power of the first. They lie 1.5 of their widths apart, which adds up
# smoothly, and reach past twice the peak, where afterpulses put charge.
# Stored corrections are shares of these bumps, so _RATE and _SHAPES must never change.
_RATE = 50.0  # per unit of the model's scale
_SHAPES = np.array([2, 5, 9, 14, 20, 28, 36, 46, 56, 68, 81, 95, 110, 127, 144])
_MEANS = _SHAPES / _RATE
# How far each share is expected to stray from zero. Models miss most under and around the peak.
# Freedom far above it would let double photoelectrons, and so the light, pass for the tube.
_SPREADS = np.interp(_MEANS, (0.0, 0.5, 1.2, 2.0, 3.0), (0.006, 0.015, 0.015, 0.006, 0.001))

BUMPS = tuple(
    Variable(f"bump {index}", 0.0, -0.3, 0.3, float(spread))
    for index, spread in enumerate(_SPREADS)
)


@dataclass(frozen=True, kw_only=True)
class Corrected(Response):
    """A model's response, of which `shares`, positive or negative, are moved into fixed bumps."""

    scale: float = field(init=False)
    base: Response
    shares: tuple[float, ...]

    def __post_init__(self) -> None:
        object.__setattr__(self, "scale", self.base.scale)
        object.__setattr__(self, "name", self.base.name)

    @property
    def main(self) -> Density:
        return self.base.main

    @property
    def parameters(self) -> dict[str, float]:
        return self.base.parameters

    @property
    def coordinates(self) -> list[float]:
        return [*self.base.coordinates, *self.shares]

    def scaled(self, factor: float) -> Self:
        return replace(self, base=self.base.scaled(factor))

    def neighbours(self) -> list[Self]:
        nudged = self.shares + DIFFERENCE_STEP * np.eye(len(self.shares))
        return [
            *(replace(self, base=near) for near in self.base.neighbours()),
            *(replace(self, shares=tuple(shares)) for shares in nudged.tolist()),
        ]

    def density(self, x: Floats) -> Floats:
        """Never negative, though the sum may dip just below zero where the data hold nothing."""
        total = self._kept * self.base.density(x)
        for share, shape in zip(self.shares, _SHAPES.tolist(), strict=True):
            total = total + share * Gamma(self.scale * shape / _RATE, shape).density(x)
        return np.maximum(total, 0)

    def moments(self) -> tuple[float, float]:
        mean, variance = self.base.moments()
        means = self.scale * _MEANS
        square = self._kept * (variance + mean**2) + self.shares @ (means**2 * (1 + 1 / _SHAPES))
        mean = self._kept * mean + float(self.shares @ means)
        return mean, float(square) - mean**2

    def transform(self, k: Floats) -> Complexes:
        return np.asarray(self._kept * self.base.transform(k) + self.shares @ self._bumps(k)[1])

    def slopes(self, k: Floats) -> Sequence[Complexes]:
        base, by_scale, *by_shape = self.base.slopes(k)
        first, bumps = self._bumps(k)
        added, stretched = np.einsum(
            "ij,jk", [self.shares, self.shares * _SHAPES], bumps.view(float)
        )
        return [
            self._kept * base + added.view(complex),
            self._kept * by_scale + (first - 1) * stretched.view(complex),
            *(self._kept * slope for slope in by_shape),
            *(bumps - base),
        ]

    @property
    def _kept(self) -> float:
        return 1 - sum(self.shares)

    def _bumps(self, k: Floats) -> tuple[Complexes, Complexes]:
        """The transform of the exponential whose powers they are, and theirs."""
        first = np.asarray(1 / (1 + (1j * self.scale / _RATE) * k), np.complex128)
        return first, np.exp(_SHAPES[:, None] * np.log(first))


def uncorrected(response: Response) -> Response:
    return response.base if isinstance(response, Corrected) else response
