"""A worker: takes jobs from the database one at a time."""

import faulthandler
import logging
import socket
import sys
import time
import uuid
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from datetime import timedelta
from math import ceil

from pmtbench.calib.notation import measured
from pmtbench.service.store import jobs
from pmtbench.service.store.database import Database
from pmtbench.service.store.errors import StoreDamagedError, StoreUnavailableError
from pmtbench.service.store.tables import Job
from pmtbench.service.store.tubes import hold_tube
from pmtbench.service.workers.analysis import MOST_RUNS_FITTED_TOGETHER, analyse, give_up
from pmtbench.service.workers.loading import load_task
from pmtbench.service.workers.recording import record
from pmtbench.service.workers.tasks import Task, TaskResult

MAX_ATTEMPTS = 4  # A few restarts may hit an innocent job; one that kills its worker must end.
_IDLE_WAIT_S = 0.25  # Short beside a run, and long beside the query that finds no job.
_OUTAGE_WAIT_S = 2  # A database that is starting needs no more knocking than this.
_HEARTBEAT_S = 10  # Each is a write, which on SQLite holds up all other writers.

log = logging.getLogger(__name__)


def new_worker_name() -> str:
    return f"{socket.gethostname()}-{uuid.uuid4().hex[:8]}"


class Worker:
    """A fit that runs past `fit_timeout_s` ends the whole process, for the pool to replace it."""

    def __init__(
        self,
        database: Database,
        name: str,
        fit_timeout_s: float = 60,
        analysis: Callable[[Task], TaskResult] = analyse,
    ) -> None:
        self._database = database
        self._name = name
        self._fit_timeout_s = fit_timeout_s
        self._analysis = analysis
        # The lease allows as long again as the fit, for reading and storing.
        self._lease = timedelta(seconds=2 * fit_timeout_s)
        self._next_heartbeat = 0.0

    def work(self, should_stop: Callable[[], bool]) -> None:
        while not should_stop():
            try:
                self._beat()
                if not self.do_one_job():
                    time.sleep(_IDLE_WAIT_S)
            except StoreUnavailableError as error:
                log.warning("Waiting: %s", error)
                self._wait_out_outage(should_stop)

    def do_one_job(self) -> bool:
        """False if there was none."""
        with self._database.read() as session:
            if not jobs.count_jobs(session):
                return False
        with self._database.write() as session:
            job = jobs.claim_job(session, self._name, self._lease)
        if job is None:
            return False
        try:
            self._store(job, self._attempt(job))
        except Exception as error:
            is_damage = isinstance(error, StoreDamagedError)  # Waiting would not mend that.
            if isinstance(error, StoreUnavailableError) and not is_damage:
                raise
            log.exception("Scan %d could not be analysed", job.scan_id)
            self._give_up(job, f"given up: the analysis raised {error!r}")
        return True

    def _attempt(self, job: Job) -> TaskResult:
        if job.attempts > MAX_ATTEMPTS:
            reason = f"given up: the fit hung or ended its worker {MAX_ATTEMPTS} times"
            return give_up(self._load(job, histograms=False), reason)
        task = self._load(job)
        # A long scan is fitted in parts, and each gets the full time.
        parts = ceil(len(task.runs) / MOST_RUNS_FITTED_TOGETHER)
        if parts > 1:
            with self._database.write() as session:
                jobs.extend_lease(session, job, parts * self._lease)
                jobs.report_alive(session, self._name, parts * self._lease)
        with _deadline(max(parts, 1) * self._fit_timeout_s):
            return self._analysis(task)

    def _load(self, job: Job, *, histograms: bool = True) -> Task:
        with self._database.read() as session:
            part = job.tag, job.tube_id, job.scan_id
            return load_task(session, *part, job.run_id, histograms=histograms)

    def _store(self, job: Job, analysed: TaskResult) -> None:
        with self._database.write() as session:
            hold_tube(session, job.tube_id)  # Before the job, as uploads do, or the two deadlock.
            if jobs.finish_job(session, job) and record(session, analysed):
                _log_results(analysed)

    def _give_up(self, job: Job, reason: str) -> None:
        """If even that fails, the job waits out its lease, and the others go first."""
        try:
            self._store(job, give_up(self._load(job, histograms=False), reason))
        except StoreUnavailableError:
            raise
        except Exception:
            log.exception("The failure of scan %d could not be recorded", job.scan_id)
            if job.attempts > MAX_ATTEMPTS:
                with self._database.write() as session:
                    jobs.finish_job(session, job)

    def _beat(self) -> None:
        if time.monotonic() >= self._next_heartbeat:
            with self._database.write() as session:
                jobs.report_alive(
                    session, self._name, self._lease + timedelta(seconds=_HEARTBEAT_S)
                )
            self._next_heartbeat = time.monotonic() + _HEARTBEAT_S

    def _wait_out_outage(self, should_stop: Callable[[], bool]) -> None:
        while not should_stop():
            time.sleep(_OUTAGE_WAIT_S)
            try:
                with self._database.write() as session:
                    jobs.hand_back_job(session, self._name)
            except StoreUnavailableError:
                continue
            log.info("The database is back")
            return


@contextmanager
def _deadline(seconds: float) -> Iterator[None]:
    # Its timer thread is written in C, so it fires even while a fit holds the interpreter.
    faulthandler.dump_traceback_later(seconds, exit=True, file=sys.__stderr__ or sys.stderr)
    try:
        yield
    finally:
        faulthandler.cancel_dump_traceback_later()


def _log_results(analysed: TaskResult) -> None:
    for new in analysed.of_scan or analysed.of_runs:
        result, first, last = new.result, new.runs[0], new.runs[-1]
        if result.gain is not None:
            found = "gain " + measured(
                result.gain, result.gain_error, first.unit, result.gain_systematic
            )
        elif result.peak_charge is not None:
            found = "peak " + measured(result.peak_charge, result.peak_charge_error, first.unit)
        else:
            found = "no gain"
        runs = f"run {first.id}" if first is last else f"runs {first.id} to {last.id}"
        subject = f"result of {runs}" if analysed.of_scan else runs
        left_out = [f"left out {sentence}" for sentence in result.left_out]
        verdict = "; ".join((result.status, *result.reasons, *result.notes, *left_out))
        log.info("Scan %d, %s: %s, %s", analysed.scan_id, subject, found, verdict)
