"""Applies the drift statistics to one tube's history, with the limits that hold for that tube."""

import math
from collections import defaultdict
from collections.abc import Collection, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from datetime import datetime
from functools import cached_property

from pmtbench.calib.drift.baseline import Limits
from pmtbench.calib.drift.changes import Judgement, judge
from pmtbench.calib.drift.levelling import (
    TYPICAL_EXPONENT,
    Exponent,
    Levelled,
    Observation,
    level,
)
from pmtbench.calib.drift.samples import GainSample
from pmtbench.calib.errors import InputError
from pmtbench.calib.gain_curve import fit_gain_curve
from pmtbench.service.alarms.series import Series, gain_series
from pmtbench.service.config.monitoring import AlarmsConfig
from pmtbench.service.store.histories import ScanResult, TubeHistory

_SECONDS_A_DAY = 86_400
_LEAST_EXPONENT_ERROR = 0.2  # A tube follows a power law no better than this.


@dataclass(frozen=True)
class JudgedSeries:
    series: Series[ScanResult]
    levelled: Levelled
    judgement: Judgement

    @cached_property
    def places(self) -> dict[int, int]:
        """Each scan's index among the points, by its id."""
        return {point.scan_id: index for index, point in enumerate(self.series.points)}

    def percent(self, index: int) -> float:
        """A point's change from the baseline: the one number that pages and messages quote."""
        return 100 * math.expm1(self.judgement.shifts[index])

    def percent_error(self, index: int) -> float:
        return (100 + self.percent(index)) * float(self.judgement.sigmas[index])

    def tolerance_percent(self, index: int) -> float:
        return 100 * float(self.judgement.point_tolerances[index])


class JudgedTube:
    def __init__(
        self, history: TubeHistory, config: AlarmsConfig, unfitted: Collection[int]
    ) -> None:
        """The calibrations whose ids are in `unfitted` lack a locked fit, and are left out."""
        self.is_partial = bool(unfitted)
        self.history, tube = history, history.tube
        # A tube may set only one of its limits, and that may lie beyond the other's default.
        critical = tube.critical_percent or max(config.critical_percent, tube.warning_percent or 0)
        warning = min(tube.warning_percent or config.warning_percent, critical)
        self.warning_percent, self.critical_percent = warning, critical
        self.limits = Limits(
            warning / 100, critical / 100, config.scatter_floor_percent / 100, config.baseline_scans
        )
        own = tube.temperature_coefficient_percent
        self.percent_per_kelvin = config.temperature_coefficient_percent if own is None else own
        self._exponents = sorted(_measured_exponents(history.voltage_scans))
        fitted = [point for point in history.points if point.calibration_id not in unfitted]
        self.all_series = [self._judge(x) for x in gain_series(replace(history, points=fitted))]

    @property
    def newest(self) -> JudgedSeries | None:
        return max(self.all_series, key=lambda each: each.series.points[-1].taken_at, default=None)

    def scans_that_raised(self) -> set[int]:
        return {
            each.series.points[change.raised].scan_id
            for each in self.all_series
            for change in each.judgement.changes
        }

    def series_with(self, scan_id: int) -> JudgedSeries | None:
        """None if the scan gave this tube no good gain, or the first of a baseline."""
        return next((each for each in self.all_series if each.places.get(scan_id)), None)

    def _judge(self, series: Series[ScanResult]) -> JudgedSeries:
        observations = [self._observation(point) for point in series.points]
        levelled = level(observations, self.percent_per_kelvin / 100, self.limits)
        return JudgedSeries(series, levelled, judge(levelled.samples, self.limits))

    def _observation(self, point: ScanResult) -> Observation:
        sample = GainSample(point.taken_at.timestamp() / _SECONDS_A_DAY, *judged_gain(point))
        known = [exponent for at, exponent in self._exponents if at <= point.taken_at]
        return Observation(
            sample,
            point.hv,
            point.amplification,
            known[-1] if known else TYPICAL_EXPONENT,
            point.temperature_c,
            point.gain_error / point.gain,
        )


def judged_gain(point: ScanResult) -> tuple[float, float]:
    """The gain and its error from the locked fit or, if there is none, from the scan's own."""
    if point.locked_gain and point.locked_error:
        return point.locked_gain, point.locked_error
    return point.gain, point.gain_error


def _measured_exponents(results: Sequence[ScanResult]) -> Iterator[tuple[datetime, Exponent]]:
    """The time and exponent of each voltage scan that knows it better than the typical one."""
    scans: dict[int, list[tuple[float, float, float]]] = defaultdict(list)
    times: dict[int, datetime] = {}
    for each in results:
        if each.is_good and each.hv:
            scans[each.scan_id].append((each.hv, each.gain, each.gain_error))
            times[each.scan_id] = each.taken_at
    for scan_id, points in scans.items():
        with suppress(InputError):
            curve = fit_gain_curve(*zip(*points, strict=True))
            error = math.hypot(curve.exponent_error, _LEAST_EXPONENT_ERROR)
            if error < TYPICAL_EXPONENT.error:
                yield times[scan_id], Exponent(curve.exponent, error)
