"""Reading alarms, baselines and events. Nothing is computed here: reviews store it all."""

from collections.abc import Collection, Sequence

from sqlalchemy import Select, exists, or_, select
from sqlalchemy.orm import Session, joinedload

from pmtbench.calib.errors import InputError
from pmtbench.service.alarms.subjects import subject_name
from pmtbench.service.store.alarm_tables import Alarm, AlarmState, Baseline, Event, Excursion

__all__ = [
    "STATE_FILTERS",
    "baseline_periods",
    "current_baseline",
    "current_baselines",
    "events_of",
    "select_alarms",
    "subject_name",
]

OPEN = "open"
STATE_FILTERS = (OPEN, *(state.value for state in AlarmState))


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


def current_baselines(session: Session, tube_ids: Collection[int]) -> dict[int, Baseline]:
    """By tube id. A tube has none until its first good gain, and again after a new baseline."""
    current = select(Baseline).where(Baseline.tube_id.in_(tube_ids), Baseline.ends_at.is_(None))
    return {baseline.tube_id: baseline for baseline in session.scalars(current)}


def current_baseline(session: Session, tube_id: int) -> Baseline | None:
    return current_baselines(session, [tube_id]).get(tube_id)


def baseline_periods(session: Session, tube_id: int) -> Sequence[Baseline]:
    """Oldest first. Periods at different high voltages can overlap."""
    periods = select(Baseline).filter_by(tube_id=tube_id).order_by(Baseline.starts_at)
    return session.scalars(periods).all()


def events_of(session: Session, tube_id: int) -> Sequence[Event]:
    events = select(Event).filter_by(tube_id=tube_id).order_by(Event.at, Event.id)
    return session.scalars(events).all()
