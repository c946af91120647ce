"""Derives alarms from the tables. Any number of processes may run a monitor on one database."""

from datetime import datetime, timedelta

from pmtbench.service.alarms.lifecycle import expire_shelves, mark_recovered, raise_alarm
from pmtbench.service.alarms.limits import offer_limits, publish_limits
from pmtbench.service.alarms.reviewer import Reviewer
from pmtbench.service.alarms.staleness import check_staleness
from pmtbench.service.alarms.summary import queue_summary
from pmtbench.service.clock import Clock
from pmtbench.service.config import Config
from pmtbench.service.store.alarm_tables import AlarmKind, Severity
from pmtbench.service.store.alarms import shelves_ended, unrecovered_alarms
from pmtbench.service.store.database import Database, database_now
from pmtbench.service.store.jobs import count_jobs, count_live_workers
from pmtbench.service.store.troubles import clear_trouble, report_trouble

WORKER_GRACE = timedelta(seconds=60)  # Time for a worker to start, or to be restarted.

_TROUBLE = "alarm review"


class Monitor:
    def __init__(self, database: Database, config: Config, clock: Clock) -> None:
        self._database, self._config, self._clock = database, config, clock
        self._reviewer = Reviewer(database, clock)
        self._has_offered = self._has_published = False
        self._no_worker_since: datetime | None = None

    def review(self) -> None:
        """Judges every tube whose history has changed, however long that takes."""
        are_limits_new = False
        if not self._has_offered:
            with self._database.write() as session:
                are_limits_new = offer_limits(session, self._config)
            self._has_offered = True
        while self._reviewer.go_round() or self._reviewer.catch_up(all_tubes=are_limits_new):
            pass

    def tick(self) -> None:
        """A service's turn: a round of reviews, and all that the passing of time can cause."""
        errors = []
        for duty in (
            self._publish_limits,
            self._reviewer.catch_up,
            self._reviewer.go_round,
            lambda: check_staleness(self._database, self._clock.now()),
            self._check_workers,
            self._check_shelves,
            lambda: queue_summary(self._database, self._config.notifications, self._clock.now()),
        ):
            try:
                duty()
            except Exception as error:  # One duty that fails must not keep the others from theirs.
                errors.append(error)
        if errors or self._reviewer.fault:
            report_trouble(self._database, _TROUBLE, "It is failing; the log has the cause.")
        else:
            clear_trouble(self._database, _TROUBLE)
        if errors:
            raise errors[0]

    def _publish_limits(self) -> None:
        if not self._has_published:
            with self._database.write() as session:
                publish_limits(session, self._config)
            self._has_published = True

    def _check_workers(self) -> None:
        kind, now = AlarmKind.WORKER_DEAD, self._clock.now()
        with self._database.read() as session:
            is_alive, real_now = count_live_workers(session) > 0, database_now(session)
            is_needed = self._config.workers.count > 0 or count_jobs(session) > 0
            is_raised = bool(unrecovered_alarms(session, kind))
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

    def _check_shelves(self) -> None:
        now = self._clock.now()
        with self._database.read() as session:
            is_any_over = bool(shelves_ended(session, now))
        if is_any_over:
            with self._database.write() as session:
                expire_shelves(session, now)
