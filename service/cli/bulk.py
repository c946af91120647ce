"""What `import`, `refit` and `tags use` share: their processes and their report of gains."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from enum import StrEnum
from itertools import chain

from pmtbench.calib.result import FAILED, OK, SUSPECT
from pmtbench.service.alarms.monitor import Monitor
from pmtbench.service.archive.batching import KEYS_PER_STATEMENT, batches
from pmtbench.service.archive.fitting import fit_tube_scans
from pmtbench.service.cli.gain_text import charge
from pmtbench.service.cli.output import print_json, print_note, print_table, progress_bar
from pmtbench.service.clock import SystemClock
from pmtbench.service.config import Config
from pmtbench.service.parallel import ParallelMap, parallel_map, rare_collections
from pmtbench.service.queries.tags import gains_of_tube_scans
from pmtbench.service.schemas.gains import Gain
from pmtbench.service.store.archive import TubeScan
from pmtbench.service.store.database import Database
from pmtbench.service.wording import so_many

MOST_SHOWN = 20  # Lines of one kind: about a screen. --json lists them all.
METHOD_HELP = "fit finds the gain. peak finds only the single-PE peak, and needs no pedestal."

_RUNS_WORTH_PROCESSES = 60  # One process fits about so many in the time that others take to start.


class StoredMethod(StrEnum):
    """The methods whose results a tube's history can follow."""

    FIT = "fit"
    PEAK = "peak"


@contextmanager
def workers_for(runs: int, jobs: int | None, scheduler: str | None = None) -> Iterator[ParallelMap]:
    if jobs is None and scheduler is None and runs < _RUNS_WORTH_PROCESSES:
        jobs = 1
    try:
        with rare_collections(), parallel_map(jobs, scheduler) as parallel:
            yield parallel
    except KeyboardInterrupt:
        print_note("Interrupted. What is done is kept; the same command does the rest.")
        raise


def fit_all(database: Database, tube_scans: Sequence[TubeScan], parallel: ParallelMap) -> None:
    if not tube_scans:
        return
    with progress_bar() as progress:
        bar = progress.add_task("Fitting", total=len(tube_scans))
        for _ in fit_tube_scans(database, tube_scans, len(tube_scans), parallel):
            progress.advance(bar)


def review(database: Database, config: Config) -> None:
    """Brings baselines and alarms up to date now, since no service may be there to do it."""
    Monitor(database, config, SystemClock()).review()


def report_gains(
    database: Database, tube_scans: Sequence[TubeScan], as_json: bool
) -> dict[str, int]:
    """Prints them all as JSON, or else a few with the worst first. Returns the count by status."""
    tally = dict.fromkeys((OK, SUSPECT, FAILED), 0)
    remarkable: dict[str, list[tuple[str, Gain]]] = {FAILED: [], SUSPECT: [], OK: []}
    ordinary: list[tuple[str, Gain]] = []
    for serial, gain in _gains(database, tube_scans):
        tally[gain.status] += 1
        kept = remarkable[gain.status] if gain.status != OK or gain.left_out else ordinary
        if as_json:
            print_json({"record": "gain", "tube": serial, **gain.model_dump()})
        elif len(kept) < MOST_SHOWN:
            kept.append((serial, gain))
    if not as_json and (total := sum(tally.values())):
        shown = [*chain(*remarkable.values()), *(ordinary if total <= MOST_SHOWN else ())]
        _print_gains(shown)
        statuses = ", ".join(f"{count:,} {status}" for status, count in tally.items())
        rest = " --json lists them all." if len(shown) < total else ""
        print(f"Fitted {so_many(total, 'gain')}: {statuses}.{rest}")
    return tally


def _gains(database: Database, tube_scans: Sequence[TubeScan]) -> Iterator[tuple[str, Gain]]:
    for batch in batches(tube_scans, KEYS_PER_STATEMENT):
        with database.read() as session:  # Not while printing: a pager may stall that.
            gains = list(gains_of_tube_scans(session, batch))
        yield from gains


def _print_gains(gains: Sequence[tuple[str, Gain]]) -> None:
    rows = [
        (serial, g.taken_at, g.hv, charge(g), g.status, g.scan_id, "; ".join(g.reasons))
        for serial, g in gains
    ]
    if rows:
        print_table(("tube", "taken_at", "hv", "gain", "status", "scan_id", "reasons"), rows)
    for serial, gain in gains:
        for run in gain.left_out:
            print(f"Left out of {serial}'s scan {gain.scan_id}: {run}")
