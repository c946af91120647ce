"""Loads what a review needs to know of its tubes."""

from bisect import bisect_right
from collections import defaultdict
from collections.abc import Callable, Collection, Hashable, Iterator, Sequence
from dataclasses import dataclass
from datetime import datetime
from typing import Any, NamedTuple

from sqlalchemy import case, select
from sqlalchemy.orm import Session

from pmtbench.calib.result import OK
from pmtbench.service.store.alarm_tables import AlarmKind, Event, Excursion, Severity
from pmtbench.service.store.alarms import Subject
from pmtbench.service.store.tables import Calibration, Gain, Run, Scan, Tube

# Read-backs of one setting differ by less. In gain it is worth about half a percent.
LIKE_VOLTS = 1.0


class RunFit(NamedTuple):
    led_voltage: float | None
    mu: float | None
    pedestal: float | None
    pedestal_width: float | None


class ScanPoint(NamedTuple):
    """A tube's result from one scan, with the good fits of its runs."""

    scan_id: int
    calibration_id: int
    taken_at: datetime
    bench: str | None
    is_imported: bool
    status: str
    hv: float | None
    unit: str
    model: str | None
    gain: float | None
    gain_error: float | None
    reasons: list[str] | None
    runs: Sequence[RunFit]

    @property
    def is_good(self) -> bool:
        return self.status == OK and (self.gain or 0) > 0


@dataclass(frozen=True)
class Series:
    """Points that can be compared, oldest first, up to the new baseline that `ended_at` them."""

    tube: Tube
    points: Sequence[ScanPoint]
    ended_at: datetime | None

    def excursion(
        self, kind: AlarmKind, message: str, raised: int, last: int, recovered: int | None
    ) -> Excursion:
        return Excursion(
            tube_id=self.tube.id,
            scan_id=self.points[raised].scan_id,
            subject=Subject(self.tube.id).key,
            kind=kind,
            severity=Severity.WARNING,
            message=message,
            taken_at=self.points[raised].taken_at,
            last_seen_at=self.points[last].taken_at,
            recovered_at=self.ended_at if recovered is None else self.points[recovered].taken_at,
        )

    def pass_to_bench(self, excursion: Excursion, bench: str | None) -> None:
        excursion.subject = Subject(bench=bench).key
        # A tube that has left the bench cannot show its recovery, and must not hold its alarm.
        if bench not in (None, self.tube.bench):
            excursion.recovered_at = excursion.recovered_at or excursion.last_seen_at


@dataclass(frozen=True)
class History:
    tube: Tube
    points: Sequence[ScanPoint]
    new_baselines: Sequence[datetime]

    def series(self, key: Callable[[ScanPoint], Hashable]) -> Iterator[Series]:
        """The good points, parted by `key` and at each new baseline."""
        groups: dict[tuple[int, Hashable], list[ScanPoint]] = defaultdict(list)
        for point in self.points:
            if point.is_good:
                groups[bisect_right(self.new_baselines, point.taken_at), key(point)].append(point)
        ends = [*self.new_baselines, None]
        return (Series(self.tube, points, ends[period]) for (period, _), points in groups.items())

    def gain_series(self) -> Iterator[Series]:
        settings: list[float] = []

        def like_voltage(hv: float) -> float:
            for setting in settings:
                if abs(setting - hv) < LIKE_VOLTS:
                    return setting
            settings.append(hv)
            return hv

        return self.series(lambda at: (at.hv and like_voltage(at.hv), at.unit, at.model))


def load_histories(session: Session, tube_ids: Collection[int]) -> dict[int, History]:
    points = _points(session, tube_ids)
    starts: dict[int, list[datetime]] = defaultdict(list)
    events = select(Event.tube_id, Event.at).where(Event.tube_id.in_(tube_ids), Event.new_baseline)
    for tube_id, at in session.execute(events.order_by(Event.at)):
        starts[tube_id].append(at)
    tubes = session.scalars(select(Tube).where(Tube.id.in_(tube_ids)))
    return {tube.id: History(tube, points[tube.id], starts[tube.id]) for tube in tubes}


def _points(session: Session, tube_ids: Collection[int]) -> dict[int, list[ScanPoint]]:
    fit = Calibration
    columns: list[Any] = [Gain.scan_id, fit.id, Gain.taken_at, Scan.bench, Scan.source == "import"]
    columns += [fit.status, fit.hv, fit.unit, fit.model, fit.gain, fit.gain_error]
    columns += [case((fit.status != OK, fit.result["reasons"]))]
    gains = (
        select(Gain.tube_id, *columns)
        .select_from(Tube)
        .join(Gain, (Gain.tube_id == Tube.id) & (Gain.tag == Tube.tag))
        .join(fit, fit.id == Gain.calibration_id)
        .join(Scan, Scan.id == Gain.scan_id)
        .where(Tube.id.in_(tube_ids), Gain.monitored)
        # Ids tell the order of arrival, which must not matter, so they do not break ties.
        .order_by(Gain.taken_at, fit.gain)
    )
    runs = _run_fits(session, tube_ids)
    points: dict[int, list[ScanPoint]] = defaultdict(list)
    for tube_id, *values in session.execute(gains):
        points[tube_id].append(ScanPoint._make([*values, runs[tube_id, values[0]]]))
    return points


def _run_fits(session: Session, tube_ids: Collection[int]) -> dict[tuple[int, int], list[RunFit]]:
    fit = Calibration
    good = (
        select(fit.tube_id, fit.scan_id, Run.led_voltage, fit.mu, fit.pedestal, fit.pedestal_width)
        .select_from(Tube)
        .join(fit, (fit.tube_id == Tube.id) & (fit.tag == Tube.tag))
        .join(Run, Run.id == fit.run_id)
        .where(Tube.id.in_(tube_ids), fit.run_id.is_not(None), fit.status == OK)
    )
    runs: dict[tuple[int, int], list[RunFit]] = defaultdict(list)
    for tube_id, scan_id, *values in session.execute(good):
        runs[tube_id, scan_id].append(RunFit._make(values))
    return runs
