"""The response models of the literature."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from pmtbench.calib.models.densities import (
    Complexes,
    CutGaussian,
    Density,
    Exponential,
    Gamma,
    Gaussian,
    LognormalDensity,
    WeibullDensity,
)
from pmtbench.calib.models.response import PeakAndTail, Response, variable
from pmtbench.calib.spectrum import Floats


@dataclass(frozen=True)
class Polya(PeakAndTail):
    """A gamma peak and an exponential (Kalousis et al., JINST 15 P03023)."""

    name = "polya"

    @property
    def main(self) -> Gamma:
        return Gamma(self.scale, self.width**-2)

    @property
    def parameters(self) -> dict[str, float]:
        return {"lambda": 1 / self.scale, "theta": self.width**-2 - 1, **self._tail_parameters}

    @classmethod
    def from_parameters(cls, parameters: Mapping[str, float]) -> Self:
        width = (1 + parameters["theta"]) ** -0.5
        return cls._with_tail(1 / parameters["lambda"], width, parameters)

    def slopes(self, k: Floats) -> Sequence[Complexes]:
        return self._slopes_from_main(k, *self.main.slopes(k))


@dataclass(frozen=True)
class Smirnov(PeakAndTail):
    """A gaussian peak cut at zero and an exponential (Smirnov et al., NIM A 451, 623)."""

    name = "smirnov"

    @property
    def main(self) -> CutGaussian:
        return CutGaussian(self.scale, self.width * self.scale)

    @property
    def parameters(self) -> dict[str, float]:
        return {"Q": self.scale, "sigma": self.width * self.scale, **self._tail_parameters}

    @classmethod
    def from_parameters(cls, parameters: Mapping[str, float]) -> Self:
        return cls._with_tail(parameters["Q"], parameters["sigma"] / parameters["Q"], parameters)

    def slopes(self, k: Floats) -> Sequence[Complexes]:
        return self._slopes_from_main(k, *self.main.slopes(k))


@dataclass(frozen=True)
class _Soft(PeakAndTail):
    """Adds a steeper exponential, of mean `soft` x the tail's, from `soft_share` of the peak."""

    soft: float = variable(0.4, 0.1, 0.9)
    soft_share: float = variable(0.1, 0.0, 0.6)

    @property
    def parts(self) -> list[tuple[float, Density]]:
        (weight, main), tail = super().parts
        w2 = weight * self.soft_share
        return [(weight - w2, main), tail, (w2, Exponential(self.soft * self.tail * self.scale))]

    def slopes(self, k: Floats) -> Sequence[Complexes]:
        return Response.slopes(self, k)

    @property
    def _tail_parameters(self) -> dict[str, float]:
        tail = super()._tail_parameters
        return tail | {"alpha2": tail["alpha"] / self.soft, "w2": (1 - self.w) * self.soft_share}

    @classmethod
    def _with_tail(cls, scale: float, width: float, parameters: Mapping[str, float]) -> Self:
        return replace(
            super()._with_tail(scale, width, parameters),
            soft=parameters["alpha"] / parameters["alpha2"],
            soft_share=parameters["w2"] / (1 - parameters["w"]),
        )


@dataclass(frozen=True)
class PolyaSoft(_Soft, Polya):
    name = "polya-soft"


@dataclass(frozen=True)
class SmirnovSoft(_Soft, Smirnov):
    name = "smirnov-soft"


@dataclass(frozen=True)
class Weibull(PeakAndTail):
    """A Weibull peak and an exponential."""

    name = "weibull"

    @property
    def main(self) -> WeibullDensity:
        return WeibullDensity(self.scale, 1 / self.width)

    @property
    def parameters(self) -> dict[str, float]:
        return {"scale": self.scale, "kappa": 1 / self.width, **self._tail_parameters}

    @classmethod
    def from_parameters(cls, parameters: Mapping[str, float]) -> Self:
        return cls._with_tail(parameters["scale"], 1 / parameters["kappa"], parameters)


@dataclass(frozen=True)
class Lognormal(PeakAndTail):
    """A log-normal peak and an exponential."""

    name = "lognormal"

    width: float = variable(0.35, 0.03, 0.7)

    @property
    def main(self) -> LognormalDensity:
        return LognormalDensity(self.scale, self.width)

    @property
    def parameters(self) -> dict[str, float]:
        return {"median": self.scale, "sigma": self.width, **self._tail_parameters}

    @classmethod
    def from_parameters(cls, parameters: Mapping[str, float]) -> Self:
        return cls._with_tail(parameters["median"], parameters["sigma"], parameters)


@dataclass(frozen=True)
class Gauss(Response):
    """A plain gaussian, negative charges included: for comparison with other tools."""

    name = "gauss"

    width: float = variable(0.35, 0.03, 1.5)

    @property
    def main(self) -> Gaussian:
        return Gaussian(self.scale, self.width * self.scale)

    @property
    def parameters(self) -> dict[str, float]:
        return {"Q": self.scale, "sigma": self.width * self.scale}

    @classmethod
    def from_parameters(cls, parameters: Mapping[str, float]) -> Self:
        return cls(parameters["Q"], parameters["sigma"] / parameters["Q"])

    def density(self, x: Floats) -> Floats:
        return self.main.density(x)

    def transform(self, k: Floats) -> Complexes:
        return self.main.transform(k)

    def moments(self) -> tuple[float, float]:
        return self.main.moments()

    def sample(self, rng: np.random.Generator, size: int) -> Floats:
        return self.main.sample(rng, size)


@dataclass(frozen=True)
class Bellamy(Gauss):
    """A gaussian, with an exponential background (Bellamy et al., NIM A 339, 468)."""

    name = "bellamy"

    tail: float = variable(0.35, 0.04, 3.0)
    w: float = variable(0.25, 0.0, 0.95)

    @property
    def background(self) -> tuple[float, Density]:
        return self.w, Exponential(self.tail * self.scale)

    @property
    def parameters(self) -> dict[str, float]:
        return super().parameters | {"alpha": 1 / (self.tail * self.scale), "w": self.w}

    @classmethod
    def from_parameters(cls, parameters: Mapping[str, float]) -> Self:
        tail = 1 / (parameters["alpha"] * parameters["Q"])
        return replace(super().from_parameters(parameters), tail=tail, w=parameters["w"])
