"""Derives alarms from the tables. Any number of processes may run a monitor on one database."""

import time
from datetime import datetime, timedelta

from sqlalchemy import func, select

from pmtbench.service.alarms.lifecycle import expire_shelves, mark_recovered, raise_alarm
from pmtbench.service.alarms.review import mark_outdated, review_tubes, tubes_ready
from pmtbench.service.alarms.staleness import check_staleness
from pmtbench.service.alarms.summary import queue_summary
from pmtbench.service.clock import Clock
from pmtbench.service.config import Config
from pmtbench.service.store.alarm_tables import Alarm, AlarmKind, AlarmState, Severity
from pmtbench.service.store.database import Database, database_now
from pmtbench.service.store.jobs import count_jobs, count_live_workers
from pmtbench.service.store.tables import Gain, Tube

WORKER_GRACE = timedelta(seconds=60)

_BATCH_TUBES, _BATCH_GAINS = 400, 2000
_REVIEW_LOCK = 0x706D7472  # Any number, the same in every process.
# SQLite's other writers poll for the lock, at the slowest ten times a second.
_LET_OTHERS_WRITE_S = 0.11


class Monitor:
    def __init__(self, database: Database, config: Config, clock: Clock) -> None:
        self._database, self._config, self._clock = database, config, clock
        self._has_ticked = False
        self._no_worker_since: datetime | None = None

    def review(self) -> None:
        """Judges every tube whose history has changed."""
        while self._review_batch():
            time.sleep(_LET_OTHERS_WRITE_S if self._database.is_sqlite else 0)

    def tick(self) -> None:
        """A review, and all that the passing of time can cause."""
        if not self._has_ticked:
            with self._database.write() as session:
                mark_outdated(session, self._config.alarms)
            self._has_ticked = True
        self.review()
        now = self._clock.now()
        check_staleness(self._database, now)
        self._check_workers(now)
        self._check_shelves(now)
        queue_summary(self._database, self._config.notifications, now)

    def _review_batch(self) -> bool:
        """True if there may be more."""
        with self._database.read() as session:
            if not session.scalar(tubes_ready().limit(1)):
                return False
        with self._database.write() as session:
            if not self._database.is_sqlite:
                session.execute(select(func.pg_advisory_xact_lock(_REVIEW_LOCK)))
            gains = select(func.count()).where(Gain.tube_id == Tube.id).scalar_subquery()
            ready = tubes_ready().add_columns(gains).limit(_BATCH_TUBES)
            rows = session.execute(ready.with_for_update(key_share=True, skip_locked=True)).all()
            batch, size = [], 0
            for tube_id, count in rows:
                if size < _BATCH_GAINS:
                    batch.append(tube_id)
                    size += count
            if batch:
                review_tubes(session, batch, self._config.alarms, self._clock.now())
        return len(batch) < len(rows) or len(rows) == _BATCH_TUBES

    def _check_workers(self, now: datetime) -> None:
        kind = AlarmKind.WORKER_DEAD
        with self._database.read() as session:
            is_alive, real_now = count_live_workers(session) > 0, database_now(session)
            is_needed = self._config.workers.count > 0 or count_jobs(session) > 0
            unrecovered = select(Alarm.id).filter_by(closed_at=None, recovered_at=None)
            is_raised = session.scalar(unrecovered.filter_by(subject="service", topic=kind.topic()))
        if is_alive or not is_needed:
            self._no_worker_since = None
        elif self._no_worker_since is None:
            self._no_worker_since = real_now
        is_dead = self._no_worker_since and real_now - self._no_worker_since > WORKER_GRACE
        if is_raised and is_alive:
            with self._database.write() as session:
                mark_recovered(session, kind, now)
        elif is_dead and not is_raised:
            message = (
                "No calibration worker is alive, so runs are stored but not fitted. "
                "Check the service's log, or start `pmtbench worker`."
            )
            with self._database.write() as session:
                raise_alarm(session, kind, Severity.CRITICAL, message, now)

    def _check_shelves(self, now: datetime) -> None:
        with self._database.read() as session:
            ends = select(func.min(Alarm.shelved_until)).filter_by(state=AlarmState.SHELVED)
            first_end = session.scalar(ends)
        if first_end and first_end <= now:
            with self._database.write() as session:
                expire_shelves(session, now)
