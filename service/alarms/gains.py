"""Judges a tube's gains: its baselines, its steps and drifts, and whether others moved with it."""

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from statistics import fmean
from typing import Any

from pmtbench.calib.drift import Change, Limits, Point, Verdict, judge
from pmtbench.service.alarms.histories import History, Series
from pmtbench.service.config.monitoring import AlarmsConfig
from pmtbench.service.store.alarm_tables import AlarmKind, Excursion, Severity

_POINTS_BEFORE = 10
_LIKE_SIZE = 2.5  # Tubes answer one change of voltage or temperature by different amounts.

_CHECK_STEP = "Check the high voltage, the cable and amplifier, and whether the tube was moved."
_CHECK_DRIFT = "Check the temperature and the stability of the high voltage; it may be ageing."
_CHECK_BENCH = "Check what they share: the supply, the scope, the trigger and the temperature."


@dataclass(frozen=True)
class JudgedSeries:
    series: Series
    verdict: Verdict

    @cached_property
    def places(self) -> dict[int, int]:
        return {point.scan_id: index for index, point in enumerate(self.series.points)}

    def movement(self, scan_ids: Sequence[int]) -> tuple[float, float]:
        """The change of ln G from just before these scans to during them, with its error."""
        # The first point has nothing before it.
        during = [index for scan_id in scan_ids if (index := self.places.get(scan_id))]
        start = during[0]
        older_changes = [each.raised for each in self.verdict.changes if each.raised < start]
        before = range(max(0, start - _POINTS_BEFORE, *older_changes), start)
        shifts, sigmas = self.verdict.shifts, self.verdict.sigmas
        shift = fmean(shifts[index] for index in during) - fmean(shifts[index] for index in before)
        return shift, fmean(sigmas[index] for index in during) / math.sqrt(len(during))


class GainJudge:
    def __init__(self, history: History, config: AlarmsConfig) -> None:
        self._tube = tube = history.tube
        # A tube may set one limit only, past the other's default.
        critical = tube.critical_percent or max(config.critical_percent, tube.warning_percent or 0)
        warning = min(tube.warning_percent or config.warning_percent, critical)
        self._percents = {"warning_percent": warning, "critical_percent": critical}
        self._limits = Limits(
            warning / 100, critical / 100, config.scatter_floor_percent / 100, config.baseline_scans
        )
        self._judged = [self._judge(series) for series in history.gain_series()]

    def scans_that_raised(self) -> set[int]:
        return {each.series.points[change.raised].scan_id for each, change in self._changes()}

    def baselines(self) -> Iterator[dict[str, Any]]:
        """Rows of `Baseline`."""
        newest = max(self._judged, key=lambda each: each.series.points[-1].taken_at, default=None)
        for each in self._judged:
            points, verdict = each.series.points, each.verdict
            is_current = each is newest and each.series.ended_at is None
            yield {
                "tube_id": self._tube.id,
                "hv": points[0].hv,
                "unit": points[0].unit,
                "starts_at": points[0].taken_at,
                "ends_at": None if is_current else points[-1].taken_at,
                "gain": verdict.baseline,
                "sigma_percent": 100 * verdict.sigma,
                "points": verdict.baseline_points,
                "frozen": verdict.frozen,
                **self._percents,
            }

    def excursions(self, tubes_in_scan: Mapping[int, Sequence["GainJudge"]]) -> Iterator[Excursion]:
        for judged, change in self._changes():
            series, point = judged.series, judged.series.points[change.raised]
            kind = AlarmKind.GAIN_DRIFT if change.is_drift else AlarmKind.GAIN_STEP
            message = self._message(judged, change)
            excursion = series.excursion(
                kind, message, change.raised, change.last, change.recovered
            )
            excursion.severity = Severity.CRITICAL if change.is_critical else Severity.WARNING
            excursion.began_at = series.points[change.began].taken_at
            excursion.shift_percent = 100 * change.size
            others = [each for each in tubes_in_scan.get(point.scan_id, ()) if each is not self]
            if moves := _common_move(judged, change, others):
                excursion.kind = AlarmKind.BENCH_CHANGE
                excursion.message = _bench_message(moves, f"{excursion.began_at:%Y-%m-%d}")
                series.pass_to_bench(excursion, point.bench)
            yield excursion

    def series_with(self, scan_id: int) -> JudgedSeries | None:
        """None if the scan gave this tube no good gain, or the first of a baseline."""
        return next((each for each in self._judged if each.places.get(scan_id)), None)

    def _judge(self, series: Series) -> JudgedSeries:
        points = [
            Point(point.taken_at.timestamp(), point.gain or 0, point.gain_error or 0)
            for point in series.points
        ]
        return JudgedSeries(series, judge(points, self._limits))

    def _changes(self) -> Iterator[tuple[JudgedSeries, Change]]:
        return ((each, change) for each in self._judged for change in each.verdict.changes)

    def _message(self, judged: JudgedSeries, change: Change) -> str:
        began, verdict = judged.series.points[change.began], judged.verdict
        size, day = f"{100 * change.size:+.1f} %", f"{began.taken_at:%Y-%m-%d}"
        what = f"has drifted {size} since about" if change.is_drift else f"stepped {size} on"
        voltage = f" at {began.hv:g} V" if began.hv else ""
        sentences = [
            f"The gain {what} {day}, from a baseline of {verdict.baseline:.5g} {began.unit}"
            f"{voltage}."
        ]
        if change.last > change.raised:
            last, shift = judged.series.points[change.last], verdict.shifts[change.last]
            sentences.append(f"On {last.taken_at:%Y-%m-%d} it was {_percent(shift)} off.")
        sentences.append(_CHECK_DRIFT if change.is_drift else _CHECK_STEP)
        if change.recovered is None:
            sentences.append("If the change is there to stay, start a new baseline.")
        if change.beyond_tolerance and 3 * verdict.sigma > self._limits.warning:
            sentences.append(
                f"This tube scatters by {100 * verdict.sigma:.1f} %, so it can pass its "
                f"warning_percent of {100 * self._limits.warning:g} by chance."
            )
        return " ".join(sentences)


def _common_move(
    judged: JudgedSeries, change: Change, others: Sequence[GainJudge]
) -> dict[str, float] | None:
    """Each tube's move, if all moved alike. The others need not have reached their own alarms."""
    scan_ids = [point.scan_id for point in judged.series.points[change.began : change.raised + 1]]
    own, _ = judged.movement(scan_ids)
    moves = {judged.series.tube.serial: own}
    for other in others:
        if witness := other.series_with(scan_ids[-1]):
            shift, error = witness.movement(scan_ids)
            is_alike = own**2 / _LIKE_SIZE < shift * own < own**2 * _LIKE_SIZE
            if not is_alike or abs(shift) < 2 * error:
                return None
            moves[witness.series.tube.serial] = shift
    return moves if len(moves) > 1 else None


def _bench_message(moves: Mapping[str, float], day: str) -> str:
    listed = ", ".join(f"{name} {_percent(moves[name])}" for name in sorted(moves))
    return (
        f"The gains of all tubes moved together from {day}: {listed}. {_CHECK_BENCH} "
        "If the change is there to stay, start new baselines."
    )


def _percent(ln_ratio: float) -> str:
    return f"{100 * math.expm1(ln_ratio):+.1f} %"
