"""Waiting for the workers, for commands that end with results."""

import time

from pmtbench.service.stopping import StopFlag
from pmtbench.service.store.database import Database
from pmtbench.service.store.jobs import count_jobs, count_live_workers
from pmtbench.service.workers.worker import Worker, new_worker_name


def wait_for_fits(database: Database, stop: StopFlag, scan_id: int | None = None) -> None:
    while not stop.is_set():
        with database.read() as session:
            if not count_jobs(session, scan_id):
                return
        time.sleep(0.05)


def fit_unless_others_do(database: Database) -> None:
    """Works through the queue in this process, if no worker is alive."""
    with database.read() as session:
        if count_live_workers(session):
            return
    worker = Worker(database, new_worker_name())
    while worker.do_one_job():
        continue
