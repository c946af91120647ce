"""What every single-photoelectron response model offers."""

import math
from abc import abstractmethod
from collections.abc import Mapping, Sequence
from dataclasses import asdict, dataclass, field, fields, replace
from functools import cache
from typing import Any, ClassVar, NamedTuple, Self

import numpy as np

from pmtbench.calib.models.densities import Complexes, Density, Exponential
from pmtbench.calib.spectrum import Floats

DIFFERENCE_STEP = 1e-6  # for derivatives: rounding spoils a shorter step, and curvature a longer


class Variable(NamedTuple):
    """A dimensionless field of a model. With a positive `low` it is fitted by its logarithm."""

    name: str
    start: float
    low: float
    high: float
    spread: float = math.inf  # If finite, the sigma of a prior on its coordinate, at `start`.

    def to_coordinate(self, value: float) -> float:
        return math.log(value) if self.low > 0 else value

    def from_coordinate(self, coordinate: float) -> float:
        return math.exp(coordinate) if self.low > 0 else float(coordinate)


def variable(start: float, low: float, high: float) -> Any:
    """Declare a field of a model that the fit varies from `start`, between `low` and `high`."""
    return field(default=start, metadata={"low": low, "high": high})


@dataclass(frozen=True)
class Response(Density):
    """The charge that one photoelectron yields: a `scale`, and a shape made of `variable` fields.

    A new model is a frozen dataclass that sets `name` and defines `density`.
    """

    name: ClassVar[str]

    scale: float = variable(1.0, 0.05, 20.0)  # A fit counts it in units of its guess of the gain.

    @property
    def gain(self) -> float:
        return self.moments()[0]

    @property
    def weighted_gain(self) -> float:
        """The mean charge, each photoelectron weighted by its own."""
        gain, variance = self.moments()
        return gain + variance / gain

    @property
    def main(self) -> Density:
        """The fully amplified photoelectrons."""
        return self

    @property
    def background(self) -> tuple[float, Density] | None:
        """The probability and distribution of a charge added once a trigger, lit or not."""
        return None

    @property
    def parameters(self) -> dict[str, float]:
        """The model in the symbols of the literature."""
        return asdict(self)

    @classmethod
    def from_parameters(cls, parameters: Mapping[str, float]) -> Self:
        return cls(**parameters)

    def scaled(self, factor: float) -> Self:
        """The same shape with every charge multiplied by `factor`."""
        return replace(self, scale=self.scale * factor)

    @classmethod
    def variables(cls) -> tuple[Variable, ...]:
        return _variables(cls)

    @property
    def coordinates(self) -> list[float]:
        """The fields as the fit varies them."""
        return [each.to_coordinate(getattr(self, each.name)) for each in self.variables()]

    @classmethod
    def at(cls, coordinates: Sequence[float] | Floats) -> Self:
        return cls(*map(Variable.from_coordinate, cls.variables(), coordinates))

    def neighbours(self) -> list[Self]:
        """This response moved by DIFFERENCE_STEP along each coordinate in turn."""
        values, moved = [getattr(self, each.name) for each in self.variables()], []
        for index, (each, value) in enumerate(zip(self.variables(), values, strict=True)):
            nudged = each.from_coordinate(each.to_coordinate(value) + DIFFERENCE_STEP)
            moved.append(type(self)(*[*values[:index], nudged, *values[index + 1 :]]))
        return moved

    def slopes(self, k: Floats) -> Sequence[Complexes]:
        """The transform, then its derivative by each coordinate."""
        value = self.transform(k)
        return value, *((near.transform(k) - value) / DIFFERENCE_STEP for near in self.neighbours())


def peak_of(response: Response) -> float:
    """The mean charge of the main peak."""
    return response.main.moments()[0]


@cache
def _variables(model: type[Response]) -> tuple[Variable, ...]:
    defaults = model()
    return tuple(
        Variable(each.name, getattr(defaults, each.name), **each.metadata) for each in fields(model)
    )


@dataclass(frozen=True)
class PeakAndTail(Response):
    """A main peak, and a share `w` of under-amplified charges with mean `tail` x `scale`."""

    width: float = variable(0.35, 0.03, 1.0)
    tail: float = variable(0.35, 0.125, 1.0)  # Smaller charges would pass for pedestal.
    w: float = variable(0.25, 0.0, 0.8)

    @property
    @abstractmethod
    def main(self) -> Density: ...

    @property
    def parts(self) -> list[tuple[float, Density]]:
        """Weights and distributions, the main one first."""
        return [(1 - self.w, self.main), (self.w, Exponential(self.tail * self.scale))]

    def density(self, x: Floats) -> Floats:
        return np.asarray(sum(weight * part.density(x) for weight, part in self.parts))

    def transform(self, k: Floats) -> Complexes:
        return np.asarray(sum(weight * part.transform(k) for weight, part in self.parts))

    def moments(self) -> tuple[float, float]:
        mean = square = 0.0
        for weight, part in self.parts:
            part_mean, part_variance = part.moments()
            mean += weight * part_mean
            square += weight * (part_variance + part_mean**2)
        return mean, square - mean**2

    def sample(self, rng: np.random.Generator, size: int) -> Floats:
        weights, parts = zip(*self.parts, strict=True)
        chosen = np.searchsorted(np.cumsum(weights[:-1]), rng.random(size), side="right")
        charges = np.empty(size)
        for index, part in enumerate(parts):
            where = np.flatnonzero(chosen == index)
            charges[where] = part.sample(rng, where.size)
        return charges

    def _slopes_from_main(
        self, k: Floats, main: Complexes, by_scale: Complexes, by_width: Complexes
    ) -> Sequence[Complexes]:
        low = Exponential(self.tail * self.scale).transform(k)
        by_tail, by_w, kept = self.w * low * (low - 1), low - main, 1 - self.w
        return main + self.w * by_w, kept * by_scale + by_tail, kept * by_width, by_tail, by_w

    @property
    def _tail_parameters(self) -> dict[str, float]:
        return {"alpha": 1 / (self.tail * self.scale), "w": self.w}

    @classmethod
    def _with_tail(cls, scale: float, width: float, parameters: Mapping[str, float]) -> Self:
        return cls(scale, width, 1 / (parameters["alpha"] * scale), parameters["w"])
