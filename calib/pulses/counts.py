"""Sums that grow block by block, so that no pulse has to be kept."""

import math
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray


class Uncertain(NamedTuple):
    value: float
    error: float

    @property
    def relative_error(self) -> float:
        return self.error / self.value if self.value > 0 else math.inf

    def over(self, other: "Uncertain") -> "Uncertain":
        ratio = self.value / other.value
        return Uncertain(ratio, math.hypot(self.error / other.value, ratio * other.relative_error))


@dataclass
class RunningMean:
    count: int = 0
    total: float = 0.0
    squares: float = 0.0

    def add(self, values: NDArray[Any]) -> None:
        self.count += values.size
        self.total += float(values.sum())
        self.squares += float(np.square(values, dtype=float).sum())

    @property
    def scatter(self) -> float:
        """The variance of the total, as the scatter of the values shows it."""
        return max(self.squares - self.total**2 / max(self.count, 1), 0.0)

    def mean(self) -> Uncertain:
        count = max(self.count, 1)
        return Uncertain(self.total / count, math.sqrt(self.scatter) / count)
