"""A tube's state, in SQL, so that lists can be sorted and filtered by what they show."""

from collections import Counter
from datetime import datetime
from typing import Any

from sqlalchemy import ColumnElement, bindparam, case, exists, func, select
from sqlalchemy.orm import Session

from pmtbench.service.schemas.tubes import TubeState
from pmtbench.service.store.alarm_tables import Alarm, AlarmKind, Excursion, Severity, Standing
from pmtbench.service.store.columns import UtcTime
from pmtbench.service.store.gains import NEWEST_FIRST, OPERATING, followed
from pmtbench.service.store.tables import Calibration, Gain, Tube

WORST_FIRST: tuple[TubeState, ...] = ("critical", "warning", "stale", "no_data", "ok", "retired")

_OWN_ALARM = (Alarm.tube_id == Tube.id) & Alarm.closed_at.is_(None)
# A tube that has moved with its whole bench has moved, though the alarm is the bench's.
_WITH_BENCH = (
    (Excursion.tube_id == Tube.id)
    & (Excursion.kind == AlarmKind.BENCH_CHANGE)
    & Excursion.recovered_at.is_(None)
)


def of_latest_gain(column: Any) -> Any:
    """The column of each tube's last good operating gain."""
    latest = select(column).join_from(Gain, Calibration).where(followed(Gain), OPERATING)
    return latest.order_by(*NEWEST_FIRST).limit(1).correlate(Tube).scalar_subquery()


def _is_alarmed(severity: Severity) -> ColumnElement[bool]:
    own = exists().where(_OWN_ALARM, Alarm.recovered_at.is_(None), Alarm.severity == severity)
    shared = exists().where(_WITH_BENCH, Excursion.severity == severity)
    return own.correlate(Tube) | shared.correlate(Tube)


def _count(condition: ColumnElement[bool]) -> Any:
    return select(func.count()).where(condition).correlate(Tube).scalar_subquery()


# For queries of tubes outer-joined to their standings, with the parameter `now`.
STATE = case(
    (Tube.retired_at.is_not(None), "retired"),
    (_is_alarmed(Severity.CRITICAL), "critical"),
    (_is_alarmed(Severity.WARNING), "warning"),
    (of_latest_gain(Gain.calibration_id).is_(None), "no_data"),
    (Standing.stale_at < bindparam("now", type_=UtcTime), "stale"),
    else_="ok",
)
OPEN_ALARMS = _count(_OWN_ALARM) + _count(_WITH_BENCH)


def count_states(session: Session, now: datetime) -> dict[TubeState, int]:
    """Of all tubes, the worst first."""
    states = Counter(session.scalars(select(STATE).outerjoin_from(Tube, Standing), {"now": now}))
    return {state: states[state] for state in WORST_FIRST}
