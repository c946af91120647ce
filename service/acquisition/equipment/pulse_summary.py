"""What is kept of a run's waveforms: their mean, their heights and a few to look at."""

import math
from typing import TypedDict

import numpy as np

from pmtbench.calib.errors import InputError
from pmtbench.calib.spectrum import Floats
from pmtbench.calib.waveforms import Gate, Waveforms

_MOST_POINTS = 500  # Enough for a plot; longer records are averaged down.
_HEIGHT_BINS = 256  # The steps of an 8-bit input.
_HEIGHT_HEADROOM = 2  # Times the tallest pulse of the first block.
_EXAMPLE_QUANTILES = (0.25, 0.5, 0.75, 0.9, 0.99)  # Of the heights: from no pulse to a tall one.


class PulseSummary(TypedDict):
    """Pulses are positive here, and stand on a baseline of zero."""

    events: int
    start_ns: float
    sample_ns: float
    mean_mv: list[float]
    examples_mv: list[list[float]]
    height_edges_mv: list[float]
    height_counts: list[float]


class PulseTally:
    """Takes the blocks of one run and one channel. Its memory does not grow with them."""

    def __init__(self, gate_ns: Gate) -> None:
        self._gate_ns = gate_ns
        self.events = 0
        self._sums: Floats = np.zeros(0)
        self._edges: Floats = np.zeros(0)
        self._counts = np.zeros(_HEIGHT_BINS)

    def add(self, block: Waveforms) -> None:
        mv_per_step = -1000 * (block.volts_per_step or 1)
        baselines = baselines_before(block, self._gate_ns)
        in_gate = block.samples[:, block.window(self._gate_ns)]
        peaks = in_gate.min(axis=1) if mv_per_step < 0 else in_gate.max(axis=1)
        heights = (peaks - baselines) * mv_per_step
        if not self.events:
            self._begin(block, heights, abs(mv_per_step) * resolution_of(block))
            ranks = [round(share * (len(block) - 1)) for share in _EXAMPLE_QUANTILES]
            chosen = heights.argsort()[ranks]
            self._examples = (block.samples[chosen] - baselines[chosen, np.newaxis]) * mv_per_step
        self.events += len(block)
        sums = (block.samples.sum(axis=0, dtype=np.float64) - baselines.sum()) * mv_per_step
        # A scope's records can differ in length by a sample or two.
        points = min(sums.size, self._sums.size)
        self._sums = self._sums[:points] + sums[:points]
        inside = heights.clip(self._edges[0], self._edges[-1])
        self._counts += np.histogram(inside, self._edges)[0]

    def summary(self) -> PulseSummary:
        points = self._sums.size
        stride = math.ceil(points / _MOST_POINTS - 0.01)  # A spare sample does not halve them.

        def thinned(trace: Floats) -> Floats:
            return np.asarray(trace[: points // stride * stride].reshape(-1, stride).mean(axis=1))

        return PulseSummary(
            events=self.events,
            start_ns=self._start_ns + self._sample_ns * (stride - 1) / 2,
            sample_ns=self._sample_ns * stride,
            mean_mv=thinned(self._sums / self.events).round(4).tolist(),
            examples_mv=[thinned(example).round(2).tolist() for example in self._examples],
            height_edges_mv=self._edges.round(4).tolist(),
            height_counts=self._counts.tolist(),
        )

    def _begin(self, block: Waveforms, heights: Floats, resolution_mv: float) -> None:
        self._start_ns, self._sample_ns = block.start_ns, block.step
        self._sums = np.zeros(block.points)
        width = max(_HEIGHT_HEADROOM * float(heights.max()) / _HEIGHT_BINS, 1e-3)
        if resolution_mv:  # Bins of whole steps, or the spectrum would show a comb.
            width = resolution_mv * math.ceil(width / resolution_mv)
        self._edges = width * np.arange(_HEIGHT_BINS + 1, dtype=np.float64)


def baselines_before(block: Waveforms, gate_ns: Gate) -> Floats:
    """Each event's mean sample from the record's start to the gate, in raw steps."""
    before = block.samples[:, : block.window(gate_ns).start]
    if not before.shape[1]:
        raise InputError(f"the waveforms hold no baseline before the gate at {gate_ns[0]:g} ns")
    return np.asarray(before.mean(axis=1, dtype=np.float64))


def resolution_of(block: Waveforms) -> float:
    """The converter's step in raw units, such as 256 for 8 bits in a word. 0 if none shows."""
    levels = np.unique(block.samples.ravel()[:10_000]).astype(np.float64)
    return float(np.diff(levels).min()) if levels.size > 1 else 0.0
