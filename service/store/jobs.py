"""The queue of analyses, and the heartbeats of the workers that take from it."""

from datetime import timedelta

from sqlalchemy import bindparam, delete, exists, func, insert, or_, select, update
from sqlalchemy.orm import Session, aliased

from pmtbench.service.store.database import database_now, upsert
from pmtbench.service.store.prepared import given
from pmtbench.service.store.tables import Job, WorkerHeartbeat

_LIVE_WORKERS = select(func.count()).where(WorkerHeartbeat.alive_until > bindparam("now"))
_JOBS = select(func.count()).select_from(Job)
_ADD = insert(Job)
_DROP_SCAN_JOB = delete(Job).where(given(Job.tag, Job.tube_id, Job.scan_id), Job.run_id.is_(None))


def enqueue_run(session: Session, tag: str, tube_id: int, scan_id: int, run_id: int) -> None:
    job = {"tag": tag, "tube_id": tube_id, "scan_id": scan_id, "run_id": run_id}
    session.connection().execute(_ADD, job)


def enqueue_scan(
    session: Session, tag: str, tube_id: int, scan_id: int, delay: timedelta | None = None
) -> None:
    """Replaces an earlier job, so a worker that has not seen the newest run is refused."""
    session.flush()
    job = {"tag": tag, "tube_id": tube_id, "scan_id": scan_id}
    not_before = database_now(session) + delay if delay else None
    session.connection().execute(_DROP_SCAN_JOB, job)
    session.connection().execute(_ADD, job | {"lease_until": not_before})


def claim_job(session: Session, worker: str, lease: timedelta) -> Job | None:
    """The oldest job that is free. A scan's job waits for those of its runs."""
    now = database_now(session)
    free, of_run = aliased(Job), aliased(Job)
    runs_waiting = exists().where(
        of_run.scan_id == free.scan_id, of_run.tube_id == free.tube_id, of_run.run_id.is_not(None)
    )
    oldest = (
        select(free.id)
        .where(or_(free.lease_until.is_(None), free.lease_until < now))
        .where(or_(free.run_id.is_not(None), ~runs_waiting))
        .order_by(free.id)
        .limit(1)
        .with_for_update(skip_locked=True, of=free)
    )
    claim = update(Job).where(Job.id == oldest.scalar_subquery())
    claim = claim.values(worker=worker, lease_until=now + lease, attempts=Job.attempts + 1)
    return session.scalar(claim.returning(Job), execution_options={"synchronize_session": False})


def extend_lease(session: Session, job: Job, lease: timedelta) -> None:
    ours = update(Job).filter_by(id=job.id, worker=job.worker, attempts=job.attempts)
    session.execute(ours.values(lease_until=database_now(session) + lease))


def finish_job(session: Session, job: Job) -> bool:
    """Removes the job. False if its lease has run out, when the result must be dropped."""
    ours = delete(Job).filter_by(id=job.id, worker=job.worker, attempts=job.attempts)
    in_time = ours.where(Job.lease_until >= database_now(session))
    return session.scalar(in_time.returning(Job.id)) is not None


def hand_back_job(session: Session, worker: str) -> None:
    """After an outage, which is no fault of the job and does not count as an attempt."""
    held = update(Job).where(Job.worker == worker)
    session.execute(held.values(worker=None, lease_until=None, attempts=Job.attempts - 1))


def count_jobs(session: Session, scan_id: int | None = None) -> int:
    jobs = _JOBS if scan_id is None else _JOBS.where(Job.scan_id == scan_id)
    return session.scalars(jobs).one()


def report_alive(session: Session, worker: str, duration: timedelta) -> None:
    now = database_now(session)
    beat = {"alive_until": now + duration}
    adding = upsert(session, WorkerHeartbeat).values(name=worker, **beat)
    session.execute(adding.on_conflict_do_update(index_elements=[WorkerHeartbeat.name], set_=beat))
    long_dead = WorkerHeartbeat.alive_until < now - timedelta(days=1)  # Killed ones leave a row.
    session.execute(delete(WorkerHeartbeat).where(long_dead))


def retire_worker(session: Session, worker: str) -> None:
    """For a worker known to have ended: its job is free at once, not when the lease runs out."""
    session.execute(update(Job).where(Job.worker == worker).values(worker=None, lease_until=None))
    session.execute(delete(WorkerHeartbeat).where(WorkerHeartbeat.name == worker))


def count_live_workers(session: Session) -> int:
    return session.scalars(_LIVE_WORKERS, {"now": database_now(session)}).one()
