"""What the scope's parameters measure of events: areas and levels within a gate."""

import math

import numpy as np

from pmtbench.calib.spectrum import Floats
from pmtbench.simulator.events import Events
from pmtbench.simulator.sampling import HIGHEST_CODE, LOWEST_CODE, TimeAxis, levels
from pmtbench.simulator.signals import InputSetting

_CLIPPING_INTERVAL = 1e-9  # Fine enough for the area that the screen's edge takes from a pulse.


def measure(
    engine: str,
    events: Events,
    channel: InputSetting,
    gate: tuple[float, float],
    interval: float,
    rng: np.random.Generator,
) -> Floats:
    """One value of a measurement for each sweep, with clipping at the screen's edge."""
    if engine in ("Area", "Mean"):
        areas = _areas(events, channel, gate, interval, rng)
        return areas if engine == "Area" else areas / (gate[1] - gate[0])
    events = events.select(np.arange(len(events)))
    extremes = np.empty((2, len(events)))
    for rows, block in levels(events, channel, _across(gate, interval, len(events)), rng):
        extremes[:, rows] = block.min(axis=1), block.max(axis=1)
    codes = np.clip(np.rint(extremes), LOWEST_CODE, HIGHEST_CODE)
    least, most = codes * channel.step - channel.offset
    return np.asarray({"Minimum": least, "Maximum": most}.get(engine, most - least))


def _areas(
    events: Events,
    channel: InputSetting,
    gate: tuple[float, float],
    interval: float,
    rng: np.random.Generator,
) -> Floats:
    """Only sweeps that may leave the screen are sampled; the others' areas are integrals."""
    signal, seconds, (bottom, top) = events.signal, gate[1] - gate[0], channel.screen
    baseline = signal.shown_baseline(channel)
    areas = events.pulse_areas(gate) * channel.response
    peaks = baseline + areas * signal.shape.height
    areas += baseline * seconds
    if wander := signal.wander_volts(channel, interval):
        areas += events.wander * (wander * seconds)
    if signal.sine_volts:
        pace = math.tau * signal.sine_hz
        before, after = (np.cos(pace * end + events.sine_phases) for end in gate)
        areas += (before - after) * (signal.sine_volts * channel.response / pace)
    if signal.fixed:
        areas += signal.fixed.area(gate) * channel.response
        peaks += signal.fixed.height * channel.response
    is_on_screen = bottom < baseline < top
    if (cut := np.flatnonzero((peaks < bottom) | (peaks > top) | (not is_on_screen))).size:
        axis = _across(gate, max(interval, _CLIPPING_INTERVAL), cut.size)
        for rows, block in levels(events.select(cut), channel, axis, None):
            shown = np.clip(block * channel.step - channel.offset, bottom, top)
            areas[cut[rows]] = shown.mean(axis=1) * seconds
    if is_on_screen:
        areas += rng.normal(0.0, signal.white_area(channel, interval, seconds), len(events))
    return areas


def _across(gate: tuple[float, float], interval: float, sweeps: int) -> TimeAxis:
    points = max(round((gate[1] - gate[0]) / interval), 1)
    return TimeAxis(np.full(sweeps, gate[0] + interval / 2), interval, points)
