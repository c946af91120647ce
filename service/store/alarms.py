"""Finding alarms, baselines and events. Nothing is computed here: reviews store it all."""

from collections.abc import Sequence
from dataclasses import dataclass
from datetime import datetime
from typing import Any, Self

from sqlalchemy import Select, exists, or_, select
from sqlalchemy.orm import Session, joinedload

from pmtbench.calib.errors import InputError
from pmtbench.service.store.alarm_tables import (
    Alarm,
    AlarmKind,
    AlarmState,
    Baseline,
    Event,
    Excursion,
)
from pmtbench.service.store.columns import MAX_ID
from pmtbench.service.store.database import upsert
from pmtbench.service.store.errors import NotFoundError

OPEN = "open"
STATE_FILTERS = (OPEN, *(state.value for state in AlarmState))

_UNRECOVERED = Alarm.closed_at.is_(None) & Alarm.recovered_at.is_(None)


@dataclass(frozen=True)
class Subject:
    """A tube, a bench or, with neither, the whole service."""

    tube_id: int | None = None
    bench: str | None = None

    @property
    def key(self) -> str:
        if self.tube_id is not None:
            return f"tube:{self.tube_id}"
        return "service" if self.bench is None else f"bench:{self.bench}"

    @classmethod
    def from_key(cls, key: str) -> Self:
        sort, _, name = key.partition(":")
        return cls(int(name) if sort == "tube" else None, name if sort == "bench" else None)


def subject_name(alarm: Alarm) -> str:
    return alarm.tube.serial if alarm.tube else alarm.bench or "service"


def select_alarms(tube_id: int | None = None, state: str | None = None) -> Select[Alarm]:
    """Unordered, and without withdrawn alarms unless `state` asks for them.

    A tube's alarms include those of a bench that its own data raised.
    """
    alarms = select(Alarm).options(joinedload(Alarm.tube))
    if tube_id is not None:
        took_part = exists().where(
            Excursion.tube_id == tube_id,
            Excursion.subject == Alarm.subject,
            Excursion.kind == Alarm.kind,
            Excursion.taken_at <= Alarm.last_seen_at,
            Excursion.last_seen_at >= Alarm.taken_at,
        )
        alarms = alarms.where(or_(Alarm.tube_id == tube_id, Alarm.tube_id.is_(None) & took_part))
    if state is None:
        return alarms.where(Alarm.state != AlarmState.WITHDRAWN)
    if state not in STATE_FILTERS:
        raise InputError(f"state: {state!r} is not one of {', '.join(STATE_FILTERS)}")
    return alarms.where(Alarm.closed_at.is_(None) if state == OPEN else Alarm.state == state)


def find_alarm(session: Session, alarm_id: int, *, lock: bool = False) -> Alarm:
    locking = {"key_share": True} if lock else None
    if 0 < alarm_id <= MAX_ID and (alarm := session.get(Alarm, alarm_id, with_for_update=locking)):
        return alarm
    raise NotFoundError(f"no alarm {alarm_id}")


def newest_alarms(
    session: Session, tube_id: int | None = None, state: str | None = None
) -> Sequence[Alarm]:
    alarms = select_alarms(tube_id, state).order_by(Alarm.taken_at.desc(), Alarm.id.desc())
    return session.scalars(alarms).all()


def open_alarms_of(
    session: Session, subject: Subject, kind: AlarmKind | None = None
) -> list[Alarm]:
    """Locks them. With `kind`, only those that share its topic, whatever their cause."""
    own = select(Alarm).filter_by(subject=subject.key, closed_at=None).order_by(Alarm.id)
    alarms = session.scalars(own.with_for_update(key_share=True))
    return [each for each in alarms if kind is None or each.topic == kind.topic(each.cause)]


def latest_alarm(session: Session, subject: Subject, topic: str) -> Alarm | None:
    """The newest alarm of that subject and topic, open or not."""
    same = select(Alarm).filter_by(subject=subject.key, topic=topic)
    return session.scalar(same.order_by(Alarm.id.desc()).limit(1))


def alarm_covering(session: Session, subject: Subject, topic: str, at: datetime) -> Alarm | None:
    """The alarm, open or not, that already stands for what happened `at` that time."""
    same = select(Alarm).filter_by(subject=subject.key, topic=topic)
    return session.scalar(same.where(Alarm.taken_at <= at, Alarm.last_seen_at >= at).limit(1))


def unrecovered_alarms(session: Session, kind: AlarmKind) -> Sequence[Alarm]:
    return session.scalars(select(Alarm).where(_UNRECOVERED, Alarm.kind == kind)).all()


def unacknowledged_stops(session: Session, bench: str) -> Sequence[Alarm]:
    stops = select(Alarm).filter_by(subject=Subject(bench=bench).key, kind=AlarmKind.SAFETY_STOP)
    return session.scalars(stops.filter_by(closed_at=None, acknowledged_at=None)).all()


def shelves_ended(session: Session, at: datetime, *, lock: bool = False) -> Sequence[Alarm]:
    over = select(Alarm).where(Alarm.state == AlarmState.SHELVED, Alarm.shelved_until <= at)
    locked = over.with_for_update(key_share=True, skip_locked=True)
    return session.scalars(locked if lock else over).all()


def insert_alarm(session: Session, **columns: Any) -> Alarm | None:
    """None if another process has just opened the same alarm."""
    insert = upsert(session, Alarm).values(**columns).on_conflict_do_nothing()
    alarm: Alarm | None = session.scalar(insert.returning(Alarm))
    return alarm


def baseline_periods(session: Session, tube_id: int) -> Sequence[Baseline]:
    """Oldest first. Periods at different high voltages can overlap."""
    periods = select(Baseline).filter_by(tube_id=tube_id).order_by(Baseline.starts_at)
    return session.scalars(periods).all()


def events_of(session: Session, tube_id: int) -> Sequence[Event]:
    events = select(Event).filter_by(tube_id=tube_id).order_by(Event.at, Event.id)
    return session.scalars(events).all()
