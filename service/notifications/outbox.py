"""The deliveries of the outbox: one for each notification and receiver, with bounded retries."""

from collections.abc import Sequence
from datetime import datetime, timedelta

from sqlalchemy import Select, exists, or_, select, update
from sqlalchemy.orm import Session

from pmtbench.service.store.alarm_tables import (
    Alarm,
    AlarmState,
    Delivery,
    DeliveryState,
    Notification,
)
from pmtbench.service.store.database import database_now, upsert

MAX_ATTEMPTS = 700  # A week.
_FIRST_WAIT, _LONGEST_WAIT = timedelta(seconds=5), timedelta(minutes=15)
_LEASE = timedelta(minutes=2)
_STILL_NEWS = timedelta(days=1)


def unaddressed(receiver: str, now: datetime) -> Select[int]:
    """A receiver that is new hears of the last day, and of alarms that nobody has seen yet."""
    addressed = exists().where(
        Delivery.notification_id == Notification.id, Delivery.receiver == receiver
    )
    unseen = exists().where(
        Alarm.id == Notification.alarm_id,
        Alarm.state.in_([AlarmState.ACTIVE, AlarmState.RECOVERED]),
    )
    is_news = or_(Notification.created_at > now - _STILL_NEWS, unseen)
    return (
        select(Notification.id)
        .where(~addressed, is_news, ~Notification.is_recovery)
        .order_by(Notification.id)
    )


def address(session: Session, receiver: str, ids: Sequence[int], now: datetime) -> None:
    fresh = {"receiver": receiver, "state": DeliveryState.PENDING, "attempts": 0, "due_at": now}
    rows = [{"notification_id": each, **fresh} for each in ids]
    session.execute(upsert(session, Delivery).on_conflict_do_nothing(), rows)


def next_due(session: Session, receiver: str, now: datetime) -> Select[Delivery]:
    is_free = or_(Delivery.lease_until.is_(None), Delivery.lease_until < database_now(session))
    pending = select(Delivery).filter_by(receiver=receiver, state=DeliveryState.PENDING)
    due = pending.where(Delivery.due_at <= now, is_free)
    return due.order_by(Delivery.notification_id).limit(1)


def claim(session: Session, receiver: str, now: datetime) -> Notification | None:
    """Leases the oldest delivery that is due. Those of a silenced alarm are dropped on the way."""
    due = next_due(session, receiver, now).with_for_update(skip_locked=True)
    while delivery := session.scalar(due):
        state = select(Alarm.state).filter_by(id=delivery.notification.alarm_id)
        if session.scalar(state) not in (AlarmState.SHELVED, AlarmState.WITHDRAWN):
            delivery.attempts += 1
            delivery.lease_until = database_now(session) + _LEASE
            return delivery.notification
        delivery.state = DeliveryState.CANCELLED
    return None


def settle(
    session: Session, notification_id: int, receiver: str, now: datetime, error: str | None
) -> Delivery:
    delivery = session.get_one(Delivery, (notification_id, receiver), with_for_update=True)
    delivery.lease_until, delivery.error = None, error
    if error is None:
        delivery.state, delivery.sent_at = DeliveryState.SENT, now
    elif delivery.attempts >= MAX_ATTEMPTS:
        delivery.state = DeliveryState.FAILED
    else:
        doublings = min(delivery.attempts - 1, 20)
        delivery.due_at = now + min(_FIRST_WAIT * 2**doublings, _LONGEST_WAIT)
    return delivery


def retry_undelivered(session: Session, now: datetime) -> int:
    """Makes all that waits or was given up due now, with a full set of attempts."""
    unsent = update(Delivery).where(
        Delivery.state.in_([DeliveryState.PENDING, DeliveryState.FAILED])
    )
    again = unsent.values(state=DeliveryState.PENDING, attempts=0, due_at=now)
    return len(session.scalars(again.returning(Delivery.notification_id)).all())
