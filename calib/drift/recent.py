"""Compares each gain with those just before it, which finds steps and fast drifts.

Seasons and ageing move a healthy tube by as much as a step that matters, but take months over it.
Against the last weeks they hardly show.
"""

from typing import NamedTuple

import numpy as np

from pmtbench.calib.drift.samples import GainSeries
from pmtbench.calib.spectrum import Floats

# In standard deviations, for one scan a day: chance passes it about once in fifteen years.
_THRESHOLD = 4.2
_WITHIN_A_DAY = 0.9  # Leaves out last night's scan, though it was a little late.
# The last so many points are averaged; the longer windows serve labs that measure hourly.
_WINDOWS = np.array([1, 2, 3, 4, 6, 8, 12, 18, 27, 40, 60, 90, 135])
# A longer window would take in the season, unless it is of only a few points.
_LONGEST_WINDOW_DAYS, _ALWAYS_TRIED = 10, 4
# A window is compared with the three weeks before it, or with five points if scans are rarer.
_REFERENCE_DAYS, _FEWEST_IN_REFERENCE = 21, 5
# How far a healthy gain moves in a room, at -0.1 % a kelvin: with the weather, and each day with
# the season or its age.
_WEATHER, _WANDER_A_DAY = 0.0007, 0.00005
# So many of a window's points are left out of the scatter, or a small step would pass for scatter.
_MOST_KEPT_OUT = 4


class Moves(NamedTuple):
    """For each point, the comparison that shows the most."""

    loads: Floats  # The move over the least that counts, with its sign.
    levels_before: Floats


def recent_moves(series: GainSeries, first: int, points: np.ndarray, least: float) -> Moves:
    """`points` are compared with nothing before `first`. A move under `least` does not count."""
    # A drift shows better with a gap before the window, which keeps its start out of the reference.
    windows = np.concatenate([_WINDOWS, _WINDOWS[2:]])[:, None]
    gaps = np.concatenate([0 * _WINDOWS, _WINDOWS[2:]])[:, None]
    fitting = (windows + gaps)[:, 0] <= points[-1] - first
    windows, gaps, ends = windows[fitting], gaps[fitting], points[None, :] + 1

    has_reference = ends - windows - gaps > first
    starts = np.maximum(ends - windows, first)
    reference_ends = np.maximum(starts - gaps, first + 1)
    by_time = np.searchsorted(series.days, series.days[reference_ends - 1] - _REFERENCE_DAYS)
    reference_starts = np.clip(reference_ends - _FEWEST_IN_REFERENCE, first, None)
    reference_starts = np.minimum(reference_starts, np.maximum(by_time, first))
    is_short = series.days[points] - series.days[starts] <= _LONGEST_WINDOW_DAYS

    scatter = series.scatter_variance_of[np.maximum(starts, ends - _MOST_KEPT_OUT)]
    now = series.means(starts, np.broadcast_to(ends, starts.shape), scatter)
    before = series.means(reference_starts, reference_ends, scatter)
    wander = _WEATHER**2 + (_WANDER_A_DAY * (now.day - before.day)) ** 2
    # More scans a day are more chances of a false alarm, which a higher threshold takes back.
    that_day = ends - np.searchsorted(series.days, series.days[points] - _WITHIN_A_DAY)
    sigmas = np.sqrt(_THRESHOLD**2 + 2 * np.log(that_day))
    threshold = np.maximum(least, sigmas * np.sqrt(now.variance + before.variance + wander))
    loads = (now.value - before.value) / threshold
    loads *= has_reference & (is_short | (windows <= _ALWAYS_TRIED))
    best = np.abs(loads).argmax(axis=0), np.arange(points.size)
    return Moves(loads[best], before.value[best])
