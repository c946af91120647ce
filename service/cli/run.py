"""`pmtbench run`: takes one scan now, and shows its progress and gains."""

import time
from collections.abc import Iterator
from concurrent import futures
from contextlib import contextmanager, suppress
from typing import Annotated

import typer

from pmtbench.calib.errors import InputError, PmtbenchError
from pmtbench.calib.notation import measured
from pmtbench.calib.result import OK
from pmtbench.drivers.background import in_background
from pmtbench.service.cli.measurements import print_measurements
from pmtbench.service.cli.options import BenchConfigOption, DbOption, resolve_bench_config
from pmtbench.service.cli.output import (
    JsonOption,
    ending_despite_the_terminal,
    print_json,
    print_note,
    print_table,
    progress_bar,
)
from pmtbench.service.clock import SystemClock
from pmtbench.service.config import Config
from pmtbench.service.logs import start_logging
from pmtbench.service.queries.measurements import Selection, all_measurements
from pmtbench.service.scanning import TakenScan, scan_now
from pmtbench.service.schemas.runs import Calibration
from pmtbench.service.schemas.scans import ScanDetail
from pmtbench.service.stopping import StopFlag, stop_on_signals
from pmtbench.service.store.database import Database
from pmtbench.service.store.errors import StoreUnavailableError
from pmtbench.service.store.scans import Progress, find_scan
from pmtbench.service.store.schema import open_database
from pmtbench.service.store.tables import ScanState

_REFRESH_EVERY_S = 0.5  # Each refresh reads the database.
_TERMINAL_PATIENCE_S = 3  # For the bar to end. A stalled terminal must not delay the clean-up.


def command(
    plan: Annotated[
        str | None,
        typer.Argument(metavar="PLAN", help="A plan of bench.toml; by default the first."),
    ] = None,
    config: BenchConfigOption = None,
    db: DbOption = None,
    as_json: JsonOption = False,
) -> None:
    """Take one scan now, or finish one that a crash cut short. Ctrl-C aborts it.

    If `pmtbench serve` has the bench, the scan is queued there and followed.
    """
    settings = resolve_bench_config(config, db)
    name = _plan_name(settings, plan)
    start_logging()
    with stop_on_signals() as stop, ending_despite_the_terminal(stop):
        taken = scan_now(settings, name, SystemClock(), stop, _showing_progress)
    _print_gains(taken.scan, as_json)
    if settings.plans[name].measure and not as_json:
        _print_measured(settings, taken.scan.id)
    serials = [tube.serial for tube in settings.tubes_of(settings.plans[name])]
    if shortfalls := list(_shortfalls(taken, serials)):
        raise PmtbenchError("\n".join(shortfalls))
    if taken.scan.message:
        print_note(taken.scan.message)


def _shortfalls(taken: TakenScan, serials: list[str]) -> Iterator[str]:
    """The reasons, if any, for which the command must end as failed."""
    scan = taken.scan
    good = {gain.tube for gain in scan.gains if gain.calibration.status == OK}
    if scan.state != ScanState.DONE or any(step.skipped_because for step in scan.steps):
        yield f"scan {scan.id} {scan.state}: {scan.message}"
    elif lacking := [serial for serial in serials if serial not in good]:
        yield f"scan {scan.id} gave no good gain for {', '.join(lacking)}. {scan.message or ''}"
    if taken.danger:
        yield f"Switch the bench off by hand. {taken.danger}"


def _plan_name(config: Config, asked: str | None) -> str:
    if not config.plans:
        raise InputError("the configuration has no [plans]; `pmtbench init` shows how to write one")
    if asked is not None and asked not in config.plans:
        raise InputError(f"no plan {asked!r}; there are {', '.join(config.plans)}")
    return asked or next(iter(config.plans))


@contextmanager
def _showing_progress(database: Database, scan_id: int) -> Iterator[None]:
    """Even starting and ending the bar writes to the terminal, so all of it has its own thread."""
    ended = StopFlag()

    def show() -> None:
        with progress_bar() as bar:
            task, is_last = bar.add_task("Starting", total=1), False
            while not is_last:
                time.sleep(_REFRESH_EVERY_S)
                is_last = ended.is_set()
                with suppress(StoreUnavailableError):
                    doing, fraction = _progress(database, scan_id)
                    bar.update(task, description=doing, completed=fraction)

    showing = in_background(show)
    try:
        yield
    finally:
        ended.set()
        futures.wait([showing], _TERMINAL_PATIENCE_S)


def _progress(database: Database, scan_id: int) -> tuple[str, float]:
    with database.read() as session:
        scan = find_scan(session, scan_id)
        if scan.progress:
            now = Progress.model_validate(scan.progress)
            return f"Step {now.step} of {scan.steps_total}: {now.activity}", now.fraction_done
    return f"Scan {scan.state}", scan.steps_done / max(scan.steps_total, 1)


def _print_gains(scan: ScanDetail, as_json: bool) -> None:
    if as_json:
        for gain in scan.gains:
            where = {"tube": gain.tube, "scan_id": scan.id, "hv": gain.hv}
            print_json(where | gain.calibration.model_dump())
    elif scan.gains:
        rows = ([gain.tube, gain.hv, *_cells(gain.calibration)] for gain in scan.gains)
        print_table(("tube", "hv", "gain", "electrons", "model", "status", "remarks"), rows)


def _print_measured(config: Config, scan_id: int) -> None:
    # Losing the database now must not hide what follows, such as a bench that is still on.
    with suppress(StoreUnavailableError), open_database(config.database.url) as database:
        if found := list(all_measurements(database, Selection(scan_id=scan_id))):
            print()
            print_measurements(found)


def _cells(found: Calibration) -> list[object]:
    gain = None
    if found.gain is not None:
        gain = measured(found.gain, found.gain_error, found.unit, found.gain_systematic)
    electrons = found.gain_electrons and f"{found.gain_electrons:.4g}"
    remarks = "; ".join([*found.reasons, *found.notes, *found.left_out])
    return [gain, electrons, found.model, found.status, remarks]
