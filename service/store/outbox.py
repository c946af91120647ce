"""The deliveries of the outbox: one for each notification and receiver, with bounded retries."""

from collections.abc import Sequence
from datetime import datetime, timedelta

from sqlalchemy import Select, exists, func, or_, select, update
from sqlalchemy.orm import Session

from pmtbench.service.config.monitoring import ReceiverConfig
from pmtbench.service.store.alarm_tables import (
    Alarm,
    AlarmKind,
    AlarmState,
    Delivery,
    DeliveryState,
    Notification,
    Severity,
)
from pmtbench.service.store.database import database_now, upsert

MAX_ATTEMPTS = 700  # About a week, at the longest wait.
# Waits double, so that a hiccup delays a message by seconds and an outage costs few attempts.
_FIRST_WAIT, _LONGEST_WAIT = timedelta(seconds=5), timedelta(minutes=15)
_LEASE = timedelta(minutes=2)  # If the sender dies, another process takes over after this.
_STILL_NEWS = timedelta(days=1)  # Spares a new receiver the whole history.


def queue_once(session: Session, key: str, title: str, body: str, now: datetime) -> None:
    row = upsert(session, Notification).values(key=key, created_at=now, title=title, body=body)
    session.execute(row.on_conflict_do_nothing())


def last_queued(session: Session, key_start: str) -> datetime | None:
    is_such = Notification.key.startswith(key_start, autoescape=True)
    return session.scalar(select(func.max(Notification.created_at)).where(is_such))


def unaddressed(
    session: Session, receiver: str, config: ReceiverConfig, now: datetime
) -> Sequence[int]:
    """The notifications that this receiver wants and has no delivery of yet.

    A receiver that is new gets those of the last day, and of alarms that nobody has acknowledged.
    """
    addressed = exists().where(
        Delivery.notification_id == Notification.id, Delivery.receiver == receiver
    )
    its_alarm = exists().where(Alarm.id == Notification.alarm_id)
    unseen = its_alarm.where(Alarm.state.in_([AlarmState.ACTIVE, AlarmState.RECOVERED]))
    is_own_failure = its_alarm.where(Alarm.topic == AlarmKind.RECEIVER_FAILING.topic(receiver))
    is_news = or_(Notification.created_at > now - _STILL_NEWS, unseen)
    wanted = select(Notification.id).where(~addressed, is_news, ~is_own_failure)
    if Severity(config.least_severity) == Severity.CRITICAL:
        wanted = wanted.where(Notification.severity == Severity.CRITICAL)
    if not config.recoveries:
        wanted = wanted.where(~Notification.is_recovery)
    return session.scalars(wanted.order_by(Notification.id)).all()


def address(session: Session, receiver: str, ids: Sequence[int], now: datetime) -> None:
    fresh = {"receiver": receiver, "state": DeliveryState.PENDING, "attempts": 0, "due_at": now}
    rows = [{"notification_id": each, **fresh} for each in ids]
    session.execute(upsert(session, Delivery).on_conflict_do_nothing(), rows)


def is_any_due(session: Session, receiver: str, now: datetime) -> bool:
    return session.scalar(_next_due(session, receiver, now)) is not None


def _next_due(session: Session, receiver: str, now: datetime) -> Select[Delivery]:
    is_free = or_(Delivery.lease_until.is_(None), Delivery.lease_until < database_now(session))
    pending = select(Delivery).filter_by(receiver=receiver, state=DeliveryState.PENDING)
    due = pending.where(Delivery.due_at <= now, is_free)
    return due.order_by(Delivery.notification_id).limit(1)


def claim(session: Session, receiver: str, now: datetime) -> Notification | None:
    """Leases the oldest delivery that is due. Those of a silenced alarm are dropped on the way."""
    due = _next_due(session, receiver, now).with_for_update(skip_locked=True)
    while delivery := session.scalar(due):
        notification = delivery.notification
        state = session.scalar(select(Alarm.state).filter_by(id=notification.alarm_id))
        if notification.is_recovery or state not in (AlarmState.SHELVED, AlarmState.WITHDRAWN):
            delivery.attempts += 1
            delivery.lease_until = database_now(session) + _LEASE
            return notification
        delivery.state = DeliveryState.CANCELLED
    return None


def settle(
    session: Session, notification_id: int, receiver: str, now: datetime, error: str | None
) -> Delivery:
    """Records how an attempt ended, and when the next is due if it failed."""
    delivery = session.get_one(Delivery, (notification_id, receiver), with_for_update=True)
    delivery.lease_until, delivery.error = None, error
    if error is None:
        delivery.state, delivery.sent_at = DeliveryState.SENT, now
    elif delivery.attempts >= MAX_ATTEMPTS:
        delivery.state = DeliveryState.FAILED
    else:
        doublings = min(delivery.attempts - 1, 20)  # Hundreds would overflow a timedelta.
        delivery.due_at = now + min(_FIRST_WAIT * 2**doublings, _LONGEST_WAIT)
    return delivery


def retry_undelivered(session: Session, now: datetime) -> int:
    """Makes all that waits or was given up due now, with a full set of attempts."""
    unsent = update(Delivery).where(
        Delivery.state.in_([DeliveryState.PENDING, DeliveryState.FAILED])
    )
    again = unsent.values(state=DeliveryState.PENDING, attempts=0, due_at=now)
    return len(session.scalars(again.returning(Delivery.notification_id)).all())
