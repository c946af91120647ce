"""The scope's eight-bit converter: events become samples."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cache, lru_cache
from typing import TypeAlias

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray

from pmtbench.calib.spectrum import Floats
from pmtbench.simulator.events import Events, Indices
from pmtbench.simulator.pulse_shape import PulseShape
from pmtbench.simulator.signals import NANO, InputSetting

Steps: TypeAlias = NDArray[np.float32]
"""Levels in steps of the converter, before rounding and clipping."""

LOWEST_CODE, HIGHEST_CODE = -128, 127
_BLOCK = 2**18  # Samples worked on at once, so that they stay in the processor's cache.
_FINEST_TIME, _MOST_PHASES = 0.05e-9, 256  # How exactly a pulse is placed between two samples.


@dataclass(frozen=True)
class TimeAxis:
    starts: Floats  # Each sweep's first sample, in seconds after its trigger.
    interval: float
    points: int


def digitise(
    events: Events, channel: InputSetting, axis: TimeAxis, rng: np.random.Generator
) -> NDArray[np.int8]:
    """One row of samples for each sweep. The events' pulses must be in order of sweep."""
    codes = np.empty((len(events), axis.points), np.int8)
    for rows, block in levels(events, channel, axis, rng):
        np.rint(block, out=block)
        np.clip(block, LOWEST_CODE, HIGHEST_CODE, out=codes[rows], casting="unsafe")
    return codes


def levels(
    events: Events, channel: InputSetting, axis: TimeAxis, rng: np.random.Generator | None
) -> Iterator[tuple[slice, Steps]]:
    """The sweeps, a block at a time. Without `rng` they have no white noise."""
    signal, steps_a_volt = events.signal, channel.response / channel.step
    templates = _templates(signal.shape, axis.interval)
    margin = templates.shape[1]  # Before and after each sweep, for pulses that overhang it.
    width = axis.points + 2 * margin
    wander = events.wander * signal.wander_volts(channel, axis.interval)
    baselines = (signal.shown_baseline(channel) + channel.offset + wander) / channel.step

    sweeps, times, charges = events.pulses
    places = (times - axis.starts[sweeps]) / axis.interval
    seen = np.flatnonzero((places > -margin) & (places < axis.points))
    sweeps, firsts = sweeps[seen], np.ceil(places[seen])
    phases = ((firsts - places[seen]) * len(templates)).astype(np.intp)
    sizes = (charges[seen] * (-NANO * steps_a_volt)).astype(np.float32)
    columns = firsts.astype(np.intp) + margin

    height = max(_BLOCK // width, 1)
    for top in range(0, len(events), height):
        rows = slice(top, min(top + height, len(events)))
        padded = _noise(rng, (rows.stop - top) * width, channel.noise / channel.step)
        ours = slice(*np.searchsorted(sweeps, [top, rows.stop]))
        positions = (sweeps[ours] - top) * width + columns[ours]
        _add_pulses(padded, positions, templates, phases[ours], sizes[ours])
        block = padded.reshape(-1, width)[:, margin:-margin] + _column(baselines[rows])
        _add_interference(block, events, rows, axis, steps_a_volt)
        yield rows, block


def _add_pulses(
    samples: Steps, positions: Indices, templates: Steps, phases: Indices, sizes: Steps
) -> None:
    """Whole pulses are added at once, in rounds within which none overlaps another."""
    length = templates.shape[1]
    windows = sliding_window_view(samples, length, writeable=True)
    order = np.argsort(positions)
    ordered = positions[order]
    overlapping = np.searchsorted(ordered, ordered + length) - np.arange(order.size)
    rounds = int(overlapping.max(initial=0))
    for first in range(rounds):
        chosen = order[first::rounds]
        windows[positions[chosen]] += templates[phases[chosen]] * sizes[chosen, np.newaxis]


def _add_interference(
    block: Steps, events: Events, rows: slice, axis: TimeAxis, steps_a_volt: float
) -> None:
    signal = events.signal
    if not (signal.fixed or signal.sine_volts):
        return
    times = axis.starts[rows, np.newaxis] + axis.interval * np.arange(axis.points)
    if signal.fixed:
        block += signal.fixed.volts(times) * steps_a_volt
    if signal.sine_volts:
        phases = math.tau * signal.sine_hz * times + events.sine_phases[rows, np.newaxis]
        block += np.sin(phases, dtype=np.float32) * (signal.sine_volts * steps_a_volt)


def _column(values: Floats) -> Steps:
    return values.astype(np.float32)[:, np.newaxis]


@lru_cache(maxsize=16)
def _templates(shape: PulseShape, interval: float) -> Steps:
    """The pulse's samples, a row for each place of its foot between two of them."""
    phases = min(math.ceil(interval / _FINEST_TIME), _MOST_PHASES)
    delays = (np.arange(phases)[:, np.newaxis] + 0.5) / phases
    samples = np.arange(math.ceil(shape.duration / interval))
    return shape.volts((samples + delays) * interval).astype(np.float32)


def _noise(rng: np.random.Generator | None, count: int, rms: float) -> Steps:
    """The sum of two stretches of a pool: one alone would repeat, and show in a pedestal."""
    if rng is None:
        return np.zeros(count, np.float32)
    noise, pool = np.empty(count, np.float32), _noise_pool(round(rms, 6))
    for start in range(0, count, _BLOCK):
        part = noise[start : start + _BLOCK]
        one, other = rng.integers(pool.size - _BLOCK, size=2)
        np.subtract(pool[one:][: part.size], pool[other:][: part.size], out=part)
    return noise


@cache
def _noise_pool(rms: float) -> Steps:
    pool = np.random.default_rng(0).standard_normal(4 * _BLOCK, np.float32)
    return pool * np.float32(rms / math.sqrt(2))
