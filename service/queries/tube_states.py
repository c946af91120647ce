"""A tube's state, in SQL, so that lists can be sorted and filtered by what they show."""

from collections import Counter
from datetime import datetime, timedelta
from typing import Any

from sqlalchemy import ColumnElement, bindparam, case, exists, false, func, select, true
from sqlalchemy.orm import Session

from pmtbench.service.alarms.limits import limits_in_force
from pmtbench.service.schemas.tubes import TubeState
from pmtbench.service.store.alarm_tables import Alarm, AlarmKind, Excursion, Severity
from pmtbench.service.store.columns import UtcTime
from pmtbench.service.store.gains import NEWEST_FIRST, OPERATING, followed
from pmtbench.service.store.prepared import inlined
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


_IS_STALE = of_latest_gain(Gain.taken_at) < bindparam("too_old", type_=UtcTime)  # Null with none.
# For queries of tubes, with `state_parameters`.
STATE = inlined(
    case(
        (Tube.retired_at.is_not(None), "retired"),
        (_is_alarmed(Severity.CRITICAL), "critical"),
        (_is_alarmed(Severity.WARNING), "warning"),
        else_=case((true(), "stale"), (false(), "ok"), value=_IS_STALE, else_="no_data"),
    )
)
OPEN_ALARMS = _count(_OWN_ALARM) + _count(_WITH_BENCH)


def state_parameters(session: Session, now: datetime) -> dict[str, datetime]:
    return {"too_old": now - timedelta(days=limits_in_force(session).stale_days)}


def count_states(session: Session, now: datetime) -> dict[TubeState, int]:
    """Of all tubes, the worst first."""
    of_all = select(STATE).select_from(Tube)
    states = Counter(session.scalars(of_all, state_parameters(session, now)))
    return {state: states[state] for state in WORST_FIRST}
