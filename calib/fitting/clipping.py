"""Finding where a scope or amplifier clips the pulses, so that the fit can stay below it.

Clipping, hard or soft, moves events down from above its level and touches none below. So the
number of events above a charge is what the fit expects up to the level, and falls short after it.
"""

from statistics import median

import numpy as np

from pmtbench.calib.fitting.problem import Point
from pmtbench.calib.fitting.run import STRAYS, PreparedRun, light_at

_ONSET = 0.9  # of the expected events: soft clipping has begun by a tenth of the level before this
_SIGMAS = 5.0  # Every bin of every run is tried.
_TRUSTED = 0.87  # of the level as found
_NOISE_REACH = 2.5  # pedestal widths by which noise carries clipped events below the level
_LOWEST_LEVEL = 1.5  # peaks: a shortfall under this is the response's shape


def clipped_runs(point: Point, shortfall: float) -> tuple[PreparedRun, ...] | None:
    """The runs cut below their clip levels, if any has under `shortfall` of its largest charges.

    A run too faint to show a level is taken to share the others'.
    """
    levels = [_level(point, index, shortfall) for index in range(len(point.terms))]
    if not any(levels):
        return None
    usual = median(filter(None, levels))
    runs = []
    for index, (run, found) in enumerate(zip(point.problem.runs, levels, strict=True)):
        light, level = light_at(point.own(index)), found or usual
        trusted = light.pedestal + _TRUSTED * level - _NOISE_REACH * light.pedestal_width
        runs.append(run.clipped_at(level, trusted))
    return tuple(runs)


def _level(point: Point, index: int, shortfall: float) -> float | None:
    """Above the pedestal."""
    run = point.problem.runs[index]
    signal = point.terms[index].expected - point.own(index)[STRAYS] * run.flat
    seen, expected = np.cumsum([run.counts[::-1], signal[::-1]], axis=1)[:, ::-1]
    short = (seen < shortfall * expected) & (expected - seen > _SIGMAS * np.sqrt(expected))
    if not short.any():
        return None
    onset = np.flatnonzero((seen > _ONSET * expected)[: short.argmax()]).max(initial=0)
    level = float(run.grid.edges[onset + 1]) - light_at(point.own(index)).pedestal
    return level if level > _LOWEST_LEVEL * point.response.main.moments()[0] else None
