"""Analyses many scans as a worker would, on all cores or a cluster, to the same outcome."""

from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Sequence
from functools import partial
from typing import TypeVar

from sqlalchemy.orm import Session

from pmtbench.calib.errors import PmtbenchError
from pmtbench.service.parallel import ParallelMap
from pmtbench.service.store.archive import Unit, drop_jobs, lock_tubes
from pmtbench.service.store.database import Database
from pmtbench.service.store.tubes import model_for
from pmtbench.service.workers.analysis import analyse, give_up
from pmtbench.service.workers.loading import load_task
from pmtbench.service.workers.recording import record, software_version
from pmtbench.service.workers.tasks import Task, TaskResult

RUNS_PER_TRANSACTION = 50  # On SQLite the service waits meanwhile.

_LARGEST_CHUNK = 20

Item = TypeVar("Item")


def batches(
    items: Iterable[Item], size: int, weight: Callable[[Item], int] = lambda _: 1
) -> Iterator[list[Item]]:
    batch, total = [], 0
    for item in items:
        batch.append(item)
        total += weight(item)
        if total >= size:
            yield batch
            batch, total = [], 0
    if batch:
        yield batch


def chunk_for(count: int) -> int:
    return min(count // 100 + 1, _LARGEST_CHUNK)


def in_turns(items: Iterable[Item], tube_of: Callable[[Item], object]) -> list[Item]:
    """Every tube's first item, then every second: few then set out before their model is pinned."""
    turns: Counter[object] = Counter()

    def turn(item: Item) -> int:
        turns[tube_of(item)] += 1
        return turns[tube_of(item)]

    return sorted(items, key=turn)


def fit_units(
    database: Database, units: Iterable[Unit], count: int, run: ParallelMap
) -> Iterator[Unit]:
    """Yields each unit once its gains are stored. A tube's units must come oldest first.

    Outcomes are stored in the order given, so under "auto" the oldest good gain pins the model.
    Those that were computed ahead of the pin are computed again.
    """
    while count:
        again = []
        analysis = partial(_analyse, software_version())
        outcomes = run(analysis, _load(database, units), chunk=chunk_for(count))
        for batch in batches(
            outcomes, RUNS_PER_TRANSACTION, lambda each: len(each[1].of_runs) or 1
        ):
            with database.write() as session:
                stored = _store(session, batch)
            again += [unit for unit, _ in batch if unit not in stored]
            yield from stored
        units, count = again, len(again)


def _load(database: Database, units: Iterable[Unit]) -> Iterator[tuple[Unit, Task]]:
    for batch in batches(units, _LARGEST_CHUNK):
        with database.read() as session:
            tasks = [load_task(session, unit.tag, unit.tube_id, unit.scan_id) for unit in batch]
        yield from zip(batch, tasks, strict=True)


def _analyse(version: str, work: tuple[Unit, Task]) -> tuple[Unit, TaskResult]:
    if software_version() != version:  # Calibrations are stored with the version that made them.
        raise PmtbenchError(f"a worker has pmtbench {software_version()}; it needs {version}")
    unit, task = work
    try:
        return unit, analyse(task)
    except MemoryError:
        raise
    except Exception as error:
        return unit, give_up(task, f"given up: the fit raised {error!r}")


def _store(session: Session, batch: Sequence[tuple[Unit, TaskResult]]) -> list[Unit]:
    """Returns those whose outcome was still current."""
    lock_tubes(session, [unit.tube_id for unit, _ in batch])
    stored = [
        unit
        for unit, outcome in batch
        if outcome.recipe.model == model_for(session, unit.tube_id, unit.tag)
        and record(session, outcome)
    ]
    drop_jobs(session, stored)
    return stored
