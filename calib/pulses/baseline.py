"""The level under the pulses, which may sag, wander or step within a record."""

from dataclasses import dataclass
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from pmtbench.calib.errors import InputError

_CELLS_A_MEDIAN = 5  # A pulse with its tail spoils two.
_CELLS_FOR_SLOPES = 30  # From this length on, the level is continued to a record's ends at a slope.
_SHORT_RECORD = 4.5  # Cells. A flash can fill most of it, so that no median passes over it.
# Pulses favour a cell if, over so many events, it has so many times the quietest one's variance.
_EVENTS_LOOKED_AT, _BUSY = 200, 3


@dataclass(frozen=True)
class WaveformBaseline:
    """One level for each cell of samples: the median of the means of the five cells around it.

    A median follows any steady rise or fall exactly, and passes over pulses.
    """

    levels: NDArray[np.float32]
    cell: int
    quiet: slice  # The samples that it was taken from.

    @classmethod
    def of(cls, samples: NDArray[Any], cell: int) -> Self:
        events, points = samples.shape
        is_short = points < _SHORT_RECORD * cell
        cell = max(min(cell, points // _CELLS_A_MEDIAN), 1)
        means = np.einsum("ijk->ij", _cells(samples, cell), dtype=np.float32, casting="unsafe")
        means /= cell
        if means.shape[1] < _CELLS_A_MEDIAN:
            raise InputError(f"records of {points} samples are too short to hold a pulse")
        if not np.isfinite(means).all():
            raise InputError("the waveforms hold samples that are not numbers")
        if is_short and (only := _quiet_cell(samples, cell)) is not None:
            levels = means[:, only, np.newaxis].repeat(means.shape[1] + 1, axis=1)
            return cls(levels, cell, slice(only * cell, (only + 1) * cell))
        # The median of five is the fifth, clipped to the middle two of the other four.
        a, b, c, d, e = (means[:, first : means.shape[1] - 4 + first] for first in range(5))
        low = np.maximum(np.minimum(a, b), np.minimum(c, d))
        high = np.minimum(np.maximum(a, b), np.maximum(c, d))
        levels = np.empty((events, means.shape[1] + 1), np.float32)  # One more for the remainder.
        levels[:, 2:-3] = np.clip(e, np.minimum(low, high), np.maximum(low, high))
        for side, missing in ((levels, 2), (levels[:, ::-1], 3)):
            outermost = side[:, missing, np.newaxis]
            slope = np.zeros_like(outermost)  # In a short record, it would be the slope of a pulse.
            if means.shape[1] >= _CELLS_FOR_SLOPES:
                slope = (
                    outermost - side[:, missing + _CELLS_A_MEDIAN, np.newaxis]
                ) / _CELLS_A_MEDIAN
            side[:, :missing] = outermost + slope * np.arange(missing, 0, -1)
        return cls(levels, cell, slice(None))

    def at(self, events: NDArray[np.intp], points: NDArray[np.intp]) -> NDArray[np.float32]:
        return self.levels[events, points // self.cell]

    def removed_from(self, samples: NDArray[Any]) -> NDArray[np.float32]:
        levels = np.repeat(self.levels, self.cell, axis=1)[:, : samples.shape[1]]
        return np.asarray(np.subtract(samples, levels, dtype=np.float32))

    def exceeded(self, samples: NDArray[Any], excess: float) -> NDArray[np.bool_]:
        """Which samples lie beyond it by `excess`, whose sign tells the side."""
        beyond = np.greater if excess > 0 else np.less
        limits = (self.levels + excess)[:, :, np.newaxis]
        found = np.empty(samples.shape, bool)
        whole = samples.shape[1] // self.cell * self.cell
        beyond(_cells(samples, self.cell), limits[:, :-1], out=_cells(found, self.cell))
        beyond(samples[:, whole:], limits[:, -1], out=found[:, whole:])
        return found


def _quiet_cell(samples: NDArray[Any], cell: int) -> int | None:
    """The first cell in which pulses seldom come. None if they favour no cell."""
    unrest = _cells(samples[:_EVENTS_LOOKED_AT], cell).var(axis=2).mean(axis=0)
    is_busy = unrest > _BUSY * unrest.min()
    return int(is_busy.argmin()) if is_busy.any() else None


def _cells(samples: NDArray[Any], cell: int) -> NDArray[Any]:
    count = samples.shape[1] // cell
    return samples[:, : count * cell].reshape(len(samples), count, cell)
