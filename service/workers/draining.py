"""Waiting for the workers, for commands that end with results."""

import time

from pmtbench.service.stopping import StopFlag
from pmtbench.service.store.database import Database
from pmtbench.service.store.jobs import count_jobs


def wait_for_fits(database: Database, stop: StopFlag, scan_id: int | None = None) -> None:
    while not stop.is_set():
        with database.read() as session:
            if not count_jobs(session, scan_id):
                return
        time.sleep(0.05)
