"""Analyses many scans as a worker would, on all cores or a cluster, to the same outcome."""

from collections import Counter
from collections.abc import Callable, Collection, Iterable, Iterator, Sequence
from contextlib import contextmanager
from functools import partial
from typing import NamedTuple, TypeVar

from sqlalchemy import delete, select
from sqlalchemy.orm import Session

from pmtbench.calib.errors import PmtbenchError
from pmtbench.service.alarms.monitor import Monitor
from pmtbench.service.cli.output import print_note, progress_bar
from pmtbench.service.clock import SystemClock
from pmtbench.service.config import Config
from pmtbench.service.parallel import ParallelMap, parallel_map
from pmtbench.service.queries.gains import SCAN_GAINS, gain_of
from pmtbench.service.schemas import gains as wire
from pmtbench.service.store.database import Database
from pmtbench.service.store.jobs import count_live_workers
from pmtbench.service.store.prepared import given
from pmtbench.service.store.tables import Gain, Job, Tube
from pmtbench.service.store.tubes import lock_tube, model_for
from pmtbench.service.workers.analysis import Outcome, Task, analyse, give_up
from pmtbench.service.workers.loading import load_task
from pmtbench.service.workers.recording import record, software_version

RUNS_PER_TRANSACTION = 50  # On SQLite the service waits meanwhile.

_LARGEST_CHUNK = 20
_WORTH_STARTING_PROCESSES = 60

_DROP_JOBS = delete(Job).where(given(Job.scan_id, Job.tube_id, Job.tag))

Item = TypeVar("Item")


class Unit(NamedTuple):
    """One tube's part of one scan, under one tag."""

    tag: str
    tube_id: int
    scan_id: int
    serial: str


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


@contextmanager
def workers_for(runs: int, jobs: int | None, scheduler: str | None = None) -> Iterator[ParallelMap]:
    """By default a few runs are done in this process, sooner than others could start."""
    if jobs is None and scheduler is None and runs < _WORTH_STARTING_PROCESSES:
        jobs = 1
    try:
        with parallel_map(jobs, scheduler) as run:
            yield run
    except KeyboardInterrupt:
        print_note("Interrupted. What is done is kept; the same command does the rest.")
        raise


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
        for batch in batches(outcomes, RUNS_PER_TRANSACTION, lambda each: each[1].runs_seen):
            batch.sort(key=lambda each: each[0].serial)  # One order of locks, so no deadlock.
            with database.write() as session:
                stored = {unit: _store(session, unit, outcome) for unit, outcome in batch}
            again += [unit for unit, is_stored in stored.items() if not is_stored]
            yield from (unit for unit, is_stored in stored.items() if is_stored)
        units, count = again, len(again)


def fit_all(database: Database, units: Sequence[Unit], run: ParallelMap) -> None:
    if not units:
        return
    with progress_bar() as progress:
        bar = progress.add_task("Fitting", total=len(units))
        for _ in fit_units(database, units, len(units), run):
            progress.advance(bar)


def queued_units(database: Database, scan_ids: Collection[int]) -> list[Unit]:
    """What is still to do for these scans, in the order they were stored."""
    jobs = select(Job.tag, Job.tube_id, Job.scan_id, Tube.serial).join(Tube)
    with database.read() as session:
        queued = session.execute(jobs.where(Job.run_id.is_(None)).order_by(Job.scan_id))
        return [Unit(*job) for job in queued if job.scan_id in scan_ids]


def gains_of_units(database: Database, units: Iterable[Unit]) -> Iterator[tuple[str, wire.Gain]]:
    """Each with its tube's serial."""
    for batch in batches(units, 500):
        serials = {(unit.tag, unit.tube_id, unit.scan_id): unit.serial for unit in batch}
        query = SCAN_GAINS.add_columns(Gain.tube_id).order_by(Gain.calibration_id)
        with database.read() as session:
            rows = session.execute(query.where(Gain.scan_id.in_({u.scan_id for u in batch}))).all()
        for row in rows:
            if serial := serials.get((row.tag, row.tube_id, row.scan_id)):
                yield serial, gain_of(row)


def review(database: Database, config: Config) -> None:
    """Rebuilds baselines, unless a service is running: that does it by its own limits."""
    with database.read() as session:
        if count_live_workers(session):
            return
    Monitor(database, config, SystemClock()).review()


def _load(database: Database, units: Iterable[Unit]) -> Iterator[tuple[Unit, Task]]:
    for batch in batches(units, _LARGEST_CHUNK):
        with database.read() as session:
            tasks = [load_task(session, unit.tag, unit.tube_id, unit.scan_id) for unit in batch]
        yield from zip(batch, tasks, strict=True)


def _analyse(version: str, work: tuple[Unit, Task]) -> tuple[Unit, Outcome]:
    if software_version() != version:  # Calibrations are stored with the version that made them.
        raise PmtbenchError(f"a worker has pmtbench {software_version()}; it needs {version}")
    unit, task = work
    try:
        return unit, analyse(task)
    except MemoryError:
        raise
    except Exception as error:
        return unit, give_up(task, f"given up: the fit raised {error!r}")


def _store(session: Session, unit: Unit, outcome: Outcome) -> bool:
    lock_tube(session, unit.tube_id)
    if outcome.recipe.model != model_for(session, unit.tube_id, unit.tag):
        return False
    session.connection().execute(_DROP_JOBS, unit._asdict())
    return record(session, outcome)
