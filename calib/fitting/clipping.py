"""Finding where a scope or amplifier clips the pulses, so that the fit can stay below it.

Clipping, hard or soft, moves events down from above its level and touches none below. So the
number of events above a charge is what the fit expects up to the level, and falls short after it.
"""

from statistics import median

import numpy as np

from pmtbench.calib.fitting.problem import FitPoint
from pmtbench.calib.fitting.run import STRAYS, PreparedRun, light_at
from pmtbench.calib.models.response import peak_of

_ONSET = 0.9  # The level is put where the events above it fall to this share of those expected.
_TRUSTED = 0.87  # of that level: soft clipping begins about a tenth lower than it shows
_SHORTFALL_SIGMAS = 5.0  # more than for other tests, since every bin of every run is tried
_NOISE_REACH = 2.5  # pedestal widths by which noise carries clipped events below the level
_LOWEST_LEVEL = 1.5  # peaks: a shortfall under this is the response's shape


def clipped_runs(point: FitPoint, shortfall: float) -> tuple[PreparedRun, ...] | None:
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


def _level(point: FitPoint, index: int, shortfall: float) -> float | None:
    """The run's clip level above its pedestal, if it shows one."""
    run = point.problem.runs[index]
    signal = point.terms[index].expected - point.own(index)[STRAYS] * run.flat
    seen, expected = np.cumsum([run.counts[::-1], signal[::-1]], axis=1)[:, ::-1]
    short = (seen < shortfall * expected) & (
        expected - seen > _SHORTFALL_SIGMAS * np.sqrt(expected)
    )
    if not short.any():
        return None
    onset = np.flatnonzero((seen > _ONSET * expected)[: short.argmax()]).max(initial=0)
    level = float(run.grid.edges[onset + 1]) - light_at(point.own(index)).pedestal
    return level if level > _LOWEST_LEVEL * peak_of(point.response) else None
