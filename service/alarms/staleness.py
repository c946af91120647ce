"""Notices a tube that is scheduled to be measured, and has had no good gain for too long."""

from collections.abc import Iterator, Sequence
from datetime import datetime, timedelta

from sqlalchemy.orm import Session

from pmtbench.service.alarms.lifecycle import mark_recovered, raise_alarm
from pmtbench.service.config.plan import PlanConfig
from pmtbench.service.store import watching
from pmtbench.service.store.alarm_tables import AlarmKind, Severity
from pmtbench.service.store.alarms import unrecovered_alarms
from pmtbench.service.store.database import Database

# Not one, because a single lost scan has alarms of its own, which name the cause.
_SCANS_WITHOUT_GAIN = 2


def check_staleness(database: Database, now: datetime) -> None:
    """Takes the write lock only when there is something to write."""
    kind, overdue = AlarmKind.GAIN_STALE, {}
    with database.read() as session:
        since, scheduled = watching.scheduled_since(session), dict(_scheduled_tubes(session))
        for tube_id, plans in scheduled.items():
            start = since.get(tube_id, now)
            start = max(start, watching.last_good_gain_at(session, tube_id) or start)
            if any(_is_overdue(plan, start, now) for plan in plans):
                overdue[tube_id] = start
        alarmed = {alarm.tube_id for alarm in unrecovered_alarms(session, kind)}
    if scheduled.keys() == since.keys() and alarmed == overdue.keys():
        return
    with database.write() as session:
        watching.set_scheduled(session, scheduled.keys(), now)
        for tube_id, start in overdue.items():
            message = (
                f"No good gain since {start:%Y-%m-%d %H:%M} UTC, though {_SCANS_WITHOUT_GAIN} "
                "scans were due. Check that the bench's service runs, and how its scans ended."
            )
            raise_alarm(session, kind, Severity.WARNING, message, now, tube_id=tube_id)
        for recovered in alarmed - overdue.keys():
            mark_recovered(session, kind, now, tube_id=recovered)


def _scheduled_tubes(session: Session) -> Iterator[tuple[int, Sequence[PlanConfig]]]:
    plans = [
        (plan.bench, PlanConfig.model_validate(plan.definition))
        for plan in watching.all_plans(session)
    ]
    for tube in watching.tubes_in_use(session, {bench for bench, _ in plans}):
        covering = [
            plan
            for bench, plan in plans
            if bench == tube.bench
            and plan.schedule
            and tube.serial in (plan.tubes or [tube.serial])
        ]
        if covering:
            yield tube.id, covering


def _is_overdue(plan: PlanConfig, start: datetime, now: datetime) -> bool:
    due: datetime | None = start
    for _ in range(_SCANS_WITHOUT_GAIN):
        due = due and plan.due_after(due)
    return due is not None and now > due + timedelta(hours=plan.window_hours)
