"""Everything on the dashboard's first page."""

from collections import defaultdict
from collections.abc import Sequence
from datetime import datetime
from functools import cache
from typing import Any

from sqlalchemy import Executable, bindparam, func, select, union_all
from sqlalchemy.orm import Session

from pmtbench.service.alarms.queries import OPEN, select_alarms
from pmtbench.service.config import Config
from pmtbench.service.queries.alarms import alarm_of
from pmtbench.service.queries.gains import NEWEST_FIRST, OPERATING, is_comparable
from pmtbench.service.queries.health import get_health
from pmtbench.service.queries.night import last_night
from pmtbench.service.queries.scans import list_plans, scan_of
from pmtbench.service.queries.tubes import describe_tubes
from pmtbench.service.schemas import overview as wire
from pmtbench.service.schemas.gains import Gain as WireGain
from pmtbench.service.store.alarm_tables import Alarm, AlarmState, Severity
from pmtbench.service.store.tables import UNFINISHED, Calibration, Gain, Scan, ScanState, Tube

MOST_SHOWN = 20
TREND_POINTS = 30

_IS_OPEN = Alarm.closed_at.is_(None)
_URGENT_FIRST = (
    Alarm.state != AlarmState.ACTIVE,
    Alarm.severity != Severity.CRITICAL,
    Alarm.id.desc(),
)


def get_overview(session: Session, config: Config, now: datetime) -> wire.Overview:
    alarms = session.scalars(select_alarms(state=OPEN).order_by(*_URGENT_FIRST).limit(MOST_SHOWN))
    unfinished = select(Scan).where(Scan.state.in_(UNFINISHED))
    unfinished = unfinished.order_by(Scan.state == ScanState.QUEUED, Scan.id).limit(MOST_SHOWN)
    scheduled = [plan for plan in list_plans(session) if plan.next_due_at]
    return wire.Overview(
        now=now,
        last_night=last_night(session),
        alarms=[alarm_of(alarm) for alarm in alarms],
        open_alarms=session.scalars(select(func.count()).where(_IS_OPEN)).one(),
        tubes=_with_trends(session, tubes_of_interest(session, MOST_SHOWN)),
        tubes_total=session.scalars(select(func.count()).select_from(Tube)).one(),
        unfinished_scans=[scan_of(scan) for scan in session.scalars(unfinished)],
        health=get_health(session, config),
        next_plan=min(scheduled, key=lambda plan: plan.next_due_at or now, default=None),
    )


def tubes_of_interest(session: Session, most: int) -> list[Tube]:
    """Those with open alarms, then those on a bench, then any."""
    groups = (
        select(Tube).join(Alarm).where(_IS_OPEN).order_by(*_URGENT_FIRST),
        select(Tube).where(Tube.bench.is_not(None)).order_by(Tube.bench, Tube.serial),
        select(Tube).order_by(Tube.serial),
    )
    tubes: dict[Tube, None] = {}
    for group in groups:
        if len(tubes) < most:
            tubes |= dict.fromkeys(session.scalars(group.limit(most)))
    return list(tubes)[:most]


def _with_trends(session: Session, tubes: Sequence[Tube]) -> list[wire.TubeTrend]:
    if not tubes:
        return []
    values: dict[str, int | str] = {f"id_{n}": tube.id for n, tube in enumerate(tubes)}
    values |= {f"tag_{n}": tube.tag for n, tube in enumerate(tubes)}
    points = defaultdict(list)
    for tube_id, *point in session.execute(_trends_query(len(tubes)), values).all():
        points[tube_id].append(point)
    return [
        wire.TubeTrend.of(described, trend=_trend(described.latest_gain, points[tube.id]))
        for tube, described in zip(tubes, describe_tubes(session, tubes), strict=True)
    ]


@cache
def _trends_query(tubes: int) -> Executable:
    """One statement, built once: a query for each tube would take most of the overview's time."""
    columns = (Gain.tube_id, Gain.taken_at, Calibration.gain, Calibration.hv, Calibration.unit)
    recent = select(*columns).join_from(Gain, Calibration).where(OPERATING)
    recent = recent.order_by(*NEWEST_FIRST).limit(TREND_POINTS)
    of_each = (
        recent.where(Gain.tube_id == bindparam(f"id_{n}"), Gain.tag == bindparam(f"tag_{n}"))
        for n in range(tubes)
    )
    return union_all(*(query.subquery().select() for query in of_each)).order_by("taken_at")


def _trend(latest: WireGain | None, points: Sequence[Any]) -> list[wire.TrendPoint]:
    return [
        wire.TrendPoint(taken_at=taken_at, gain=gain)
        for taken_at, gain, hv, unit in points
        if latest and is_comparable(latest, hv, unit)
    ]
