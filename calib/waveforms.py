"""Digitised waveforms of one channel, and their areas in a gate."""

import math
import re
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

from pmtbench.calib.errors import InputError
from pmtbench.calib.spectrum import Floats

Gate: TypeAlias = tuple[float, float]
"""Start and end of the integration: ns after the trigger, or samples if there is no time axis."""

NS = 1e-9

# More would take under 6 % off the pedestal's width, and follow a wandering baseline less well.
_MOST_BASELINE_GATES = 8
_MOST_POINTS = 100_000  # Longer records are averaged down to this before a pulse is looked for.


@dataclass(frozen=True, eq=False)
class Waveforms:
    """A block of events, one a row, with the samples as the digitiser stored them.

    Volts are `samples * volts_per_step + zero_volts`. Without that scale, or without
    `sample_ns`, areas are sums of samples in ADC; without `sample_ns`, times count samples.
    """

    samples: NDArray[Any]
    sample_ns: float | None = None
    start_ns: float = 0.0  # the first sample, after the trigger
    volts_per_step: float | None = None
    zero_volts: float = 0.0
    offsets_ns: Floats | None = None  # each event's own first sample, after `start_ns`
    widths_ns: NDArray[Any] | None = None  # from each sample to the next, where they differ (DRS4)
    trigger_seconds: Floats | None = None  # each event's trigger, after the run's first
    limits: tuple[float, float] | None = None  # samples at or beyond these are clipped

    def __post_init__(self) -> None:
        if self.samples.ndim != 2 or self.samples.dtype.kind not in "iuf":
            raise InputError("waveforms must be a two-dimensional array of numbers, one a row")
        if self.points < 2 or not 0 < self.step < math.inf or not math.isfinite(self.start_ns):
            raise InputError("the waveforms have no valid time axis")

    def __len__(self) -> int:
        return len(self.samples)

    @property
    def points(self) -> int:
        return int(self.samples.shape[1])

    @property
    def step(self) -> float:
        """From one sample to the next, in the unit of a gate."""
        return 1.0 if self.sample_ns is None else self.sample_ns

    @property
    def time_unit(self) -> str:
        return "samples" if self.sample_ns is None else "ns"

    @property
    def area_unit(self) -> str:
        return "ADC" if self.volts_per_step is None or self.sample_ns is None else "Vs"

    @property
    def area_per_step(self) -> float:
        """What one step in one sample adds to an area."""
        if self.volts_per_step is None or self.sample_ns is None:
            return 1.0
        return self.volts_per_step * self.sample_ns * NS

    def values(self) -> Floats:
        """The samples in volts, or as they are if there is no scale."""
        if self.volts_per_step is None:
            return self.samples.astype(np.float64)
        return self.samples * np.float64(self.volts_per_step) + self.zero_volts

    def times(self) -> Floats:
        """The time of every sample after its event's trigger, shaped like `samples`."""
        if self.widths_ns is None:
            times = self.start_ns + self.step * np.arange(self.points, dtype=np.float64)
        else:
            times = self.start_ns + self.widths_ns.cumsum(axis=1, dtype=np.float64) - self.widths_ns
        if self.offsets_ns is not None:
            times = times + self.offsets_ns[:, np.newaxis]
        return np.broadcast_to(times, self.samples.shape)

    def clipped(self) -> NDArray[np.bool_]:
        """Which events reach the end of the digitiser's range, if that is known."""
        low, high = self.limits or (-math.inf, math.inf)
        return np.asarray((self.samples.min(axis=1) <= low) | (self.samples.max(axis=1) >= high))

    def window(self, gate: Gate) -> slice:
        """The samples within `gate`, which may overhang the record by one sample."""
        first, last = ((time - self.start_ns) / self.step for time in gate)
        if -1.5 <= first < last <= self.points + 0.5:
            # A gate's end that falls on a sample must not move with the last digit of the axis.
            start, stop = (max(math.ceil(index - 1e-6), 0) for index in (first, last))
            if start < min(stop, self.points):
                return slice(start, min(stop, self.points))
        end = self.start_ns + self.step * (self.points - 1)
        raise InputError(
            f"the gate {gate[0]:g}:{gate[1]:g} {self.time_unit} must hold samples and lie within "
            f"the waveforms, which run from {self.start_ns:.4g} to {end:.4g} {self.time_unit}"
        )

    def baselines(self, gate: Gate) -> Floats | None:
        """Each event's mean sample before the gate, or None if less than a gate's length is there.

        A shorter baseline would add more noise than it removes. Whole gate lengths keep the
        areas on a lattice that their binning can follow.
        """
        window = self.window(gate)
        length = window.stop - window.start
        if window.start < length:
            return None
        lengths = min(window.start // length, _MOST_BASELINE_GATES)
        before = self.samples[:, window.start - lengths * length : window.start]
        return _row_sums(before) / int(before.shape[1])

    def areas(self, gate: Gate, baselines: Floats | float | None = None) -> Floats:
        """Each event's area in `area_unit`, with its sign, above `baselines` (in raw steps).

        Without `baselines` it is taken against 0 V, as a scope does. Usually wanted:
        `areas(gate, baselines(gate))`.
        """
        window = self.window(gate)
        if baselines is None:
            baselines = -self.zero_volts / self.volts_per_step if self.volts_per_step else 0.0
        if self.widths_ns is None:
            sums, length = _row_sums(self.samples[:, window]), window.stop - window.start
        else:
            times = self.times()
            weights = self.widths_ns / self.step * ((times >= gate[0]) & (times < gate[1]))
            sums, length = (weights * self.samples).sum(axis=1), weights.sum(axis=1, dtype=float)
        return np.asarray((sums - length * baselines) * self.area_per_step)


def parse_gate(text: str) -> Gate:
    """The gate written as "40:140" or "40,140"."""
    try:
        start, stop = map(float, re.split("[:,]", text))
    except ValueError:
        start = stop = math.nan
    if not -math.inf < start < stop < math.inf:
        raise InputError(f"gate {text!r}: write START:STOP in ns after the trigger, such as 40:140")
    return start, stop


def find_gate(blocks: Sequence[Waveforms]) -> Gate | None:
    """A gate around the mean pulse of these blocks of one run, or None if they show no pulse."""
    first = blocks[0]
    stride = math.ceil(first.points / _MOST_POINTS)
    points = first.points // stride
    mean: Any = sum(
        block.samples[:, : points * stride]
        .reshape(len(block), points, stride)
        .sum(axis=(0, 2), dtype=np.float64)
        for block in blocks
    )
    peak = int(np.abs(mean - np.median(mean)).argmax())
    # In a short record most samples belong to the pulse, so its level is read well before it.
    pulse = np.asarray(mean - np.median(mean[: peak // 2] if peak >= 8 else mean))
    pulse *= np.sign(pulse[peak])
    noise = 1.05 * np.median(np.abs(np.diff(pulse)))  # The sigma of white noise, from its steps.
    if not pulse[peak] > 6 * noise:  # Noise alone stays below 6 sigma in any record.
        return None
    quiet = np.flatnonzero(pulse < 0.01 * pulse[peak])
    start = int(quiet[quiet < peak].max(initial=0))
    stop = int(quiet[quiet > peak].min(initial=points))
    length = stop - start  # The margins take in the slow tail that lies under 1 %.
    start, stop = max(0, start - math.ceil(length / 10)), min(points, stop + math.ceil(length / 4))
    return gate_of(first, slice(start * stride, stop * stride))


def gate_of(waveforms: Waveforms, window: slice) -> Gate:
    """The gate that holds these samples. Its ends lie between samples, so rounding is harmless."""
    before_first = waveforms.start_ns - waveforms.step / 2
    return before_first + waveforms.step * window.start, before_first + waveforms.step * window.stop


def _row_sums(samples: NDArray[Any]) -> Floats:
    fits_int32 = samples.dtype.kind in "iu" and samples.itemsize <= 2 and samples.shape[1] < 2**15
    sums = samples.sum(axis=1, dtype=np.int32 if fits_int32 else np.float64)  # Twice as fast.
    return np.asarray(sums, dtype=np.float64)
