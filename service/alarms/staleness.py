"""Notices a tube that is scheduled to be measured, and has had no good gain for too long."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from datetime import datetime, timedelta

from sqlalchemy import delete, select
from sqlalchemy.orm import Session

from pmtbench.calib.result import OK
from pmtbench.service.alarms.lifecycle import mark_recovered, raise_alarm
from pmtbench.service.config.plan import PlanConfig
from pmtbench.service.store.alarm_tables import Alarm, AlarmKind, ScheduledTube, Severity
from pmtbench.service.store.database import Database, upsert
from pmtbench.service.store.tables import Calibration, Gain, Plan, Tube

# One lost night has alarms of its own, which name the cause.
_SCANS_WITHOUT_GAIN = 2


@dataclass(frozen=True)
class _Standing:
    scheduled: set[int]
    stale: dict[int, str]  # With the message.


def check_staleness(database: Database, now: datetime) -> None:
    """Takes the write lock only when there is something to write."""
    with database.read() as session:
        since = {row.tube_id: row.since for row in session.scalars(select(ScheduledTube))}
        standing = _standing(session, since, now)
        unrecovered = select(Alarm.tube_id).filter_by(closed_at=None, recovered_at=None)
        alarmed = set(session.scalars(unrecovered.filter_by(topic=AlarmKind.GAIN_STALE.topic())))
    if standing.scheduled == set(since) and alarmed == set(standing.stale):
        return
    with database.write() as session:
        gone = since.keys() - standing.scheduled
        session.execute(delete(ScheduledTube).where(ScheduledTube.tube_id.in_(gone)))
        for tube_id in sorted(standing.scheduled - since.keys()):
            new = upsert(session, ScheduledTube).values(tube_id=tube_id, since=now)
            session.execute(new.on_conflict_do_nothing())
        for tube_id, message in standing.stale.items():
            raise_alarm(
                session, AlarmKind.GAIN_STALE, Severity.WARNING, message, now, tube_id=tube_id
            )
        for recovered in alarmed - standing.stale.keys():
            mark_recovered(session, AlarmKind.GAIN_STALE, now, tube_id=recovered)


def _standing(session: Session, since: dict[int, datetime], now: datetime) -> _Standing:
    standing = _Standing(set(), {})
    for tube, plans in _scheduled_tubes(session):
        standing.scheduled.add(tube.id)
        last, start = _last_good_calibration(session, tube), since.get(tube.id, now)
        start = max(start, last.taken_at) if last else start
        if any(_is_overdue(plan, start, now) for plan in plans):
            standing.stale[tube.id] = (
                f"No good gain since {start:%Y-%m-%d %H:%M} UTC, though {_SCANS_WITHOUT_GAIN} "
                "scans were due. Check that the bench's service runs, and how its scans ended."
            )
    return standing


def _scheduled_tubes(session: Session) -> Iterator[tuple[Tube, Sequence[PlanConfig]]]:
    plans = [
        (plan.bench, PlanConfig.model_validate(plan.definition))
        for plan in session.scalars(select(Plan))
    ]
    benches = {bench for bench, _ in plans}
    for tube in session.scalars(select(Tube).where(Tube.bench.in_(benches)).order_by(Tube.id)):
        covering = [
            plan
            for bench, plan in plans
            if bench == tube.bench
            and plan.schedule
            and tube.serial in (plan.tubes or [tube.serial])
        ]
        if covering:
            yield tube, covering


def _last_good_calibration(session: Session, tube: Tube) -> Calibration | None:
    gains = select(Calibration).join(Gain).where(Gain.tube_id == tube.id, Gain.tag == tube.tag)
    return session.scalar(
        gains.where(Calibration.status == OK).order_by(Gain.taken_at.desc()).limit(1)
    )


def _is_overdue(plan: PlanConfig, start: datetime, now: datetime) -> bool:
    due: datetime | None = start
    for _ in range(_SCANS_WITHOUT_GAIN):
        due = due and plan.due_after(due)
    return due is not None and now > due + timedelta(hours=plan.window_hours)
