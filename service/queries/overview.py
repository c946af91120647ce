"""Everything on the dashboard's first page."""

from datetime import datetime

from sqlalchemy import bindparam, func, select
from sqlalchemy.orm import Session

from pmtbench.service.alarms.queries import OPEN, select_alarms
from pmtbench.service.api.schemas import overview as wire
from pmtbench.service.api.schemas.tubes import Tube as WireTube
from pmtbench.service.config import Config
from pmtbench.service.queries.alarms import alarm_of
from pmtbench.service.queries.gains import NEWEST_FIRST, OPERATING, is_comparable
from pmtbench.service.queries.health import get_health
from pmtbench.service.queries.night import last_night
from pmtbench.service.queries.scans import list_plans, scan_of
from pmtbench.service.queries.tubes import describe_tubes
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
_TREND = (
    select(Gain.taken_at, Calibration.gain, Calibration.hv, Calibration.unit)
    .join_from(Gain, Calibration)
    .where(Gain.tube_id == bindparam("tube_id"), Gain.tag == bindparam("tag"), OPERATING)
    .order_by(*NEWEST_FIRST)
    .limit(TREND_POINTS)
)


def get_overview(session: Session, config: Config, now: datetime) -> wire.Overview:
    alarms = session.scalars(select_alarms(state=OPEN).order_by(*_URGENT_FIRST).limit(MOST_SHOWN))
    tubes = tubes_of_interest(session, MOST_SHOWN)
    unfinished = select(Scan).where(Scan.state.in_(UNFINISHED))
    unfinished = unfinished.order_by(Scan.state == ScanState.QUEUED, Scan.id).limit(MOST_SHOWN)
    scheduled = [plan for plan in list_plans(session) if plan.next_due_at]
    return wire.Overview(
        now=now,
        last_night=last_night(session),
        alarms=[alarm_of(alarm) for alarm in alarms],
        open_alarms=session.scalars(select(func.count()).where(_IS_OPEN)).one(),
        tubes=[
            wire.TubeTrend.of(described, trend=_trend(session, tube, described))
            for tube, described in zip(tubes, describe_tubes(session, tubes), strict=True)
        ],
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
    tubes = dict.fromkeys(tube for group in groups for tube in session.scalars(group.limit(most)))
    return list(tubes)[:most]


def _trend(session: Session, tube: Tube, described: WireTube) -> list[wire.TrendPoint]:
    if described.latest_gain is None:
        return []
    rows = session.execute(_TREND, {"tube_id": tube.id, "tag": tube.tag}).all()
    return [
        wire.TrendPoint(taken_at=taken_at, gain=gain)
        for taken_at, gain, hv, unit in reversed(rows)
        if gain is not None and is_comparable(described.latest_gain, hv, unit)
    ]
