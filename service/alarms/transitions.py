"""The steps of an alarm's life. Each keeps its state, its history and the outbox in step."""

import logging
from datetime import datetime
from typing import Any

from sqlalchemy.orm import Session

from pmtbench.service.alarms.extents import has_grown
from pmtbench.service.store.alarm_tables import (
    Alarm,
    AlarmChange,
    AlarmKind,
    AlarmState,
    Notification,
    Severity,
)
from pmtbench.service.store.alarms import Subject, insert_alarm, latest_alarm, subject_name

log = logging.getLogger(__name__)


def rank(severity: str | None) -> int:
    """Orders severities. None, for an alarm that nobody knows of, is the lowest."""
    return (None, Severity.WARNING, Severity.CRITICAL).index(severity)


def create(
    session: Session,
    subject: Subject,
    kind: AlarmKind,
    at: datetime,
    cause: str | None,
    **columns: Any,
) -> Alarm | None:
    """Opens an alarm without announcing it. None if another process has just opened the same."""
    earlier = latest_alarm(session, subject, kind.topic(cause))
    alarm = insert_alarm(
        session,
        subject=subject.key,
        tube_id=subject.tube_id,
        bench=subject.bench,
        topic=kind.topic(cause),
        kind=kind,
        cause=cause,
        state=AlarmState.ACTIVE,
        raised_at=at,
        **columns,
    )
    if alarm is None:
        return None
    # A shelf outlasts the alarm it was put on, or a fault that comes and goes would get past it.
    if earlier and (earlier.shelved_until or at) > at and _shelf_covers(earlier, alarm):
        alarm.shelved_until = earlier.shelved_until
        alarm.known_severity, alarm.known_extents = earlier.known_severity, earlier.known_extents
    note(session, alarm, "raised", at, comment=alarm.message)
    return alarm


def note(
    session: Session,
    alarm: Alarm,
    action: str,
    at: datetime,
    name: str | None = None,
    comment: str | None = None,
) -> None:
    """Adds a line to the history and brings the state up to date, which may close the alarm."""
    session.add(AlarmChange(alarm_id=alarm.id, at=at, action=action, name=name, comment=comment))
    if action in ("recovered", "withdrawn") and alarm.known_severity and not alarm.shelved_until:
        lines = [comment or f"Alarm {alarm.id} has recovered.", f"It said: {alarm.message}"]
        _queue(session, alarm, at, _title(alarm, action), lines, is_recovery=True)
    if alarm.closed_at:
        return
    if alarm.recovered_at and alarm.acknowledged_at:
        close(session, alarm, at)
    elif alarm.shelved_until:
        alarm.state = AlarmState.SHELVED
    elif alarm.recovered_at:
        alarm.state = AlarmState.RECOVERED
    else:
        alarm.state = AlarmState.ACKNOWLEDGED if alarm.acknowledged_at else AlarmState.ACTIVE


def mark_known(alarm: Alarm) -> None:
    """Records that an operator has seen the alarm as it is now."""
    alarm.known_severity = max(alarm.known_severity, alarm.severity, key=rank)
    alarm.known_extents = alarm.extents


def renew(session: Session, alarm: Alarm, action: str, at: datetime) -> None:
    """The fault is back, or worse: no earlier acknowledgement or message covers this.

    If it is not announced now, it will be when a new measurement bears it out.
    """
    alarm.recovered_at = alarm.acknowledged_at = alarm.acknowledged_by = alarm.comment = None
    if not (alarm.shelved_until and _shelf_covers(alarm, alarm)):
        alarm.shelved_until = alarm.known_severity = None
    note(session, alarm, action, at, comment=alarm.message)


def close(session: Session, alarm: Alarm, at: datetime, why: str | None = None) -> None:
    alarm.state, alarm.closed_at = AlarmState.CLOSED, at
    note(session, alarm, "closed", at, comment=why)


def withdraw(session: Session, alarm: Alarm, at: datetime) -> None:
    alarm.state, alarm.closed_at = AlarmState.WITHDRAWN, at
    note(session, alarm, "withdrawn", at, comment="The history no longer shows this alarm's cause.")


def announce(session: Session, alarm: Alarm, at: datetime, remark: str | None = None) -> None:
    """Puts the alarm in the outbox, unless it is shelved."""
    if alarm.shelved_until:
        return
    alarm.known_severity, alarm.known_extents = alarm.severity, alarm.extents
    log.warning("Alarm %d, %s, %s: %s", alarm.id, alarm.kind, subject_name(alarm), alarm.message)
    lines = [alarm.message, f"Alarm {alarm.id}, first seen {alarm.taken_at:%Y-%m-%d %H:%M} UTC."]
    if alarm.recovered_at:
        lines.append(f"It recovered on {alarm.recovered_at:%Y-%m-%d} and awaits acknowledgement.")
    _queue(session, alarm, at, _title(alarm, alarm.severity, remark), lines)


def _shelf_covers(shelved: Alarm, alarm: Alarm) -> bool:
    """A shelf covers no more than its author saw, and never the next safety stop."""
    return (
        alarm.kind != AlarmKind.SAFETY_STOP
        # Version 0.1 noted no severity for an alarm that was shelved without having been sent.
        and rank(alarm.severity) <= rank(shelved.known_severity or Severity.WARNING)
        and not has_grown(alarm.extents, shelved.known_extents)
    )


def _title(alarm: Alarm, news: str, remark: str | None = None) -> str:
    what = alarm.kind.replace("_", " ") + (f" ({remark})" if remark else "")
    return f"pmtbench {news}: {what}, {subject_name(alarm)}"


def _queue(
    session: Session,
    alarm: Alarm,
    at: datetime,
    title: str,
    lines: list[str],
    *,
    is_recovery: bool = False,
) -> None:
    session.add(
        Notification(
            alarm_id=alarm.id,
            created_at=at,
            severity=alarm.severity,
            title=title,
            body="\n".join(lines),
            is_recovery=is_recovery,
        )
    )
