"""Fits each scan again with the shape of its baseline, which gives the gain that is judged.

All of a history goes through the same code, whichever version stored it, so an upgrade is no step.
"""

import logging
import math
import time
from collections import defaultdict
from collections.abc import Iterable, Sequence
from datetime import timedelta
from functools import lru_cache
from typing import Any, NamedTuple

from pmtbench.calib.drift.baseline import FIT_ERRORS
from pmtbench.calib.drift.levelling import voltage_settings
from pmtbench.calib.drift.locked import (
    LockedFit,
    ScanSpectra,
    fit_free,
    fit_free_peak,
    fit_locked,
    fit_locked_peak,
)
from pmtbench.calib.models import AUTO
from pmtbench.calib.result import FitResult
from pmtbench.service.alarms.series import gain_series
from pmtbench.service.store.database import Database
from pmtbench.service.store.errors import StoreUnavailableError
from pmtbench.service.store.histories import (
    ScanResult,
    TubeHistory,
    store_locked_gains,
    stored_chi2_ndf,
)
from pmtbench.service.store.tables import Tube
from pmtbench.service.workers.analysis import MOST_RUNS_FITTED_TOGETHER, software_version
from pmtbench.service.workers.loading import load_task

# The reference begins with the first scan, or with an early one that has over twice its events: a
# full scan knows the shape better than a quick look or a day of hourly checks before it. Early
# means among the first ten, or within two days of the first.
_EARLY_SCANS, _EARLY_TIME, _BETTER_BY = 10, timedelta(days=2), 2
# Small scans are pooled up to this many events. One run cannot tell the response from the light,
# and its errors would pass for a change of light on some nights and not on others.
_REFERENCE_EVENTS = 1_500_000
# Scans are pooled if their gains agree within this share, beyond their errors. So small a
# difference of gain leaves the shape alone.
_POOLED_WITHIN = 0.01
_RECENT_SCANS = 25  # At one a night, they cover the weeks that a step is measured against.
_REFERENCES_KEPT = 256  # In memory. One that has been dropped costs a free fit.
_FITS_PER_WRITE = 20  # More would save transactions, but lose more work in a crash.

log = logging.getLogger(__name__)


class Reference(NamedTuple):
    """The scans whose shape is locked."""

    scan_ids: tuple[int, ...]
    model: str
    is_peak: bool
    stamp: str  # Changes with the version, and whenever one of the scans does.


class WantedFit(NamedTuple):
    tube: Tube
    point: ScanResult
    reference: Reference
    is_urgent: bool  # It is of the baseline or the recent level, so the review waits for it.


def wanted_fits(history: TubeHistory) -> list[WantedFit]:
    """The locked fits that the history lacks."""
    if len(history.points) < 2:
        return []
    all_series, wanted = gain_series(history), []
    newest = max(all_series, key=lambda series: series.points[-1].taken_at, default=None)
    for series in all_series:
        recent_from = series.points[-_RECENT_SCANS:][0].taken_at
        for points in _by_voltage(series.points):
            reference = _reference(points)
            for number, point in enumerate(points):
                if point.locked_stamp != reference.stamp:
                    is_needed = number < _EARLY_SCANS or point.taken_at >= recent_from
                    is_urgent = series is newest and is_needed
                    wanted.append(WantedFit(history.tube, point, reference, is_urgent))
    return wanted


def _by_voltage(points: Sequence[ScanResult]) -> Iterable[list[ScanResult]]:
    """Each voltage has its own reference, since the shape changes with it. One scan needs none."""
    groups: dict[float | None, list[ScanResult]] = defaultdict(list)
    for point, hv in zip(points, voltage_settings(point.hv for point in points), strict=True):
        if point.events and len(points) > 1:
            groups[hv].append(point)
    return groups.values()


def _reference(points: Sequence[ScanResult]) -> Reference:
    first = 0
    for number, point in enumerate(points):
        if number >= _EARLY_SCANS and point.taken_at - points[0].taken_at > _EARLY_TIME:
            break
        if (point.events or 0) > _BETTER_BY * (points[first].events or 0):
            first = number
    pool = [best := points[first]]
    for point in points[first + 1 : first + _EARLY_SCANS]:
        errors = FIT_ERRORS * math.hypot(point.gain_error, best.gain_error)
        is_alike = abs(point.gain - best.gain) < errors + _POOLED_WITHIN * best.gain
        if is_alike and sum(each.events or 0 for each in pool) < _REFERENCE_EVENTS:
            pool.append(point)
    return Reference(
        tuple(each.scan_id for each in pool),
        best.model or AUTO,
        is_peak=best.quantity == "peak_charge",
        stamp=" ".join([software_version(), *(str(each.calibration_id) for each in pool)]),
    )


class LockedFitter:
    """Makes and stores locked fits. It keeps no transaction open while it fits."""

    def __init__(self, database: Database) -> None:
        self._database = database
        self._reference_fit = lru_cache(_REFERENCES_KEPT)(self._fit_reference)

    def fit(self, wanted: Sequence[WantedFit], deadline: float = math.inf) -> int:
        """Fits in order, at least one, until the `time.monotonic` deadline. Returns how many."""
        done, rows = 0, []
        for done, each in enumerate(wanted, 1):
            rows.append(self._row(each))
            is_late = time.monotonic() > deadline
            if is_late or done == len(wanted) or len(rows) == _FITS_PER_WRITE:
                with self._database.write() as session:
                    store_locked_gains(session, rows)
                rows = []
            if is_late:
                break
        return done

    def _row(self, wanted: WantedFit) -> dict[str, Any]:
        point, reference = wanted.point, wanted.reference
        found = None
        try:
            found = self._fit_locked(wanted)
        except StoreUnavailableError:
            raise
        except Exception as error:  # One unreadable run must not keep its tube from being judged.
            log.warning("Scan %d is judged by its own fit: %s", point.scan_id, error)
        gain, gain_error, shape_load = found or (None, None, None)
        return {
            "calibration_id": point.calibration_id,
            "stamp": reference.stamp,
            "gain": gain,
            "gain_error": gain_error,
            "shape_load": shape_load,
        }

    def _fit_locked(self, wanted: WantedFit) -> LockedFit | None:
        tube, point, reference, _ = wanted
        shape = self._reference_fit(tube.id, tube.tag, reference)
        spectra = self._spectra(tube.id, tube.tag, [point.scan_id])
        if reference.is_peak:
            return fit_locked_peak(spectra, shape)
        with self._database.read() as session:
            chi2_ndf = stored_chi2_ndf(session, point.calibration_id)
        return fit_locked(spectra, shape, chi2_ndf or 0)

    def _fit_reference(self, tube_id: int, tag: str, reference: Reference) -> FitResult:
        spectra = self._spectra(tube_id, tag, reference.scan_ids)
        return (fit_free_peak if reference.is_peak else fit_free)(spectra, reference.model)

    def _spectra(self, tube_id: int, tag: str, scan_ids: Sequence[int]) -> ScanSpectra:
        """The scans' runs or, if they are too many for one fit, an evenly spread choice."""
        with self._database.read() as session:
            runs = [x for each in scan_ids for x in load_task(session, tag, tube_id, each).runs]
        readable = [(run.spectrum, run.blank, run.zero) for run in runs if run.spectrum]
        some = readable[:: math.ceil(len(runs) / MOST_RUNS_FITTED_TOGETHER)]
        return ScanSpectra(*zip(*some, strict=True))
