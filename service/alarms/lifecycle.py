"""Raising, acknowledging and shelving alarms, and recording operators' events.

An alarm is latched: it closes once it has both recovered and been acknowledged.
"""

from collections.abc import Iterable
from datetime import UTC, datetime

from sqlalchemy.orm import Session

from pmtbench.calib.errors import InputError
from pmtbench.service.alarms.transitions import announce, create, mark_known, note, rank, renew
from pmtbench.service.names import MAX_REASON_LENGTH, check_field, check_name, check_reason
from pmtbench.service.store.alarm_tables import (
    Alarm,
    AlarmKind,
    AlarmState,
    Event,
    Severity,
)
from pmtbench.service.store.alarms import (
    Subject,
    alarm_covering,
    find_alarm,
    open_alarms_of,
    shelves_ended,
)
from pmtbench.service.store.errors import ConflictError
from pmtbench.service.store.tubes import lock_tube


def raise_alarm(
    session: Session,
    kind: AlarmKind,
    severity: Severity,
    message: str,
    at: datetime,
    *,
    tube_id: int | None = None,
    bench: str | None = None,
    cause: str | None = None,
) -> Alarm:
    """Opens the alarm, or updates the open one. Notifies if it is new, back again or worse.

    Each `cause` has an alarm of its own. A safety stop is known by its time: a later one always
    notifies, and reporting the same one again does nothing.
    """
    kind, subject, at = AlarmKind(kind), Subject(tube_id, bench), at.astimezone(UTC)
    # It may quote whatever bytes an instrument sent.
    message = "".join(each if each.isprintable() else " " for each in message)[:MAX_REASON_LENGTH]
    is_stop = kind == AlarmKind.SAFETY_STOP
    if is_stop and (reported := alarm_covering(session, subject, kind.topic(cause), at)):
        return reported
    # If another process opens the same alarm first, the next pass finds it.
    while not (found := [x for x in open_alarms_of(session, subject, kind) if x.cause == cause]):
        columns = {"severity": severity, "message": message, "taken_at": at, "last_seen_at": at}
        if alarm := create(session, subject, kind, at, cause=cause, **columns):
            announce(session, alarm, at)
            return alarm
    [alarm] = found
    is_worse, is_reworded = rank(severity) > rank(alarm.severity), message != alarm.message
    is_back = is_stop or alarm.recovered_at is not None
    alarm.taken_at, alarm.last_seen_at = min(alarm.taken_at, at), max(alarm.last_seen_at, at)
    if is_back or rank(severity) >= rank(alarm.severity):
        alarm.kind, alarm.severity, alarm.message = kind, severity, message
    if is_back or is_worse:
        action = "returned" if is_back else "escalated"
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
    cause: str | None = None,
) -> None:
    """With no `cause`, every cause of that kind has recovered."""
    for alarm in open_alarms_of(session, Subject(tube_id, bench), AlarmKind(kind)):
        # Version 0.1 knew no causes, so nothing else would ever end one of its alarms.
        if (cause in (None, alarm.cause) or alarm.inherited) and not alarm.recovered_at:
            alarm.recovered_at = at
            note(session, alarm, "recovered", at)


def stop_is_acknowledged(
    session: Session, stopped_at: datetime, *, bench: str, cause: str | None = None
) -> bool:
    """False also if this database has never heard of that stop."""
    topic = AlarmKind.SAFETY_STOP.topic(cause)
    alarm = alarm_covering(session, Subject(bench=bench), topic, stopped_at)
    return alarm is not None and alarm.acknowledged_at is not None


def acknowledge(
    session: Session, alarm_id: int, at: datetime, *, name: str, comment: str | None = None
) -> Alarm:
    """A second acknowledgement joins the history, and the first one stands."""
    name, comment = _checked_name(name), _checked_text("comment", comment)
    alarm = find_alarm(session, alarm_id, lock=True)
    if not alarm.acknowledged_at:
        alarm.acknowledged_at, alarm.acknowledged_by, alarm.comment = at, name, comment
    mark_known(alarm)
    note(session, alarm, "acknowledged", at, name, comment)
    return alarm


def acknowledge_many(
    session: Session, ids: Iterable[int], at: datetime, *, name: str, comment: str | None = None
) -> list[Alarm]:
    """In order of id, so that two operators cannot deadlock. An unknown id fails them all."""
    return [acknowledge(session, each, at, name=name, comment=comment) for each in sorted(set(ids))]


def shelve(
    session: Session,
    alarm_id: int,
    at: datetime,
    *,
    until: datetime,
    name: str,
    comment: str | None = None,
) -> Alarm:
    """Unless it gets worse, the alarm sends nothing before `until`. It can still close."""
    name, comment = _checked_name(name), _checked_text("comment", comment)
    alarm = find_alarm(session, alarm_id, lock=True)
    if alarm.closed_at:
        raise ConflictError(f"cannot shelve alarm {alarm_id}: it is {alarm.state}")
    end = f"{until.astimezone(UTC):%Y-%m-%d %H:%M} UTC"
    if until <= at:
        raise InputError(f"until: {end} is not in the future")
    alarm.shelved_until = until
    mark_known(alarm)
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
    for alarm in shelves_ended(session, at, lock=True):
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


def _checked_name(name: str) -> str:
    return check_field("name", name.strip(), check_name)


def _checked_text(field: str, text: str | None) -> str | None:
    text = (text or "").strip()
    return check_field(field, text, check_reason) if text else None
