"""Keeps a number of worker processes alive, so that no fit can harm acquisition."""

import logging
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from datetime import timedelta
from functools import partial
from multiprocessing.connection import Connection

from pmtbench.service.config import Config
from pmtbench.service.logs import start_logging
from pmtbench.service.processes import Child
from pmtbench.service.stopping import repeating
from pmtbench.service.store.database import Database
from pmtbench.service.store.errors import StoreUnavailableError
from pmtbench.service.store.jobs import report_alive, retire_worker
from pmtbench.service.store.restore import in_use
from pmtbench.service.workers.analysis import analyse
from pmtbench.service.workers.tasks import Task, TaskResult
from pmtbench.service.workers.worker import Worker, new_worker_name

_GRACE_S = 5  # Time to finish an ordinary fit. A job that is cut short is done again.
_START_UP = timedelta(seconds=30)  # Loading numpy and SQLAlchemy, on a slow and busy computer.

log = logging.getLogger(__name__)


@contextmanager
def worker_pool(
    database: Database, config: Config, count: int, analysis: Callable[[Task], TaskResult] = analyse
) -> Iterator[None]:
    processes = [_WorkerProcess(config, analysis) for _ in range(count)]

    def replace_the_dead() -> None:
        for index, ended in enumerate(processes):
            if ended.child.exit_code is not None:
                log.error("Worker %s ended with code %s", ended.name, ended.child.exit_code)
                ended.retire(database)
                processes[index] = _WorkerProcess(config, analysis)

    try:
        # They count as alive while they load, so that the service starts healthy. Replacements
        # do not, or workers that die at every start would pass for living ones.
        with suppress(StoreUnavailableError), database.write() as session:
            for process in processes:
                report_alive(session, process.name, _START_UP)
        with in_use(database), repeating("Worker pool", replace_the_dead, every_s=0.5):
            yield
    finally:
        for process in processes:
            process.child.pipe.close()
        for process in processes:
            process.retire(database)


class _WorkerProcess:
    """Works until its pipe closes, which also happens when this process is killed."""

    def __init__(self, config: Config, analysis: Callable[[Task], TaskResult]) -> None:
        self.name = new_worker_name()
        self.child = Child(partial(_work, config, self.name, analysis, log.getEffectiveLevel()))

    def retire(self, database: Database) -> None:
        self.child.pipe.close()
        self.child.end(_GRACE_S)
        # With the database away, the worker's job becomes free when its lease runs out.
        with suppress(StoreUnavailableError), database.write() as session:
            retire_worker(session, self.name)


def _work(
    config: Config,
    name: str,
    analysis: Callable[[Task], TaskResult],
    log_level: int,
    lifeline: Connection,
) -> None:
    start_logging(log_level)

    def is_cut() -> bool:
        try:
            return lifeline.poll()
        except OSError:  # How Windows reports the closed end.
            return True

    with Database(config.database.url) as database:
        Worker(database, name, config.workers.fit_timeout_s, analysis).work(is_cut)
