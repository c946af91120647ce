"""The pulse finder. Only the samples around those above the threshold are looked at closely."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, fields, replace
from typing import Any, NamedTuple, Self

import numpy as np
from numpy.typing import NDArray
from scipy.ndimage import uniform_filter1d

from pmtbench.calib.pulses.baseline import WaveformBaseline
from pmtbench.calib.spectrum import Floats
from pmtbench.calib.waveforms import Waveforms

# Lengths are in pulse widths at half height, so that one finder suits fast and slow tubes.
AREA_BEFORE, AREA_AFTER = 1.5, 4.0  # From the peak. They hold 99 % of a usual pulse.
_QUIET_BEFORE = 7.0  # Where the samples for a pulse's own baseline begin.
_WHOLE_BEFORE, _WHOLE_AFTER = 0.8, 1.8  # A usual pulse is under a tenth of its height there.
# A cell of the baseline is about as long as a pulse, with enough samples to average the noise.
_CELL, _LEAST_CELL_SAMPLES = 5.0, 16
_RINGING_REACH = 3.0  # Slower swings than this fail the test for a rise.
_MOST_SAMPLES_A_WIDTH = 32  # Finer samples add only noise, so they are averaged.

_BETWEEN_SAMPLES = 0.8  # The highest sample of a pulse may be this much under its peak.
_LEAST_RISE = 0.6  # Of the threshold. Noise on a tail, or a slow swell, rises by less.
_LEAST_FULLNESS = 0.5  # The mean around the peak, by the height. A spike of noise has less.
# Of the height. Ringing and pick-up swing both ways; a true pulse may undershoot by 40 %.
_DEEPEST_BEFORE, _DEEPEST_AFTER = 0.5, 0.7
_ECHO_SLACK = 1.5  # An echo may be this much taller than expected, for noise and sampling.

Indices = NDArray[np.intp]


class Echo(NamedTuple):
    """A copy that follows every pulse: a reflection in the cable, or a lobe of ringing."""

    delay_ns: float
    ratio: float


@dataclass(frozen=True)
class Pulses:
    """In the order of event and time. Heights are in volts, or in steps if there is no scale."""

    event: Indices
    peak_ns: Floats  # After the trigger.
    height: Floats
    area: Floats  # Height times ns.
    clipped: NDArray[np.bool_]
    isolated: NDArray[np.bool_]  # It lies within the record, and its trace holds no other pulse.
    traces: NDArray[np.float32]  # The samples around each peak, less the baseline.

    def __len__(self) -> int:
        return len(self.event)

    def __getitem__(self, which: NDArray[Any] | slice) -> Self:
        return type(self)(*(getattr(self, each.name)[which] for each in fields(self)))

    def numbered_from(self, first_event: int) -> Self:
        return replace(self, event=self.event + first_event)

    @classmethod
    def joined(cls, parts: Sequence[Self]) -> Self:
        return cls(*(np.concatenate([getattr(x, f.name) for x in parts]) for f in fields(cls)))

    def between(self, start_ns: float, stop_ns: float) -> NDArray[np.bool_]:
        return (self.peak_ns >= start_ns) & (self.peak_ns < stop_ns)

    def tallest(self) -> Self:
        """One of each event."""
        order = np.lexsort((-self.height, self.event))
        return self[order[np.diff(self.event, prepend=-1) != 0]]

    def gaps_ns(self) -> Floats:
        """From the pulse before; infinite for the first of an event."""
        gaps = np.diff(self.peak_ns, prepend=0.0)
        gaps[np.diff(self.event, prepend=-1) != 0] = np.inf
        return gaps

    def timeline(self, reach_ns: float) -> Floats:
        """Rising times, with the events laid end to end and more than `reach_ns` apart."""
        span = np.ptp(self.peak_ns) + 2 * reach_ns if len(self) else 0.0
        return np.asarray(self.event * span + self.peak_ns)


@dataclass(frozen=True)
class PulseFinder:
    """`threshold` is a height above the baseline, and `width_ns` that of a usual pulse."""

    polarity: int
    threshold: float
    width_ns: float
    echoes: tuple[Echo, ...] = ()

    def find(self, block: Waveforms) -> Pulses:
        samples, step_ns = self._averaged(block), self.trace_step_ns(block)
        width = self.width_ns / step_ns
        size = self.polarity * (block.volts_per_step or 1.0)  # Of one step, with pulses positive.
        baseline = self.baseline(samples, step_ns)
        above = baseline.exceeded(samples, _BETWEEN_SAMPLES * self.threshold / size)
        event, point = _summits(samples, above, math.copysign(1, size), width)
        offsets = np.arange(-self.trace_peak(step_ns), math.ceil((AREA_AFTER + 1) * width) + 1)
        raw = _gather(samples, event, point, offsets)
        traces = (raw - baseline.at(event, point)[:, np.newaxis]) * np.float32(size)
        height, kept = self._judge(traces, -offsets[0], width)
        event, point, height, traces = event[kept], point[kept], height[kept], traces[kept]

        low, high = block.limits or (-math.inf, math.inf)
        summit = raw[kept, -offsets[0]]
        peak_ns = block.start_ns + point.astype(float) * step_ns + (step_ns - block.step) / 2
        if block.offsets_ns is not None:
            peak_ns = peak_ns + block.offsets_ns[event]
        whole = (point >= _WHOLE_BEFORE * width) & (point + _WHOLE_AFTER * width < samples.shape[1])
        clipped = (summit <= low) | (summit >= high)
        pulses = Pulses(event, peak_ns, height, np.zeros(len(event)), clipped, whole, traces)
        return self._measured(self.without_echoes(pulses, step_ns), step_ns, block.start_ns)

    def baseline(self, samples: NDArray[Any], step_ns: float) -> WaveformBaseline:
        cell = max(round(_CELL * self.width_ns / step_ns), _LEAST_CELL_SAMPLES)
        return WaveformBaseline.of(samples, cell)

    def trace_step_ns(self, block: Waveforms) -> float:
        return block.step * math.ceil(self.width_ns / block.step / _MOST_SAMPLES_A_WIDTH)

    def trace_peak(self, step_ns: float) -> int:
        """Where in a trace its peak is."""
        return math.ceil(_QUIET_BEFORE * self.width_ns / step_ns) + 1

    def watched_ns(self, block: Waveforms) -> tuple[float, float]:
        """The part of a record in which a pulse is seen whole, and told from an echo."""
        start, length = block.start_ns, block.points * block.step
        edge = AREA_BEFORE * self.width_ns + block.step
        unseen_parents = max((echo.delay_ns for echo in self.echoes), default=0.0)
        return start + edge + unseen_parents, start + length - edge

    def echo_tolerance_ns(self, step_ns: float) -> float:
        """Noise and sampling move a small peak by this much."""
        return self.width_ns / 3 + step_ns

    def without_echoes(self, pulses: Pulses, step_ns: float) -> Pulses:
        if not self.echoes or not len(pulses):
            return pulses
        tolerance = self.echo_tolerance_ns(step_ns)
        times = pulses.timeline(max(echo.delay_ns for echo in self.echoes) + tolerance)
        strength = np.where(pulses.clipped, np.inf, pulses.height)
        is_echo = np.zeros(len(pulses), bool)
        for delay, ratio in self.echoes:
            parent = np.searchsorted(times, times - delay - tolerance)
            in_time = (times - times[parent] >= delay - tolerance) & (times[parent] < times)
            tallest = _ECHO_SLACK * ratio * strength[parent] + self.threshold / 2
            is_echo |= in_time & (pulses.height < tallest)
        return pulses[~is_echo]

    def _averaged(self, block: Waveforms) -> NDArray[Any]:
        together = round(self.trace_step_ns(block) / block.step)
        if together == 1:
            return np.ascontiguousarray(block.samples)
        whole = block.samples[:, : block.points // together * together]
        return np.asarray(whole.reshape(len(block), -1, together).mean(axis=2, dtype=np.float32))

    def _judge(
        self, traces: NDArray[np.float32], peak: int, width: float
    ) -> tuple[Floats, NDArray[np.bool_]]:
        """The height of each summit, and whether it is a pulse."""
        reach, rise = math.ceil(_RINGING_REACH * width), math.ceil(AREA_BEFORE * width)
        near = traces[:, peak - reach : peak + reach + 1]
        # A quarter of a width takes noise off the top, and under 2 % off a pulse.
        height = _top(smoothed(near, width / 4), reach, max(round(width / 8), 1))
        calm = smoothed(near, max(width / 2, min(width, 2)))
        risen = height - calm[:, reach - rise : reach].min(axis=1)
        span = max(round(width / 2), min(round(width), 3), 1)
        fullness = near[:, reach - (span - 1) // 2 :][:, :span].mean(axis=1)
        return height, (
            (height >= self.threshold)
            & (risen >= _LEAST_RISE * self.threshold + (height - calm[:, reach]))
            & (fullness >= _LEAST_FULLNESS * height)
            & (calm[:, :reach].min(axis=1) > -_DEEPEST_BEFORE * height)
            & (calm[:, reach:].min(axis=1) > -_DEEPEST_AFTER * height)
        )

    def _measured(self, pulses: Pulses, step_ns: float, start_ns: float) -> Pulses:
        """Adds the areas. Where two pulses overlap, each sample counts for one of them."""
        peak, width, traces = self.trace_peak(step_ns), self.width_ns / step_ns, pulses.traces
        before = pulses.gaps_ns() / step_ns
        after = np.roll(before, -1)
        lead, tail = math.ceil(AREA_BEFORE * width), math.ceil(AREA_AFTER * width)
        quiet = pulses.isolated & (before > peak + tail)
        # The median of cells is pulled up by the pulse, by enough to take 2 % off its area.
        level = traces[:, : peak - lead].mean(axis=1)
        level *= quiet & (pulses.peak_ns > start_ns + peak * step_ns)
        traces -= level[:, np.newaxis]
        height = np.maximum(pulses.height - level, self.threshold)
        start = peak - np.minimum(np.ceil(before / 2), lead)
        stop = peak + np.minimum(after - np.minimum(np.ceil(after / 2), lead), tail)
        places = np.arange(traces.shape[1])
        own = (places >= start[:, np.newaxis]) & (places < stop.round()[:, np.newaxis])
        area = step_ns * traces.sum(axis=1, where=own).astype(float)
        isolated = quiet & (after > traces.shape[1] - peak + lead)
        return replace(pulses, height=height, area=area, isolated=isolated)


def _summits(
    samples: NDArray[Any], above: NDArray[np.bool_], sign: float, width: float
) -> tuple[Indices, Indices]:
    """The samples above the threshold that are the highest within half a width."""
    event, point = np.divmod(np.flatnonzero(above), samples.shape[1])
    for reach in sorted({1, max(round(width / 2), 1)}):  # The nearest first, which is cheaper.
        around = _gather(samples, event, point, np.arange(-reach, reach + 1))
        is_summit = (around.argmax(axis=1) if sign > 0 else around.argmin(axis=1)) == reach
        event, point = event[is_summit], point[is_summit]
    return event, point


def _gather(
    samples: NDArray[Any], event: Indices, point: Indices, offsets: Indices
) -> NDArray[np.float32]:
    """A record's first and last sample stand in for those beyond it."""
    places = point[:, np.newaxis] + offsets
    np.clip(places, 0, samples.shape[1] - 1, out=places)
    places += (event * samples.shape[1])[:, np.newaxis]
    return samples.ravel().take(places).astype(np.float32, copy=False)


def smoothed(traces: NDArray[np.float32], samples: float) -> NDArray[np.float32]:
    size = round(samples)
    return traces if size < 2 else uniform_filter1d(traces, size, axis=1, mode="nearest")


def _top(traces: NDArray[np.float32], peak: int, spacing: int) -> Floats:
    """The top of a parabola through three samples, since a peak may lie between them."""
    left, middle, right = traces[:, [peak - spacing, peak, peak + spacing]].T.astype(float)
    slope, bend = (right - left) / 2, np.maximum(2 * middle - left - right, 1e-30)
    shift = np.clip(slope / bend, -0.5, 0.5)
    return np.asarray(middle + shift * slope - bend * shift**2 / 2)
