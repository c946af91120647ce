"""The steps of an alarm's life. Each keeps its state, its history and the outbox in step."""

import logging
from datetime import datetime
from typing import Any

from sqlalchemy import select
from sqlalchemy.orm import Session

from pmtbench.service.alarms.subjects import Subject, subject_name
from pmtbench.service.store.alarm_tables import (
    Alarm,
    AlarmChange,
    AlarmKind,
    AlarmState,
    Notification,
    Severity,
)
from pmtbench.service.store.database import upsert

log = logging.getLogger(__name__)


def rank(severity: str | None) -> int:
    return (None, Severity.WARNING, Severity.CRITICAL).index(severity)


def create(
    session: Session, subject: Subject, kind: AlarmKind, at: datetime, **columns: Any
) -> Alarm | None:
    """None if another process has just opened the same alarm."""
    same = {"subject": subject.key, "topic": kind.topic}
    # A shelf outlasts the alarm it was put on, or a fault that comes and goes would get past it.
    shelf = select(Alarm.shelved_until).filter_by(**same).order_by(Alarm.id.desc()).limit(1)
    until = session.scalar(shelf)
    insert = upsert(session, Alarm).values(
        tube_id=subject.tube_id,
        bench=subject.bench,
        kind=kind,
        state=AlarmState.ACTIVE,
        raised_at=at,
        shelved_until=until if until and until > at else None,
        **same,
        **columns,
    )
    alarm: Alarm | None = session.scalar(insert.on_conflict_do_nothing().returning(Alarm))
    if alarm:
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
    if alarm.closed_at:
        return
    if alarm.recovered_at and alarm.acknowledged_at:
        alarm.state, alarm.closed_at = AlarmState.CLOSED, at
        note(session, alarm, "closed", at)
    elif alarm.shelved_until:
        alarm.state = AlarmState.SHELVED
    elif alarm.recovered_at:
        alarm.state = AlarmState.RECOVERED
    else:
        alarm.state = AlarmState.ACKNOWLEDGED if alarm.acknowledged_at else AlarmState.ACTIVE


def renew(session: Session, alarm: Alarm, action: str, at: datetime) -> None:
    """The fault is back, or worse: an earlier acknowledgement did not cover this."""
    alarm.recovered_at = alarm.acknowledged_at = alarm.acknowledged_by = alarm.comment = None
    note(session, alarm, action, at, comment=alarm.message)


def withdraw(session: Session, alarm: Alarm, at: datetime) -> None:
    alarm.state, alarm.closed_at = AlarmState.WITHDRAWN, at
    note(session, alarm, "withdrawn", at, comment="The history no longer shows this alarm's cause.")


def announce(session: Session, alarm: Alarm, at: datetime, remark: str | None = None) -> None:
    """Puts the alarm in the outbox, unless it is shelved."""
    if alarm.shelved_until:
        return
    alarm.known_severity = alarm.severity
    log.warning("Alarm %d, %s, %s: %s", alarm.id, alarm.kind, subject_name(alarm), alarm.message)
    what = alarm.kind.replace("_", " ") + (f" ({remark})" if remark else "")
    lines = [alarm.message, f"Alarm {alarm.id}, first seen {alarm.taken_at:%Y-%m-%d %H:%M} UTC."]
    if alarm.recovered_at:
        lines.append(f"It recovered on {alarm.recovered_at:%Y-%m-%d} and awaits acknowledgement.")
    session.add(
        Notification(
            alarm_id=alarm.id,
            created_at=at,
            severity=alarm.severity,
            title=f"pmtbench {alarm.severity}: {what}, {subject_name(alarm)}",
            body="\n".join(lines),
        )
    )
