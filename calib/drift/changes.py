"""Finds the changes in a series of gains that are worth a visit, and when they ended.

A point is judged by the points before it alone, so judging a whole history at once gives what
judging it night by night would have.
"""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from pmtbench.calib.drift.baseline import FrozenBaseline, Limits
from pmtbench.calib.drift.recent import recent_moves
from pmtbench.calib.drift.samples import GainSample, GainSeries
from pmtbench.calib.spectrum import Floats

# The least step that is worth a visit, as a share of the warning limit: 0.7 % by default, which
# is as far as seasons and weather take a healthy tube.
_LEAST_STEP = 0.35
# A gain that crept out of the tolerance has no level to return to. It is back when it is nearer to
# this share of the warning limit than to where it was.
_WELL_INSIDE = 0.5
_FIRST_COMPARED = 10  # Before this point, too little is known of the scatter to find small steps.
_POINTS_AT_ONCE = 512  # Keeps the work for a history with many changes in step with its length.
# The log-likelihood ratio of "back" to "still shifted" that ends a change: odds of 1000 to 1.
_RETURN_EVIDENCE = 7.0
# In sigmas: the shift that a return is tested against. Bounded above, so that a large step that
# only half goes back has not returned.
_TESTED_SHIFTS = (2.0, 6.0)
_JUMP = 6.0  # Sigmas between neighbours, which is over four standard deviations of a difference.
# To tell a step from a drift, the fit takes in so many days, and at least so many points, before a
# sudden change, and at most so many points after any change.
_DAYS_BEFORE, _FEWEST_BEFORE, _MOST_AFTER = 45, 10, 100
_FEWEST_ON_RAMP = 3  # Two points lie on a ramp too easily.
_STARTS_TRIED = 150  # As a change's start: every recent point, and ever fewer of the older ones.


@dataclass(frozen=True)
class Change:
    """A step or drift. `began`, `raised`, `last` and `recovered` are indices of points.

    They are its estimated start, where it first showed, where it last did, and where it was over.
    """

    side: int  # 1 for a rise, -1 for a fall.
    is_drift: bool
    is_critical: bool
    step: tuple[float, float]  # The fitted levels before and after, as shifts.
    began: int
    raised: int
    last: int
    recovered: int | None


@dataclass(frozen=True)
class Judgement:
    """A series against its baseline. A "shift" is a difference of ln G from the baseline."""

    baseline: float
    baseline_points: int
    frozen: bool
    changes: Sequence[Change]
    shifts: Floats  # For each point: ln G less the baseline as it is now,
    sigmas: Floats  # the standard deviation of that,
    tolerances: Floats  # the warning limit on the gain's level then, as a fraction,
    point_tolerances: Floats  # and that on the point alone.
    steps: Sequence[int]  # The points at which the gain stepped, away or back.


class _Onset(NamedTuple):
    point: int
    side: int
    is_sudden: bool
    level_before: float


def judge(samples: Sequence[GainSample], limits: Limits) -> Judgement:
    """`samples` are at least one, oldest first, and comparable with each other."""
    series = GainSeries(samples, limits.scatter_floor)
    baseline = FrozenBaseline(series, limits)
    changes: list[Change] = []
    jumps: list[int] = []
    if series.size > 1:  # Most tubes of an archive have one gain, and nothing to search.
        jumps = _jumps(series, baseline)
        changes = list(_Search(series, baseline, limits, jumps).changes())
    ends = (at for each in changes if not each.is_drift for at in (each.began, each.recovered))
    return Judgement(
        baseline=math.exp(baseline.value),
        baseline_points=baseline.points,
        frozen=baseline.frozen,
        changes=changes,
        shifts=series.values - baseline.value,
        sigmas=baseline.sigmas,
        tolerances=baseline.tolerances,
        point_tolerances=baseline.point_tolerances,
        steps=sorted({*filter(None, ends), *jumps}),
    )


def _jumps(series: GainSeries, baseline: FrozenBaseline) -> list[int]:
    """The points that are plainly apart from the one before."""
    sigmas = np.maximum(baseline.sigmas[1:], baseline.sigmas[:-1])
    jumps: list[int] = (
        np.flatnonzero(np.abs(np.diff(series.values)) > _JUMP * sigmas) + 1
    ).tolist()
    return jumps


class _Search:
    def __init__(
        self, series: GainSeries, baseline: FrozenBaseline, limits: Limits, jumps: Sequence[int]
    ) -> None:
        self._series, self._baseline, self._limits, self._jumps = series, baseline, limits, jumps
        self._least = _LEAST_STEP * limits.warning
        self._sizes = np.expm1(baseline.shifts)
        self._is_beyond = np.abs(self._sizes) >= baseline.point_tolerances

    def changes(self) -> Iterator[Change]:
        first: int | None = 0
        while first is not None and (onset := self._next_onset(first)):
            change = self._describe(first, onset, self._return_from(onset))
            yield change
            first = change.recovered

    def _next_onset(self, first: int) -> _Onset | None:
        """The first point from `first` on that is beyond the tolerance or has left its level."""
        if self._is_beyond[first]:  # It swung from one side to the other.
            return _Onset(first, self._side_of(first), True, 0.0)
        for start in range(first + 1, self._series.size, _POINTS_AT_ONCE):
            points = np.arange(start, min(start + _POINTS_AT_ONCE, self._series.size))
            moves = recent_moves(self._series, first, points, self._least)
            has_moved = (np.abs(moves.loads) > 1) & (points >= _FIRST_COMPARED)
            for place in np.flatnonzero(has_moved | self._is_beyond[points])[:1]:
                index, load = int(points[place]), moves.loads[place]
                side = self._side_of(index) if self._is_beyond[index] else int(np.sign(load))
                baseline = self._series.values[index] - self._baseline.shifts[index]
                return _Onset(index, side, side * load > 1, moves.levels_before[place] - baseline)
        return None

    def _side_of(self, index: int) -> int:
        return 1 if self._sizes[index] > 0 else -1

    def _return_from(self, onset: _Onset) -> int | None:
        """The point at which the gain is back at the baseline, or where it was before."""
        home = max(onset.side * onset.level_before, 0.0)
        if not onset.is_sudden:
            home = min(home, _WELL_INSIDE * self._limits.warning)
        shifts, sigmas = self._baseline.shifts, self._baseline.sigmas
        total, evidence = onset.side * shifts[onset.point] - home, 0.0
        for index in range(onset.point + 1, self._series.size):
            excess, sigma = onset.side * shifts[index] - home, sigmas[index]
            tested = max(total / (index - onset.point), self._least) / sigma
            tested = min(max(tested, _TESTED_SHIFTS[0]), _TESTED_SHIFTS[1])
            total += excess
            evidence = max(0.0, evidence + tested * (tested / 2 - excess / sigma))
            if self._is_beyond[index]:
                if self._side_of(index) != onset.side:
                    return index
                evidence = 0.0
            if evidence > _RETURN_EVIDENCE:
                return index
        return None

    def _describe(self, first: int, onset: _Onset, recovered: int | None) -> Change:
        series, baseline, raised = self._series, self._baseline, onset.point
        last = (recovered or series.size) - 1
        if onset.is_sudden:
            by_time = int(np.searchsorted(series.days, series.days[raised] - _DAYS_BEFORE))
            first = max(first, min(by_time, raised - _FEWEST_BEFORE))
        # Stops short of a second step, or of the return: a staircase would pass for a ramp.
        later = (at for at in self._jumps if at > raised)
        end = min(next(later, series.size), last + 1, raised + _MOST_AFTER + 1)
        window = slice(min(first, raised - 1), end)
        is_drift, began, levels = _step_or_ramp(
            series.days[window],
            series.values[window] - baseline.value,
            series.weights[window],
            raised - window.start,
            onset.side,
            has_crept=not onset.is_sudden and onset.side * onset.level_before > self._least,
        )
        during = slice(raised, last + 1)
        critical = map(self._limits.critical_at, baseline.tolerances[during])
        is_critical = bool(np.any(onset.side * self._sizes[during] >= list(critical)))
        began += window.start
        return Change(onset.side, is_drift, is_critical, levels, began, raised, last, recovered)


def _step_or_ramp(
    days: Floats, shifts: Floats, weights: Floats, raised: int, side: int, *, has_crept: bool
) -> tuple[bool, int, tuple[float, float]]:
    """Whether a ramp fits better than a step, where it starts, and the levels at the two ends."""
    starts = raised + 1 - np.unique(np.geomspace(1, raised, _STARTS_TRIED).round().astype(int))
    steps = (np.arange(days.size) >= starts[:, None]).astype(float)
    # A ramp that is seen first at one point leaves the level at the point before.
    ramps = steps * (days - days[starts - 1, None])
    shapes = np.vstack([steps, ramps])
    shapes -= np.average(shapes, axis=1, weights=weights)[:, None]
    norms = np.maximum(shapes**2 @ weights, np.finfo(float).tiny)
    heights = shapes @ (weights * shifts) / norms
    gained = heights**2 * norms * np.sign(heights * side)
    gained[starts.size :][np.count_nonzero(ramps, axis=1) < _FEWEST_ON_RAMP] = -np.inf
    if has_crept and np.isfinite(gained[starts.size :]).any():
        gained[: starts.size] = -np.inf  # Over months, seasons can make any line look like a step.
    best = int(np.argmax(gained))
    before, after = np.average(shifts, weights=weights) + heights[best] * shapes[best, [0, -1]]
    return best >= starts.size, int(starts[best % starts.size]), (float(before), float(after))
