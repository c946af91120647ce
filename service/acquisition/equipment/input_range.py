"""Fits an input's range to its pulses. A digitiser's noise is a fixed share of its range."""

import math

import numpy as np

from pmtbench.calib.waveforms import Waveforms

MOST_RANGE_FITS = 5  # At one light level. Two are enough unless the pulses are volts high.

# Few and coarse, so that a tube gets the same ranges night after night: each has its own error of
# scale. They are the usual steps per division, times eight, up to the 1 V a division of 50 ohm.
_SPANS_VOLTS = tuple(
    round(span * scale, 3) for scale in (0.01, 0.1, 1) for span in (1.6, 2.4, 4, 5.6, 8, 12)
)[:-1]
_MAY_CLIP = 0.003  # Of events. They lose only their tips, under 0.1 % of all the charge.
_OFTEN_CLIPPED = 0.1  # Then the tallest pulses are about twice as tall as the range.
_EDGE = 0.02  # Of the span: a converter's last steps may lie just inside the range.
_ROOM_ABOVE = 0.15  # Of the span, for a baseline that drifts.
_ROOM_BELOW = 0.25  # Of the span, for the brighter light of the next few steps.
_WASTEFUL = 2  # A range is narrowed only by at least this factor: each change costs half a minute.


def better_range(block: Waveforms, now: tuple[float, float]) -> tuple[float, float] | None:
    """None if `now` suits the events of `block`."""
    steps = np.stack([block.samples.min(axis=1), block.samples.max(axis=1)])
    volts = steps * np.float64(block.volts_per_step or 1) + block.zero_volts
    lows, highs = volts.min(axis=0), volts.max(axis=0)
    low, high = float(np.quantile(lows, _MAY_CLIP)), float(np.quantile(highs, 1 - _MAY_CLIP))
    span = now[1] - now[0]
    clipped = np.mean((lows < now[0] + _EDGE * span) | (highs > now[1] - _EDGE * span))
    needed = (high - low) / (1 - _ROOM_ABOVE - _ROOM_BELOW)
    if clipped > _OFTEN_CLIPPED:
        needed *= 2
    wanted = next((each for each in _SPANS_VOLTS if each >= needed), _SPANS_VOLTS[-1])
    if clipped <= _MAY_CLIP and wanted * _WASTEFUL > span:
        return None
    if wanted == _SPANS_VOLTS[-1] and math.isclose(wanted, span):
        return None
    top = round(high + _ROOM_ABOVE * wanted, 4)
    return top - wanted, top
