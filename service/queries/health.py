"""Whether the database, the schedulers and the workers are alive."""

from datetime import datetime

from sqlalchemy import bindparam, select
from sqlalchemy.orm import Session

from pmtbench.service.config import Config
from pmtbench.service.queries.fields import count_of
from pmtbench.service.schemas.status import Check, Health, SchedulerCheck, WorkersCheck
from pmtbench.service.store.alarm_tables import Review
from pmtbench.service.store.database import database_now
from pmtbench.service.store.errors import StoreDamagedError, StoreUnavailableError
from pmtbench.service.store.tables import Bench, Job, WorkerHeartbeat
from pmtbench.service.store.troubles import current_troubles

_BENCHES = select(Bench).order_by(Bench.name)
_COUNTS = select(
    count_of(select(WorkerHeartbeat.name).where(WorkerHeartbeat.alive_until > bindparam("now"))),
    count_of(select(Job.id)),
    count_of(select(Review.tube_id).where(Review.is_behind)),
)


def health_without_database(outage: StoreUnavailableError) -> Health:
    """Without the cause, which names the database's host: anyone may ask for the health."""
    fault = "damaged" if isinstance(outage, StoreDamagedError) else "unavailable"
    database = Check(ok=False, detail=f"The database is {fault}; the log says why.")
    return Health(status="unhealthy", database=database, schedulers=[], workers=None, troubles=[])


def get_health(session: Session, config: Config) -> Health:
    own = config.bench.name if config.bench else None
    benches = {own: Bench(name=own)} if own else {}
    benches |= {bench.name: bench for bench in session.scalars(_BENCHES)}
    now = database_now(session)
    schedulers = [_scheduler(bench, now, required=name == own) for name, bench in benches.items()]
    alive, waiting, behind = session.connection().execute(_COUNTS, {"now": now}).one()
    workers = _workers(alive, waiting)
    troubles = list(current_troubles(session, now).values())
    is_well = all(check.ok for check in (*schedulers, workers)) and not troubles
    return Health(
        status="ok" if is_well else "unhealthy",
        database=Check(ok=True, detail="The database answers."),
        schedulers=schedulers,
        workers=workers,
        troubles=troubles,
        tubes_catching_up=behind,
    )


def _scheduler(bench: Bench, now: datetime, *, required: bool) -> SchedulerCheck:
    """Another process's bench may be stopped on purpose, but it may not go silent."""
    stopped = bench.holder is None
    running = not stopped and bench.lease_until is not None and bench.lease_until > now
    state = "is running" if running else "is stopped" if stopped else "has gone silent"
    return SchedulerCheck(
        bench=bench.name,
        running=running,
        ok=running or (stopped and not required),
        detail=f"The scheduler of {bench.name} {state}.",
    )


def _workers(alive: int, waiting: int) -> WorkersCheck:
    detail = "Workers are running." if alive else "No worker is alive, so nothing is calibrated."
    return WorkersCheck(ok=alive > 0, detail=detail, alive=alive, fits_waiting=waiting)
