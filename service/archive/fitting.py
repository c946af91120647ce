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
from pmtbench.service.store.archive import Unit, drop_jobs, lock_tubes
from pmtbench.service.store.database import Database
from pmtbench.service.store.tubes import model_for
from pmtbench.service.workers.analysis import analyse_as, software_version
from pmtbench.service.workers.loading import load_task
from pmtbench.service.workers.recording import record
from pmtbench.service.workers.tasks import Task, TaskResult


def fit_units(
    database: Database, units: Iterable[Unit], count: int, parallel: ParallelMap
) -> Iterator[Unit]:
    """Yields each unit once its gains are stored. A tube's units must come oldest first.

    Results are stored in the order given, so under "auto" the oldest good gain pins the model.
    Those that were computed ahead of the pin are computed again.
    """
    while count:
        again = []
        to_load, to_store = tee(units)
        tasks = _load(database, to_load)
        results = parallel(partial(analyse_as, software_version()), tasks, chunk=chunk_for(count))
        fitted = ((next(to_store), result) for result in results)
        for batch in batches(fitted, RUNS_PER_TRANSACTION, lambda each: len(each[1].of_runs) or 1):
            with database.write() as session:
                stored = _store(session, batch)
            again += [unit for unit, _ in batch if unit not in stored]
            yield from stored
        units, count = again, len(again)


def _load(database: Database, units: Iterable[Unit]) -> Iterator[Task]:
    for batch in batches(units, LARGEST_CHUNK):
        with database.read() as session:  # Ended before yielding, or it would block the writes.
            tasks = [load_task(session, unit.tag, unit.tube_id, unit.scan_id) for unit in batch]
        yield from tasks


def _store(session: Session, batch: Sequence[tuple[Unit, TaskResult]]) -> list[Unit]:
    """Returns those whose result was still current."""
    lock_tubes(session, [unit.tube_id for unit, _ in batch])
    stored = [
        unit
        for unit, analysed in batch
        if analysed.recipe.model == model_for(session, unit.tube_id, unit.tag)
        and record(session, analysed)
    ]
    drop_jobs(session, stored)
    return stored
