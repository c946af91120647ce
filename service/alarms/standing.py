"""What pages show of a judged tube: its baselines, each scan's change, and its trend."""

import math
from collections import defaultdict
from collections.abc import Iterator
from datetime import datetime, timedelta
from statistics import fmean
from typing import Any

import numpy as np

from pmtbench.calib.drift.levelling import TubeSetting
from pmtbench.calib.drift.trend import (
    FEWEST_POINTS,
    YEAR,
    GainTrend,
    Shifts,
    fit_trend,
    temperature_slope,
)
from pmtbench.service.alarms.judged import JudgedSeries, JudgedTube, judged_gain
from pmtbench.service.store.alarm_tables import Standing

_FARTHEST_DAYS = 5 * YEAR  # A line fitted to one year is not extrapolated further.
_NOTHING_KNOWN = dict.fromkeys(Standing.__table__.columns.keys())


def change_rows(tube: JudgedTube) -> Iterator[tuple[int, int, float, float]]:
    """The tube's rows of `GainChange`."""
    tube_id = tube.history.tube.id
    for judged in tube.all_series:
        for index, point in enumerate(judged.series.points):
            yield point.calibration_id, tube_id, judged.percent(index), judged.percent_error(index)


def baseline_rows(tube: JudgedTube) -> Iterator[dict[str, Any]]:
    """The tube's rows of `Baseline`: one for each voltage and amplification of each series."""
    for judged in tube.all_series:
        points, judgement = judged.series.points, judged.judgement
        settings = judged.levelled.settings
        is_current = judged is tube.newest and judged.series.ended_by is None
        uses: dict[TubeSetting, list[int]] = defaultdict(list)
        for index, setting in enumerate(settings):
            uses[setting].append(index)
        for setting, indices in uses.items():
            first, last = points[indices[0]], indices[-1]
            tolerance = float(judgement.tolerances[last])
            is_in_use = is_current and setting is settings[-1]
            yield {
                "tube_id": tube.history.tube.id,
                "hv": setting.hv,
                "unit": first.unit,
                "quantity": first.quantity,
                "starts_at": first.taken_at,
                "ends_at": None if is_in_use else points[last].taken_at,
                "reason": _reason(tube, judged, setting),
                "gain": baseline_gain(tube, judged, setting),
                "sigma_percent": 100 * float(judgement.sigmas[last]),
                "points": judgement.baseline_points,
                "frozen": judgement.frozen,
                "warning_percent": tube.warning_percent,
                "critical_percent": tube.critical_percent,
                "tolerance_percent": 100 * tolerance,
                "critical_tolerance_percent": 100 * tube.limits.critical_at(tolerance),
            }


def baseline_gain(tube: JudgedTube, judged: JudgedSeries, setting: TubeSetting) -> float:
    """The baseline at that setting, on the scale of the gains that pages quote.

    Locked gains have the scale of their reference. Its ratio to the quoted gains is averaged over
    the first points at the setting.
    """
    pairs = zip(judged.series.points, judged.levelled.settings, strict=True)
    first = [point for point, own in pairs if own is setting][: tube.limits.baseline_points]
    quoted = fmean(point.gain / judged_gain(point)[0] for point in first)
    return judged.judgement.baseline * math.exp(setting.offset) * quoted


def _reason(tube: JudgedTube, judged: JudgedSeries, setting: TubeSetting) -> str:
    if before := setting.came_from:
        changes = []
        if setting.hv != before.hv:
            changes.append(f"from {before.hv:g} V to {setting.hv:g} V")
        if setting.amplification != before.amplification:
            changes.append(
                f"to {setting.amplification / before.amplification:.4g} times the amplification"
            )
        return (
            f"Carried over {' and '.join(changes)}. A change of gain at that moment would show "
            f"only if it was over {100 * setting.least_seen:.2g} %."
        )
    if earlier := incomparable_predecessor(tube, judged):
        return (
            f"It is now {measure_of(judged)}, which cannot be compared with {measure_of(earlier)}."
        )
    if event := judged.series.started_by:
        return f"Started by {event.name}: {event.reason}"
    return "The tube's first good scan."


def incomparable_predecessor(tube: JudgedTube, judged: JudgedSeries) -> JudgedSeries | None:
    """The series that this one broke off from, if no operator asked for that."""
    first = next(x for x in tube.all_series if x.series.started_by is judged.series.started_by)
    return None if first is judged else first


def measure_of(judged: JudgedSeries) -> str:
    point = judged.series.points[0]
    return f"a {point.quantity.replace('_', ' ')} in {point.unit}"


def standing_row(tube: JudgedTube, stale_days: float) -> dict[str, Any] | None:
    """The tube's row of `Standing`, or None if it has no good gain."""
    if (judged := tube.newest) is None:
        return None
    latest = judged.series.points[-1]
    row = _NOTHING_KNOWN | {
        "tube_id": tube.history.tube.id,
        "quantity": latest.quantity,
        "stale_at": latest.taken_at + timedelta(days=stale_days),
        "temperature_coefficient_percent": tube.percent_per_kelvin or None,
    }
    if judged.series.ended_by:
        return row
    row |= {
        "change_percent": judged.percent(-1),
        "change_error_percent": judged.percent_error(-1),
        "tolerance_percent": judged.tolerance_percent(-1),
    }
    if len(judged.series.points) < FEWEST_POINTS:
        return row
    shifts = _shifts(judged)
    return row | _trend(judged, shifts) | _temperature(judged, shifts, tube.percent_per_kelvin)


def _shifts(judged: JudgedSeries) -> Shifts:
    judgement, days = judged.judgement, np.array([x.day for x in judged.levelled.samples])
    plateaus = np.searchsorted(judgement.steps, np.arange(days.size), side="right")
    return Shifts(days, judgement.shifts, judgement.sigmas, plateaus)


def _trend(judged: JudgedSeries, shifts: Shifts) -> dict[str, Any]:
    if (trend := fit_trend(shifts)) is None:
        return {}
    tolerance = 100 * float(judged.judgement.tolerances[-1])
    days, reached = trend.days_to(tolerance / 100), None
    if days and days < _FARTHEST_DAYS and abs(judged.percent(-1)) < tolerance:
        reached = judged.series.points[-1].taken_at + timedelta(days=days)
    return {
        "trend_percent_per_year": 100 * YEAR * trend.per_day.value,
        "trend_error_percent_per_year": 100 * YEAR * trend.per_day.error,
        "reaches_tolerance_at": reached,
        "trend": _trend_in_words(trend, tolerance, reached),
    }


def _trend_in_words(trend: GainTrend, tolerance: float, reached: datetime | None) -> str:
    rate, error = (100 * YEAR * each for each in trend.per_day)
    digits = 1 if error >= 0.1 else 2
    if not trend.per_day.is_significant:
        return f"No trend beyond chance: {rate:+.{digits}f} ± {error:.{digits}f} % a year."
    way = "Rising" if rate > 0 else "Falling"
    words = f"{way} by {abs(rate):.{digits}f} ± {error:.{digits}f} % a year."
    if reached:
        words += (
            f" At that rate it reaches its tolerance of {tolerance:.2g} % about {reached:%Y-%m-%d}."
        )
    return words


def _temperature(judged: JudgedSeries, shifts: Shifts, taken_out: float) -> dict[str, float]:
    known = np.array([point.temperature_c is not None for point in judged.series.points])
    kelvins = np.array(judged.levelled.kelvins)[known]
    if (left := temperature_slope(shifts.where(known), kelvins)) is None:
        return {}
    return {
        "temperature_slope_percent": taken_out + 100 * left.value,
        "temperature_slope_error_percent": 100 * left.error,
    }
