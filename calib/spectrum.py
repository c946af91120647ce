"""A charge histogram."""

from dataclasses import dataclass
from typing import TypeAlias

import numpy as np
from numpy.typing import ArrayLike, NDArray

from pmtbench.calib.errors import InputError

Floats: TypeAlias = NDArray[np.float64]

MAX_BINS = 100_000  # more than a 16-bit ADC has channels, and few enough to bound the memory


@dataclass(frozen=True, eq=False, init=False)
class Spectrum:
    """Counts in bins of charge, in any unit and of either polarity. Immutable.

    `underflow` and `overflow` count the events left of the first edge and right of the last.
    """

    edges: Floats
    counts: Floats
    unit: str | None
    underflow: float
    overflow: float

    def __init__(
        self,
        edges: ArrayLike,
        counts: ArrayLike,
        *,
        unit: str | None = None,
        underflow: float = 0.0,
        overflow: float = 0.0,
    ) -> None:
        edge_array = _finite_array("edges", edges)
        count_array = _finite_array("counts", counts)
        if not 1 <= count_array.size <= MAX_BINS:
            raise InputError(f"counts: need 1 to {MAX_BINS:,} bins, got {count_array.size:,}")
        if edge_array.size != count_array.size + 1:
            raise InputError(
                f"edges: {count_array.size} counts need {count_array.size + 1} edges, "
                f"got {edge_array.size}"
            )
        _refuse_any("edges", edge_array[1:] <= edge_array[:-1], "is not below the next one")
        _refuse_any("counts", count_array < 0, "is negative")
        for name, outside in (("underflow", underflow), ("overflow", overflow)):
            if not 0 <= outside < np.inf:
                raise InputError(f"{name}: must be a count of zero or more, got {outside}")
            object.__setattr__(self, name, float(outside))
        object.__setattr__(self, "edges", edge_array)
        object.__setattr__(self, "counts", count_array)
        object.__setattr__(self, "unit", unit)

    @property
    def centres(self) -> Floats:
        return (self.edges[:-1] + self.edges[1:]) / 2

    @property
    def events(self) -> float:
        """All events, those outside the axis included."""
        return float(self.counts.sum()) + self.underflow + self.overflow

    def scaled(self, factor: float, unit: str | None) -> "Spectrum":
        """The same events with every charge multiplied by `factor`; a negative one mirrors."""
        order = 1 if factor > 0 else -1
        underflow, overflow = (self.underflow, self.overflow)[::order]
        return Spectrum(
            (self.edges * factor)[::order],
            self.counts[::order],
            unit=unit,
            underflow=underflow,
            overflow=overflow,
        )


def _finite_array(name: str, values: ArrayLike) -> Floats:
    try:
        array = np.array(values, dtype=np.float64)
    except (TypeError, ValueError, OverflowError) as error:
        raise InputError(f"{name}: must be a list of numbers ({error})") from None
    if array.ndim != 1:
        raise InputError(f"{name}: must be one-dimensional, got shape {array.shape}")
    _refuse_any(name, ~np.isfinite(array), "is not a finite number")
    array.flags.writeable = False
    return array


def _refuse_any(name: str, faulty: NDArray[np.bool_], fault: str) -> None:
    if faulty.any():
        raise InputError(f"{name}: the value at index {int(faulty.argmax())} {fault}")
