"""Everything on the dashboard's first page."""

from collections import defaultdict
from collections.abc import Sequence
from datetime import datetime
from functools import cache
from typing import Any

from sqlalchemy import Executable, Select, bindparam, func, select, true, union_all
from sqlalchemy.orm import Session

from pmtbench.calib.gain_curve import same_voltage
from pmtbench.service.config import Config
from pmtbench.service.queries.alarms import alarm_of
from pmtbench.service.queries.headlines import movement_headline, night_headline
from pmtbench.service.queries.health import get_health
from pmtbench.service.queries.night import last_night
from pmtbench.service.queries.scans import describe_scans, list_plans
from pmtbench.service.queries.tubes import describe_tubes
from pmtbench.service.schemas import overview as wire
from pmtbench.service.schemas.gains import Gain as WireGain
from pmtbench.service.store.alarm_tables import Alarm, AlarmState, GainChange, Severity
from pmtbench.service.store.alarms import OPEN, select_alarms
from pmtbench.service.store.database import is_sqlite
from pmtbench.service.store.gains import NEWEST_FIRST, OPERATING, followed, not_void
from pmtbench.service.store.prepared import GIVEN_IDS, inlined
from pmtbench.service.store.tables import UNFINISHED, Calibration, Gain, Scan, ScanState, Tube

MOST_SHOWN = 20
TREND_POINTS = 30

_IS_OPEN = Alarm.closed_at.is_(None)
_URGENT_FIRST = (
    Alarm.state != AlarmState.ACTIVE,
    Alarm.severity != Severity.CRITICAL,
    Alarm.id.desc(),
)
_URGENT_ALARMS = inlined(select_alarms(state=OPEN).order_by(*_URGENT_FIRST).limit(MOST_SHOWN))
_UNFINISHED = select(Scan).where(Scan.state.in_(UNFINISHED))
_UNFINISHED = inlined(
    _UNFINISHED.order_by(Scan.state == ScanState.QUEUED, Scan.id).limit(MOST_SHOWN)
)
_TOTALS = select(
    select(func.count()).where(_IS_OPEN).scalar_subquery(),
    select(func.count()).select_from(Tube).scalar_subquery(),
)
_IN_USE = select(Tube).where(Tube.retired_at.is_(None))
_OF_INTEREST = (
    _IN_USE.join(Alarm).where(_IS_OPEN).order_by(*_URGENT_FIRST),
    _IN_USE.where(Tube.bench.is_not(None)).order_by(Tube.bench, Tube.serial),
    _IN_USE.order_by(Tube.serial),
)
_RECENT = (
    select(
        *(Gain.tube_id, Gain.taken_at, Calibration.hv, Calibration.unit),
        func.coalesce(Calibration.gain, Calibration.peak_charge).label("gain"),
        *(GainChange.change_percent, GainChange.change_error_percent),
    )
    .join_from(Gain, Calibration)
    .outerjoin(GainChange, GainChange.calibration_id == Gain.calibration_id)
    .where(OPERATING)
    .order_by(*NEWEST_FIRST)
    .limit(TREND_POINTS)
)
_OF_EACH = inlined(_RECENT.where(followed(Gain)).correlate(Tube)).lateral()
_TRENDS = select(_OF_EACH).join_from(Tube, _OF_EACH, true()).order_by(_OF_EACH.c.taken_at)
_TRENDS = _TRENDS.where(Tube.id.in_(GIVEN_IDS))


def get_overview(session: Session, config: Config, now: datetime) -> wire.Overview:
    night = last_night(session)
    unfinished = describe_scans(session, session.scalars(_UNFINISHED).all())
    tubes = _with_trends(session, tubes_of_interest(session, MOST_SHOWN), now)
    open_alarms, tubes_total = session.execute(_TOTALS).one()
    scheduled = [plan for plan in list_plans(session) if plan.next_due_at]
    return wire.Overview(
        now=now,
        night_headline=night_headline(night, unfinished, now),
        movement_headline=movement_headline(session, tubes, tubes_total, night, now),
        last_night=night,
        alarms=[alarm_of(alarm) for alarm in session.scalars(_URGENT_ALARMS)],
        open_alarms=open_alarms,
        tubes=tubes,
        tubes_total=tubes_total,
        unfinished_scans=unfinished,
        health=get_health(session, config),
        next_plan=min(scheduled, key=lambda plan: plan.next_due_at or now, default=None),
    )


def tubes_of_interest(session: Session, most: int) -> list[Tube]:
    """Those with open alarms, then those on a bench, then any that is not retired."""
    tubes: dict[Tube, None] = {}
    for group in _of_interest(most):
        if len(tubes) < most:
            tubes |= dict.fromkeys(session.scalars(group))
    return list(tubes)[:most]


@cache
def _of_interest(most: int) -> list[Select[Tube]]:
    return [inlined(group.limit(most)) for group in _OF_INTEREST]


def _with_trends(session: Session, tubes: Sequence[Tube], now: datetime) -> list[wire.TubeTrend]:
    if not tubes:
        return []
    points = defaultdict(list)
    for tube_id, *point in _recent_gains(session, tubes):
        points[tube_id].append(point)
    return [
        wire.TubeTrend.of(described, trend=_trend(described.latest_gain, points[tube.id]))
        for tube, described in zip(tubes, describe_tubes(session, tubes, now), strict=True)
    ]


def _recent_gains(session: Session, tubes: Sequence[Tube]) -> Sequence[Any]:
    """In one statement: a query for each tube would take most of the overview's time."""
    if not is_sqlite(session):
        return session.connection().execute(_TRENDS, {"ids": [tube.id for tube in tubes]}).all()
    values: dict[str, int | str] = {f"id_{n}": tube.id for n, tube in enumerate(tubes)}
    values |= {f"tag_{n}": tube.tag for n, tube in enumerate(tubes)}
    return session.connection().execute(_trends_without_lateral(len(tubes)), values).all()


@cache
def _trends_without_lateral(tubes: int) -> Executable:
    recent = _RECENT.where(not_void(Gain))
    of_each = (
        recent.where(Gain.tube_id == bindparam(f"id_{n}"), Gain.tag == bindparam(f"tag_{n}"))
        for n in range(tubes)
    )
    return union_all(*(query.subquery().select() for query in of_each)).order_by("taken_at")


def _trend(latest: WireGain | None, points: Sequence[Any]) -> list[dict[str, object]]:
    return [
        {"taken_at": at, "gain": gain, "change_percent": change, "change_error_percent": error}
        for at, hv, unit, gain, change, error in points
        if latest and (change is not None or (unit == latest.unit and same_voltage(hv, latest.hv)))
    ]
