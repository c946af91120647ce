"""Analyses many scans as a worker would, on all cores or a cluster, with the same results."""

from collections.abc import Iterable, Iterator, Sequence
from functools import partial
from itertools import tee

from sqlalchemy.orm import Session

from pmtbench.service.archive.batching import (
    LARGEST_CHUNK,
    RUNS_PER_TRANSACTION,
    batches,
    chunk_for,
)
from pmtbench.service.parallel import ParallelMap
from pmtbench.service.store.archive import TubeScan, drop_jobs, lock_tubes
from pmtbench.service.store.database import Database
from pmtbench.service.store.tubes import model_for
from pmtbench.service.workers.analysis import analyse_as, software_version
from pmtbench.service.workers.loading import load_task
from pmtbench.service.workers.recording import record
from pmtbench.service.workers.tasks import Task, TaskResult


def fit_tube_scans(
    database: Database, tube_scans: Iterable[TubeScan], count: int, parallel: ParallelMap
) -> Iterator[TubeScan]:
    """Yields each scan once its gains are stored. A tube's scans must come oldest first.

    Results are stored in the order given, so under "auto" the oldest good gain pins the model.
    Those that were computed ahead of the pin are computed again.
    """
    while count:
        again = []
        to_load, to_store = tee(tube_scans)
        tasks = _load(database, to_load)
        results = parallel(partial(analyse_as, software_version()), tasks, chunk=chunk_for(count))
        fitted = ((next(to_store), result) for result in results)
        for batch in batches(fitted, RUNS_PER_TRANSACTION, lambda each: len(each[1].of_runs) or 1):
            with database.write() as session:
                stored = _store(session, batch)
            again += [each for each, _ in batch if each not in stored]
            yield from stored
        tube_scans, count = again, len(again)


def _load(database: Database, tube_scans: Iterable[TubeScan]) -> Iterator[Task]:
    for batch in batches(tube_scans, LARGEST_CHUNK):
        with database.read() as session:  # Ended before yielding, or it would block the writes.
            tasks = [load_task(session, each.tag, each.tube_id, each.scan_id) for each in batch]
        yield from tasks


def _store(session: Session, batch: Sequence[tuple[TubeScan, TaskResult]]) -> list[TubeScan]:
    """Returns those whose result was still current."""
    lock_tubes(session, [each.tube_id for each, _ in batch])
    stored = [
        each
        for each, analysed in batch
        if analysed.recipe.model == model_for(session, each.tube_id, each.tag)
        and record(session, analysed)
    ]
    drop_jobs(session, stored)
    return stored
