"""What the scope accumulates: a parameter's statistics and a math function's histogram."""

import copy
import math

import numpy as np
from numpy.typing import NDArray

from pmtbench.calib.spectrum import Floats
from pmtbench.simulator.quirks import Quirks
from pmtbench.simulator.scope_settings import Settings, histogram_setup, ladder_neighbours


class Statistics:
    def __init__(self) -> None:
        self.count = 0
        self.latest: Floats = np.empty(0)
        self._sum = self._sum_of_squares = 0.0
        self._least, self._most = math.inf, -math.inf

    def add(self, values: Floats, entries: int) -> None:
        """Take `values` as a sample of `entries` measurements."""
        self.count += entries
        self._sum += float(values.mean()) * entries
        self._sum_of_squares += float(np.square(values).mean()) * entries
        self._least = min(self._least, float(values.min()))
        self._most = max(self._most, float(values.max()))

    def summary(self) -> dict[str, float]:
        if not self.count:
            return {"num": 0}
        mean = self._sum / self.count
        return {
            "num": self.count,
            "mean": mean,
            "sdev": math.sqrt(max(self._sum_of_squares / self.count - mean**2, 0.0)),
            "min": self._least,
            "max": self._most,
            "last": float(self.latest[-1]),
        }


class Histogram:
    def __init__(self, function: str, settings: Settings, quirks: Quirks) -> None:
        self._setup = histogram_setup(function)
        self._settings = settings
        self._quirks = quirks
        self._before_clearing: Histogram | None = None
        self._cleared_at = -math.inf
        self.clear()

    @property
    def bins(self) -> int:
        return int(self._setting("Bins"))

    @property
    def bin_width(self) -> float:
        return self._quirks.histogram_divisions * self._setting("HorScale") / self.bins

    @property
    def left_edge(self) -> float:
        return self._setting("Center") - self.bin_width * self.bins / 2

    @property
    def is_window(self) -> bool:
        """Whether it shows only the latest entries, and so never fills up."""
        return self._setting("Values") <= self._quirks.histogram_buffer

    @property
    def room(self) -> float:
        """How many more entries it takes."""
        if self.is_window or not self._quirks.histogram_stops_when_full:
            return math.inf
        counted = self.tally if self._quirks.outliers_count_toward_values else self.tally[1:-1]
        return max(self._setting("Values") - int(counted.sum()), 0)

    def clear(self) -> None:
        self.sweeps = 0
        self._buffer: Floats = np.empty(0)
        self.rebuild()

    def clear_slowly(self, shown_at: float) -> None:
        """Clear at once, but go on reporting the old contents until `shown_at`."""
        self._before_clearing = None  # Or each copy would keep all earlier ones alive.
        self._before_clearing, self._cleared_at = copy.copy(self), shown_at
        self.clear()

    def as_reported(self, time: float) -> "Histogram":
        old = self._before_clearing
        return (
            old if old and time < self._cleared_at and old.tally.size == self.tally.size else self
        )

    def rebuild(self) -> None:
        """Bin the buffer afresh. Older entries are lost."""
        kept = self._buffer[-int(self._setting("Values")) :]
        self.tally = np.bincount(self._slots(kept), minlength=self.bins + 2)  # Under, bins, over.

    def find_scale(self) -> None:
        """Centre the axis on the buffered values, with a fifth of their span to spare."""
        if self._buffer.size:
            least, most = float(self._buffer.min()), float(self._buffer.max())
            scale = max(1.2 * (most - least) / self._quirks.histogram_divisions, 1e-12)
            self._settings.set(f"{self._setup}.Center", round((least + most) / 2, 12))
            self._settings.set(f"{self._setup}.HorScale", ladder_neighbours(scale)[1])
            self.rebuild()

    def add(self, values: Floats, entries: int, sweeps: int, rng: np.random.Generator) -> None:
        """Take `values` as a sample of `entries` measurements; usually it is all of them."""
        room = self.room
        if not room:
            return
        is_first = not self._buffer.size
        slots = self._slots(values)
        inside = (slots > 0) & (slots <= self.bins)
        counted = inside | self._quirks.outliers_count_toward_values
        fits = values.size < room
        taken = values.size if fits else int(np.searchsorted(np.cumsum(counted), room)) + 1
        added = np.bincount(slots[:taken], minlength=self.bins + 2)
        if entries > values.size >= added.sum() and counted.sum() < room:
            extra = int(min(entries - values.size, room - counted.sum()))
            added += rng.multinomial(extra, added / added.sum())
        self.tally += added
        self.sweeps += math.ceil(sweeps * int(added.sum()) / entries)
        self._buffer = np.append(self._buffer, values[:taken])[-self._quirks.histogram_buffer :]
        if self._setting("AutoFindScale") and (is_first or not inside.all()):
            self.find_scale()
        elif self.is_window:
            self.rebuild()

    def _setting(self, name: str) -> float:
        return self._settings.number(f"{self._setup}.{name}")

    def _slots(self, values: Floats) -> NDArray[np.intp]:
        places = (values - self.left_edge) / self.bin_width + 1
        return np.clip(places, 0, self.bins + 1).astype(np.intp)
