"""Raising, acknowledging and shelving alarms, and recording operators' events.

An alarm is latched: it closes once it has both recovered and been acknowledged.
"""

from datetime import UTC, datetime

from sqlalchemy import select
from sqlalchemy.orm import Session

from pmtbench.calib.errors import InputError
from pmtbench.service.alarms.subjects import Subject
from pmtbench.service.alarms.transitions import announce, create, note, rank, renew
from pmtbench.service.names import check_name
from pmtbench.service.store.alarm_tables import Alarm, AlarmKind, AlarmState, Event, Severity
from pmtbench.service.store.errors import ConflictError, NotFoundError
from pmtbench.service.store.tubes import lock_tube

__all__ = [
    "MAX_COMMENT_LENGTH",
    "AlarmKind",
    "Severity",
    "acknowledge",
    "expire_shelves",
    "find_alarm",
    "mark_recovered",
    "raise_alarm",
    "record_event",
    "shelve",
    "unshelve",
]

MAX_COMMENT_LENGTH = 2000
_MAX_ID = 2**31 - 1


def raise_alarm(
    session: Session,
    kind: AlarmKind,
    severity: Severity,
    message: str,
    at: datetime,
    *,
    tube_id: int | None = None,
    bench: str | None = None,
) -> Alarm:
    """Opens the alarm, or updates the open one. Notifies if it is new, back again or worse."""
    kind, subject, at = AlarmKind(kind), Subject(tube_id, bench), at.astimezone(UTC)
    # It may quote whatever bytes an instrument sent.
    message = "".join(each if each.isprintable() else " " for each in message)[:MAX_COMMENT_LENGTH]
    while (alarm := _open_alarm(session, kind, subject)) is None:
        columns = {"severity": severity, "message": message, "taken_at": at, "last_seen_at": at}
        if alarm := create(session, subject, kind, at, **columns):
            announce(session, alarm, at)
            return alarm
    is_worse, is_reworded = rank(severity) > rank(alarm.severity), message != alarm.message
    alarm.last_seen_at = max(alarm.last_seen_at, at)
    if alarm.recovered_at or rank(severity) >= rank(alarm.severity):
        alarm.kind, alarm.severity, alarm.message = kind, severity, message
    if alarm.recovered_at or is_worse:
        action = "returned" if alarm.recovered_at else "escalated"
        renew(session, alarm, action, at)
        announce(session, alarm, at, action)
    elif is_reworded:
        note(session, alarm, "repeated", at, comment=message)
    return alarm


def mark_recovered(
    session: Session,
    kind: AlarmKind,
    at: datetime,
    *,
    tube_id: int | None = None,
    bench: str | None = None,
) -> None:
    alarm = _open_alarm(session, AlarmKind(kind), Subject(tube_id, bench))
    if alarm and not alarm.recovered_at:
        alarm.recovered_at = at
        note(session, alarm, "recovered", at)


def find_alarm(session: Session, alarm_id: int, *, lock: bool = False) -> Alarm:
    locking = {"key_share": True} if lock else None
    if 0 < alarm_id <= _MAX_ID and (alarm := session.get(Alarm, alarm_id, with_for_update=locking)):
        return alarm
    raise NotFoundError(f"no alarm {alarm_id}")


def acknowledge(
    session: Session, alarm_id: int, at: datetime, *, name: str, comment: str | None = None
) -> Alarm:
    """A second acknowledgement joins the history, and the first one stands."""
    name, comment = _checked_name(name), _checked_text("comment", comment)
    alarm = find_alarm(session, alarm_id, lock=True)
    if not alarm.acknowledged_at:
        alarm.acknowledged_at, alarm.acknowledged_by, alarm.comment = at, name, comment
        alarm.known_severity = max(alarm.known_severity, alarm.severity, key=rank)
    note(session, alarm, "acknowledged", at, name, comment)
    return alarm


def shelve(
    session: Session,
    alarm_id: int,
    at: datetime,
    *,
    until: datetime,
    name: str,
    comment: str | None = None,
) -> Alarm:
    """The alarm sends nothing before `until`. It still recovers, and can be acknowledged."""
    name, comment = _checked_name(name), _checked_text("comment", comment)
    alarm = find_alarm(session, alarm_id, lock=True)
    if alarm.closed_at:
        raise ConflictError(f"cannot shelve alarm {alarm_id}: it is {alarm.state}")
    end = f"{until.astimezone(UTC):%Y-%m-%d %H:%M} UTC"
    if until <= at:
        raise InputError(f"until: {end} is not in the future")
    alarm.shelved_until = until
    note(session, alarm, "shelved", at, name, f"Until {end}. {comment or ''}".strip())
    return alarm


def unshelve(session: Session, alarm_id: int, at: datetime, *, name: str) -> Alarm:
    name = _checked_name(name)
    alarm = find_alarm(session, alarm_id, lock=True)
    if alarm.state != AlarmState.SHELVED:
        raise ConflictError(f"alarm {alarm_id} is not shelved: it is {alarm.state}")
    alarm.shelved_until = None
    note(session, alarm, "unshelved", at, name)
    return alarm


def expire_shelves(session: Session, at: datetime) -> None:
    """An alarm that comes off the shelf notifies if it still needs someone."""
    over = select(Alarm).where(Alarm.state == AlarmState.SHELVED, Alarm.shelved_until <= at)
    for alarm in session.scalars(over.with_for_update(key_share=True, skip_locked=True)).all():
        alarm.shelved_until = None
        note(session, alarm, "unshelved", at)
        if alarm.state == AlarmState.ACTIVE:
            announce(session, alarm, at, "shelf ended")


def record_event(
    session: Session,
    tube_id: int,
    at: datetime,
    *,
    name: str,
    reason: str,
    new_baseline: bool = False,
) -> Event:
    """With `new_baseline`, gains from `at` on are no longer compared with earlier ones."""
    name, text = _checked_name(name), _checked_text("reason", reason)
    if text is None:
        raise InputError("reason: say what was done, such as 'cable changed'")
    event = Event(tube_id=tube_id, at=at, name=name, reason=text, new_baseline=new_baseline)
    lock_tube(session, tube_id).review_due = True
    session.add(event)
    session.flush()
    return event


def _open_alarm(session: Session, kind: AlarmKind, subject: Subject) -> Alarm | None:
    same = select(Alarm).filter_by(subject=subject.key, topic=kind.topic, closed_at=None)
    return session.scalar(same.with_for_update(key_share=True))


def _checked_name(name: str) -> str:
    try:
        return check_name(name.strip())
    except InputError as error:
        raise InputError(f"name: {error}") from None


def _checked_text(field: str, text: str | None) -> str | None:
    text = (text or "").strip()
    if len(text) > MAX_COMMENT_LENGTH:
        raise InputError(f"{field}: at most {MAX_COMMENT_LENGTH} characters, not {len(text)}")
    if not "".join(text.split()).isprintable():
        raise InputError(f"{field}: has a control character")
    return text or None
