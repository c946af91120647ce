"""Everything on the dashboard's first page."""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from datetime import datetime
from functools import cache
from typing import Any

from sqlalchemy import Executable, Select, bindparam, func, select, true, union_all
from sqlalchemy.orm import Session

from pmtbench.calib.gain_curve import same_voltage
from pmtbench.service.config import Config
from pmtbench.service.queries.fields import Fields, count_of
from pmtbench.service.queries.headlines import movement_headline, night_headline
from pmtbench.service.queries.health import get_health
from pmtbench.service.queries.night import last_night
from pmtbench.service.queries.scans import describe_scans, list_plans
from pmtbench.service.queries.tube_states import state_parameters
from pmtbench.service.queries.tubes import describe_tubes
from pmtbench.service.schemas import overview as wire
from pmtbench.service.schemas.alarms import Alarm as WireAlarm
from pmtbench.service.schemas.gains import Gain as WireGain
from pmtbench.service.schemas.tubes import Tube as WireTube
from pmtbench.service.store.alarm_tables import Alarm, AlarmState, GainChange, Severity
from pmtbench.service.store.database import is_sqlite
from pmtbench.service.store.gains import GAIN_OR_PEAK, NEWEST_FIRST, OPERATING, followed, not_void
from pmtbench.service.store.id_lists import among_ids
from pmtbench.service.store.prepared import inlined
from pmtbench.service.store.tables import UNFINISHED, Calibration, Gain, Scan, ScanState, Tube

MOST_SHOWN = 20  # Of tubes, alarms and scans. Bounds the reply; each has a list of its own.
TREND_POINTS = 30  # A month of nights.

_IS_OPEN = Alarm.closed_at.is_(None)
_URGENT_FIRST = (
    Alarm.state != AlarmState.ACTIVE,
    Alarm.severity != Severity.CRITICAL,
    Alarm.id.desc(),
)
_ALARM = Fields(WireAlarm, Alarm, tube=Tube.serial)
_URGENT_ALARMS = select(*_ALARM.columns).outerjoin_from(Alarm, Tube).where(_IS_OPEN)
_URGENT_ALARMS = inlined(_URGENT_ALARMS.order_by(*_URGENT_FIRST).limit(MOST_SHOWN))
_UNFINISHED = select(Scan).where(Scan.state.in_(UNFINISHED))
_TOTALS = inlined(
    select(count_of(select(Alarm).where(_IS_OPEN)), count_of(select(Tube)), count_of(_UNFINISHED))
)
_BEGUN_FIRST = inlined(
    _UNFINISHED.order_by(Scan.state == ScanState.QUEUED, Scan.id).limit(MOST_SHOWN)
)
_IN_USE = select(Tube.id).where(Tube.retired_at.is_(None))
_RANKED = select(Alarm.tube_id, func.row_number().over(order_by=_URGENT_FIRST).label("rank"))
_RANKS = _RANKED.where(_IS_OPEN).subquery()
_OF_INTEREST = (
    _IN_USE.join(_RANKS, _RANKS.c.tube_id == Tube.id)
    .group_by(Tube.id)
    .order_by(func.min(_RANKS.c.rank)),
    _IN_USE.where(Tube.bench.is_not(None)).order_by(Tube.bench, Tube.serial),
    _IN_USE.order_by(Tube.serial),
)
_RECENT = (
    select(
        *(Gain.tube_id, Gain.taken_at, Calibration.hv, Calibration.unit),
        GAIN_OR_PEAK.label("gain"),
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
_TRENDS = _TRENDS.where(among_ids(Tube.id))


def get_overview(session: Session, config: Config, now: datetime) -> wire.Overview:
    night = last_night(session)
    open_alarms, tubes_total, has_unfinished = session.connection().execute(_TOTALS).one()
    unfinished = describe_scans(
        session, session.scalars(_BEGUN_FIRST).all() if has_unfinished else ()
    )
    tubes = _with_trends(session, tubes_of_interest(session, MOST_SHOWN), now)
    alarms = session.connection().execute(_URGENT_ALARMS).all()
    scheduled = [plan for plan in list_plans(session) if plan.next_due_at]
    return wire.Overview(
        now=now,
        night_headline=night_headline(night, unfinished, now),
        movement_headline=movement_headline(session, tubes, tubes_total, night, now),
        last_night=night,
        alarms=[WireAlarm(**_ALARM.take(row)) for row in alarms],
        open_alarms=open_alarms,
        tubes=tubes,
        tubes_total=tubes_total,
        unfinished_scans=unfinished,
        health=get_health(session, config),
        next_plan=min(scheduled, key=lambda plan: plan.next_due_at or now, default=None),
    )


def tubes_of_interest(session: Session, most: int) -> list[int]:
    """The ids of those with open alarms, then of those on a bench, then of any not retired."""
    ids: dict[int, None] = {}
    for group in _of_interest(most):
        if len(ids) < most:
            ids |= dict.fromkeys(session.connection().scalars(group))
    return list(ids)[:most]


@cache
def _of_interest(most: int) -> list[Select[int]]:
    return [inlined(group.limit(most)) for group in _OF_INTEREST]


def _with_trends(session: Session, ids: Sequence[int], now: datetime) -> list[wire.TubeTrend]:
    if not ids:
        return []
    described = describe_tubes(session, ids, state_parameters(session, now))
    tubes = dict(zip(ids, described, strict=True))
    points = defaultdict(list)
    for point in _recent_gains(session, tubes):
        points[point[0]].append(point)
    return [
        wire.TubeTrend.of(tube, trend=_trend(tube.latest_gain, points[tube_id]))
        for tube_id, tube in tubes.items()
    ]


def _recent_gains(session: Session, tubes: Mapping[int, WireTube]) -> Sequence[Any]:
    """In one statement: a query for each tube would take most of the overview's time."""
    if not is_sqlite(session):
        return session.connection().execute(_TRENDS, {"ids": list(tubes)}).all()
    values: dict[str, int | str] = {}
    for n, (tube_id, tube) in enumerate(tubes.items()):
        values |= {f"id_{n}": tube_id, f"tag_{n}": tube.tag}
    return session.connection().execute(_trends_without_lateral(len(tubes)), values).all()


@cache
def _trends_without_lateral(tubes: int) -> Executable:
    """SQLite has no LATERAL join, so there the statement has one part for each tube."""
    recent = _RECENT.where(not_void(Gain))
    of_each = (
        recent.where(Gain.tube_id == bindparam(f"id_{n}"), Gain.tag == bindparam(f"tag_{n}"))
        for n in range(tubes)
    )
    return union_all(*(query.subquery().select() for query in of_each)).order_by("taken_at")


def _trend(latest: WireGain | None, points: Sequence[Any]) -> list[dict[str, object]]:
    return [
        {"taken_at": at, "gain": gain, "change_percent": change, "change_error_percent": error}
        for _, at, hv, unit, gain, change, error in points
        if latest and (change is not None or (unit == latest.unit and same_voltage(hv, latest.hv)))
    ]
