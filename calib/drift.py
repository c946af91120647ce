"""Finds steps and slow drifts in a series of gains, with a plain tolerance and a CUSUM.

All sums are in ln G. A point is judged by the points before it alone, so judging a whole history
at once gives what judging it night by night would have.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

# Page's two-sided CUSUM (Biometrika 41, 100), in sigmas: the allowance k and the threshold h.
_ALLOWANCE, _THRESHOLD = 1.0, 5.0
# Beyond the tolerance by less than this many of its own errors, a gain proves nothing.
_SIGNIFICANCE = 3.5
# The log-likelihood ratio of "back at the baseline" to "still shifted" that ends a change.
_RETURN_EVIDENCE = 7.0
_JUMP = 6.0  # Sigmas between neighbours.
_SCATTER_WINDOW = 60
_FEWEST_DIFFERENCES = 5
_MEDIAN_OF_CHI2 = 0.455


@dataclass(frozen=True)
class Point:
    time: float  # In any unit.
    gain: float
    error: float


@dataclass(frozen=True)
class Limits:
    """Fractions of the gain, and the number of points that a baseline is frozen at."""

    warning: float = 0.02
    critical: float = 0.05
    scatter_floor: float = 0.002
    baseline_points: int = 10


@dataclass(frozen=True)
class Change:
    """Its places are indices of points. `size` is a fraction of the baseline."""

    is_drift: bool
    is_critical: bool
    beyond_tolerance: bool  # At the point that raised it; otherwise the CUSUM found it.
    size: float
    began: int
    raised: int
    last: int
    recovered: int | None


@dataclass(frozen=True)
class Verdict:
    baseline: float
    baseline_points: int
    frozen: bool
    sigma: float  # Of the last point, as a fraction.
    changes: Sequence[Change]
    shifts: Sequence[float]  # For each point: ln G less the baseline it was judged by,
    sigmas: Sequence[float]  # and the standard deviation of that.


def judge(points: Sequence[Point], limits: Limits) -> Verdict:
    """`points` are at least one, oldest first, at one high voltage and under one model."""
    values = [math.log(point.gain) for point in points]
    errors = [point.error / point.gain for point in points]
    scatter = _Scatter(values, errors, limits.scatter_floor)
    baseline = _Baseline(values, errors, limits)
    watch = _Watch()
    shifts, sigmas = [0.0], [math.hypot(errors[0], limits.scatter_floor)]
    for index in range(1, len(points)):
        # The points under suspicion are left out, or a small step would pass for scatter.
        variance = scatter.variance(index - min(watch.suspects(index), 5))
        shifts.append(values[index] - baseline.mean)
        sigmas.append(math.sqrt(errors[index] ** 2 + variance + baseline.variance(variance)))
        level = _tolerance_level(shifts[-1], errors[index] ** 2 + baseline.variance(0), limits)
        watch.step(index, shifts[-1] / sigmas[-1], level, with_cusum=baseline.frozen)
        if not baseline.frozen:
            baseline.learn(index + 1, scatter.variance(index + 1))
    times = [point.time for point in points]
    return Verdict(
        baseline=math.exp(baseline.mean),
        baseline_points=baseline.size,
        frozen=baseline.frozen,
        sigma=math.sqrt(errors[-1] ** 2 + scatter.variance(len(points))),
        changes=[_describe(episode, times, shifts, sigmas) for episode in watch.episodes],
        shifts=shifts,
        sigmas=sigmas,
    )


def _tolerance_level(shift: float, fit_variance: float, limits: Limits) -> int:
    """0 within the tolerance, 1 beyond the warning limit, 2 beyond the critical one."""
    if shift**2 <= _SIGNIFICANCE**2 * fit_variance:
        return 0
    size = abs(math.expm1(shift))
    return 2 if size > limits.critical else 1 if size > limits.warning else 0


class _Scatter:
    """Reproducibility: the scatter that fit errors leave unexplained.

    It is measured from differences between neighbours, which a drift barely touches and a step
    touches once. So it can go on learning after the baseline is frozen.
    """

    def __init__(self, values: Sequence[float], errors: Sequence[float], floor: float) -> None:
        self._floor = floor**2
        self._squares = np.diff(values) ** 2 / 2
        fit_variances = np.square(errors)
        self._explained = (fit_variances[1:] + fit_variances[:-1]) / 2

    def variance(self, points: int) -> float:
        """From the first `points` points."""
        if points - 1 < _FEWEST_DIFFERENCES:
            return self._floor
        window = slice(max(0, points - 1 - _SCATTER_WINDOW), points - 1)
        squares, explained = self._squares[window], self._explained[window]
        least = explained + self._floor
        chi2 = squares / least
        typical = max(1.0, np.sort(chi2)[chi2.size // 2] / _MEDIAN_OF_CHI2)
        weights = (chi2 < 4**2 * typical) / least**2
        # Underrating the scatter costs far more than overrating it, most of all from few points.
        margin = 1 + 3 / chi2.size
        return max(self._floor, float(weights @ (margin * squares - explained) / weights.sum()))


class _Baseline:
    """The weighted mean of the first points that agree with each other."""

    def __init__(self, values: Sequence[float], errors: Sequence[float], limits: Limits) -> None:
        self._values, self._errors, self._limits = values, errors, limits
        self.frozen = False
        self.learn(1, limits.scatter_floor**2)

    def learn(self, points: int, scatter: float) -> None:
        """Starts afresh each time: what looked like a step may turn out to be ordinary scatter."""
        self.size = 0
        self.mean = self._weight = self._weight_squared = self._fit_variance = 0.0
        for value, error in zip(self._values[:points], self._errors, strict=False):
            variance = error**2 + scatter
            if not self.size or not _tolerance_level(
                value - self.mean, variance + self.variance(scatter), self._limits
            ):
                self._add(value, error, 1 / variance)
        wanted = self._limits.baseline_points
        self.frozen = self.size >= wanted or points >= 3 * wanted

    def variance(self, scatter: float) -> float:
        """Of the mean, if each point has the variance `scatter` on top of its fit error."""
        return (self._fit_variance + scatter * self._weight_squared) / self._weight**2

    def _add(self, value: float, error: float, weight: float) -> None:
        self.size += 1
        self._weight += weight
        self._weight_squared += weight**2
        self._fit_variance += (weight * error) ** 2
        self.mean += (value - self.mean) * weight / self._weight


@dataclass
class _Episode:
    """A change while it is being followed."""

    side: int
    earliest: int  # The first point after the change before it.
    onset: int
    raised: int
    last: int
    first_level: int
    level: int
    pull_sum: float
    evidence_of_return: float = 0.0
    recovered: int | None = None

    def follow(self, index: int, pull: float, level: int) -> None:
        pull *= self.side
        level = level if pull > 0 else 0
        # Bounded, so that a large step that only half goes back has not returned.
        shift = min(max(self.pull_sum / (index - self.onset), 2.0), 6.0)
        self.pull_sum += pull
        self.level = max(self.level, level)
        evidence = self.evidence_of_return + shift * (shift / 2 - pull)
        self.evidence_of_return = 0.0 if level else max(0.0, evidence)
        if not self.evidence_of_return:
            self.last = index
        elif self.evidence_of_return > _RETURN_EVIDENCE:
            self.recovered = index


@dataclass
class _Watch:
    episodes: list[_Episode] = field(default_factory=list)
    _sums: dict[int, float] = field(default_factory=lambda: {1: 0.0, -1: 0.0})
    _onsets: dict[int, int] = field(default_factory=dict)

    def suspects(self, index: int) -> int:
        """How many points before `index` have fed a sum that is still above zero."""
        return index - min(self._onsets.values(), default=index)

    def step(self, index: int, pull: float, level: int, *, with_cusum: bool) -> None:
        if self.episodes and (episode := self.episodes[-1]).recovered is None:
            episode.follow(index, pull, level)
            if episode.recovered is None:
                return
        for side in (1, -1) if with_cusum else ():
            self._sums[side] = max(0.0, self._sums[side] + side * pull - _ALLOWANCE)
            if self._sums[side]:
                self._onsets.setdefault(side, index)
            else:
                self._onsets.pop(side, None)
        side = 1 if pull > 0 else -1
        if level or self._sums[side] > _THRESHOLD:
            self._open(index, side, abs(pull), level)

    def _open(self, index: int, side: int, pull: float, level: int) -> None:
        onset = self._onsets.get(side, index)
        pull_sum = self._sums[side] + _ALLOWANCE * (index + 1 - onset) if self._sums[side] else pull
        earliest = self.episodes[-1].last + 1 if self.episodes else 1
        self.episodes.append(_Episode(side, earliest, onset, index, index, level, level, pull_sum))
        self._sums, self._onsets = {1: 0.0, -1: 0.0}, {}


def _describe(
    episode: _Episode, times: Sequence[float], shifts: Sequence[float], sigmas: Sequence[float]
) -> Change:
    """Fits a step and a ramp from every possible start, and keeps the best of them."""
    first = max(episode.earliest, episode.onset - 200, episode.raised - 500)
    end = min(episode.last, episode.raised + 100) + 1
    # Stops short of a second step: a staircase would pass for a ramp.
    jumps = (
        at
        for at in range(episode.raised + 1, end)
        if abs(shifts[at] - shifts[at - 1]) > _JUMP * sigmas[at]
    )
    window = slice(first, next(jumps, end))
    time, shift = np.array(times[window]), np.array(shifts[window])
    weight = 1 / np.square(sigmas[window])
    starts = episode.raised - first + 1
    steps = np.triu(np.ones((starts, time.size)))
    # A ramp that is seen first at one point leaves the baseline at the point before.
    ramps = steps * (time - np.array(times[first - 1 : episode.raised])[:, None])
    shapes = np.vstack([steps, ramps])
    norms = np.maximum(shapes**2 @ weight, np.finfo(float).tiny)
    heights = shapes @ (weight * shift) / norms
    gained = heights**2 * norms * np.sign(heights * episode.side)
    # Two points lie on a ramp too easily.
    gained[starts:][np.count_nonzero(ramps, axis=1) < 3] = -np.inf
    best = int(np.argmax(gained))
    return Change(
        is_drift=best >= starts,
        is_critical=episode.level == 2,
        beyond_tolerance=episode.first_level > 0,
        size=math.expm1(heights[best] * shapes[best, -1]),
        began=first + best % starts,
        raised=episode.raised,
        last=episode.last,
        recovered=episode.recovered,
    )
