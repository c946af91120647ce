from collections.abc import Iterator
from contextlib import contextmanager
from typing import Annotated

import typer

from pmtbench.calib.errors import InputError, PmtbenchError
from pmtbench.calib.result import OK
from pmtbench.service.acquisition.instruments import Instruments
from pmtbench.service.acquisition.scheduler import Scheduler
from pmtbench.service.acquisition.station import Station, open_station
from pmtbench.service.alarms.monitor import Monitor
from pmtbench.service.cli.options import ConfigOption, DbOption, resolve_bench_config
from pmtbench.service.cli.output import (
    JsonOption,
    print_json,
    print_note,
    print_table,
    progress_bar,
)
from pmtbench.service.clock import SystemClock
from pmtbench.service.config import Config
from pmtbench.service.logs import start_logging
from pmtbench.service.notifications import Dispatcher
from pmtbench.service.queries.scans import get_scan
from pmtbench.service.schemas.scans import ScanDetail
from pmtbench.service.stopping import repeating, stop_on_signals
from pmtbench.service.store.scans import Progress, find_scan
from pmtbench.service.store.tables import Scan, ScanState
from pmtbench.service.workers.draining import wait_for_fits
from pmtbench.service.workers.pool import worker_pool

_SHOWN = ("gain", "gain_error", "unit", "gain_electrons", "model", "status")


def command(
    plan: Annotated[
        str | None, typer.Argument(help="One of the [plans]; by default the first.")
    ] = None,
    config: ConfigOption = None,
    db: DbOption = None,
    as_json: JsonOption = False,
) -> None:
    """Take one scan now, or finish one that a crash cut short. Ctrl-C aborts it."""
    settings, clock = resolve_bench_config(config, db), SystemClock()
    name = _plan_name(settings, plan)
    start_logging()
    with stop_on_signals() as stop, open_station(settings, "run", clock, stop) as station:
        database, scheduler = station.database, Scheduler(station)
        dispatcher = Dispatcher(database, settings, clock)
        with Instruments(settings) as instruments:
            instruments.identify()  # Someone is waiting: a wrong address should not be retried.
        scan_id = scheduler.scan_for_now(name)
        with worker_pool(database, settings, max(settings.workers.count, 1)):
            with _showing_progress(station, scan_id):
                scheduler.run_scan(scan_id, abort_on_stop=True)
            wait_for_fits(database, stop, scan_id)
        Monitor(database, settings, clock).review()
        dispatcher.tick()
        with database.read() as session:
            scan = get_scan(session, scan_id)
    _print_gains(scan, as_json)
    if scan.state != ScanState.DONE:
        raise PmtbenchError(f"scan {scan.id} {scan.state}: {scan.message}")
    if scan.message:
        print_note(scan.message)
    good = {gain.tube for gain in scan.gains if gain.calibration.status == OK}
    measured = {tube.serial for tube in settings.tubes_of(settings.plans[name])}
    if measured - good:
        raise PmtbenchError(f"scan {scan.id} gave no good gain for {', '.join(measured - good)}")


def _plan_name(config: Config, asked: str | None) -> str:
    if not config.plans:
        raise InputError("the configuration has no [plans]; `pmtbench init` shows how to write one")
    if asked is not None and asked not in config.plans:
        raise InputError(f"no plan {asked!r}; there are {', '.join(config.plans)}")
    return asked or next(iter(config.plans))


@contextmanager
def _showing_progress(station: Station, scan_id: int) -> Iterator[None]:
    def refresh() -> None:
        with station.database.read() as session:
            scan = find_scan(session, scan_id)
            now = Progress.model_validate(scan.progress) if scan.progress else None
        done = scan.steps_done + (now.events / now.events_wanted if now and now.events else 0)
        bar.update(task, total=scan.steps_total, completed=done, description=_doing(scan, now))

    with progress_bar() as bar:
        task = bar.add_task("Starting")
        with repeating("Progress", refresh, every_s=0.5):
            yield
        refresh()


def _doing(scan: Scan, now: Progress | None) -> str:
    return f"Step {now.step} of {scan.steps_total}: {now.activity}" if now else f"Scan {scan.state}"


def _print_gains(scan: ScanDetail, as_json: bool) -> None:
    if as_json:
        for gain in scan.gains:
            where = {"tube": gain.tube, "scan_id": scan.id, "hv": gain.hv}
            print_json(where | gain.calibration.model_dump())
    elif scan.gains:
        rows = (
            [
                *(gain.tube, gain.hv),
                *(getattr(gain.calibration, name) for name in _SHOWN),
                "; ".join(gain.calibration.reasons),
            ]
            for gain in scan.gains
        )
        print_table(("tube", "hv", *_SHOWN, "reasons"), rows)
