"""A worker: takes jobs from the database one at a time."""

import faulthandler
import logging
import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from datetime import timedelta

from pmtbench.service.store import jobs
from pmtbench.service.store.database import Database
from pmtbench.service.store.errors import StoreUnavailableError
from pmtbench.service.store.tables import Job
from pmtbench.service.workers.analysis import Outcome, Task, analyse, give_up
from pmtbench.service.workers.loading import load_task
from pmtbench.service.workers.recording import record

MAX_ATTEMPTS = 4
_IDLE_WAIT_S = 0.25
_OUTAGE_WAIT_S = 2
_HEARTBEAT_S = 10

log = logging.getLogger(__name__)


class Worker:
    """A fit that runs past `fit_timeout_s` ends the whole process, for the pool to replace it."""

    def __init__(
        self,
        database: Database,
        name: str,
        fit_timeout_s: float = 60,
        analysis: Callable[[Task], Outcome] = analyse,
    ) -> None:
        self._database = database
        self._name = name
        self._fit_timeout_s = fit_timeout_s
        self._analysis = analysis
        # As long again for reading and storing.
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
        with self._database.read() as session:
            task = load_task(session, job.tag, job.tube_id, job.scan_id, job.run_id)
        outcome = self._attempt(job, task)
        with self._database.write() as session:
            if jobs.finish_job(session, job) and record(session, outcome):
                _log_outcome(outcome)
        return True

    def _attempt(self, job: Job, task: Task) -> Outcome:
        if job.attempts > MAX_ATTEMPTS:
            return give_up(task, f"given up: the fit hung or ended its worker {MAX_ATTEMPTS} times")
        try:
            with _deadline(self._fit_timeout_s):
                return self._analysis(task)
        except Exception as error:
            log.exception("Scan %d could not be analysed", job.scan_id)
            return give_up(task, f"given up: the fit raised {error!r}")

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


def _log_outcome(outcome: Outcome) -> None:
    for finding in outcome.of_scan or outcome.of_runs:
        result = finding.result
        gain = "no gain" if result.gain is None else f"gain {result.gain:.5g} {finding.unit}"
        runs = ", ".join(map(str, finding.run_ids))
        subject = f"gain from runs {runs}" if outcome.of_scan else f"run {runs}"
        verdict = "; ".join((result.status, *result.reasons))
        log.info("Scan %d, %s: %s, %s", outcome.scan_id, subject, gain, verdict)
