"""The order of a checkup: the files, the right to drive the bench, then the instruments."""

from collections.abc import Callable
from contextlib import ExitStack, suppress
from datetime import datetime
from pathlib import Path
from zoneinfo import ZoneInfo

from pmtbench.service.acquisition.equipment.instruments import Instruments
from pmtbench.service.acquisition.equipment.temperature import read_temperature
from pmtbench.service.acquisition.ownership import BenchTakenError, Ownership, lock_bench
from pmtbench.service.acquisition.safety.power import Power
from pmtbench.service.acquisition.safety.record import SafetyRecord
from pmtbench.service.acquisition.safety.reporter import (
    announce_stop,
    how_to_acknowledge,
    lift_acknowledged_stop,
)
from pmtbench.service.checkup.findings import Report
from pmtbench.service.checkup.instruments import check_instruments
from pmtbench.service.checkup.trial import Trial
from pmtbench.service.clock import Clock
from pmtbench.service.config import Config
from pmtbench.service.config.plan import PlanConfig
from pmtbench.service.stopping import StopFlag
from pmtbench.service.store.database import Database
from pmtbench.service.store.errors import StoreUnavailableError
from pmtbench.service.store.schema import open_database

_NAP_S = 0.25  # How late Ctrl-C may be noticed in a wait.


class _CutShortError(Exception):
    """Not a PmtbenchError, so that no single check takes it for its own failure and goes on."""


def check_all(
    config: Config,
    report: Report,
    clock: Clock,
    stop: StopFlag,
    transcript: Callable[[str], None] | None = None,
) -> None:
    for caution in config.cautions():
        report.add("configuration", "warning", caution)
    for name, plan in config.plans.items():
        report.add(f"plan {name}", "ok", _when_due(name, plan, clock.now()))
    if config.bench and config.bench.temperature_file:
        _check_temperature(Path(config.bench.temperature_file), clock.now(), report)
    with ExitStack() as stack:
        database = None
        with report.trying("database"):
            database = stack.enter_context(open_database(config.database.url, create=True))
            report.add("database", "ok", f"{database.name} is up to date")
        if config.bench is None:
            report.add("bench", "skipped", "none is configured")
            return
        with report.trying("bench"):
            ownership = stack.enter_context(lock_bench(config, "check"))
            if database and not _lease(stack, ownership, database, report):
                database = None

            def wait(seconds: float) -> None:
                _wait(seconds, clock, stop)
                if database:
                    _renew(ownership, database)

            instruments = stack.enter_context(Instruments(config, transcript))
            record = SafetyRecord(config)
            if database:
                lift_acknowledged_stop(record, database, config.bench.name, clock.now())
            power = Power(instruments.light, instruments.supply, config, record, clock)
            try:
                check_instruments(Trial(config, instruments, power, clock, wait), report)
            except _CutShortError as cause:
                report.add("bench", "failed", f"the checks were cut short: {cause}")
            _report_stop(record, database, config.bench.name, report)


def _report_stop(
    record: SafetyRecord, database: Database | None, bench: str, report: Report
) -> None:
    if stop := record.stop:
        advice = "Mend the database, and check again to raise the alarm that lifts the stop."
        with suppress(StoreUnavailableError):
            if database and (alarm_id := announce_stop(record, database, bench)):
                advice = how_to_acknowledge(alarm_id)
        report.add("safety stop", "failed", stop.message, advice)


def _when_due(name: str, plan: PlanConfig, now: datetime) -> str:
    if (due := plan.due_after(now)) is None:
        return f"it is never due by itself; `pmtbench run {name}` starts it"
    hours = (due - now).total_seconds() / 3600
    wait = f"{hours / 24:.0f} days" if hours > 48 else f"{hours:.1f} h"
    local = due.astimezone(ZoneInfo(plan.timezone))
    return f"next due on {local:%a %Y-%m-%d at %H:%M} {plan.timezone}, in {wait}"


def _check_temperature(path: Path, now: datetime, report: Report) -> None:
    try:
        report.add("temperature", "ok", f"{read_temperature(path, now):.1f} C in {path}")
    except ValueError as error:
        advice = "Until that is mended, runs are stored without a temperature."
        report.add("temperature", "warning", f"{path}: {error}", advice)


def _lease(stack: ExitStack, ownership: Ownership, database: Database, report: Report) -> bool:
    try:
        stack.enter_context(ownership.leased(database))
    except StoreUnavailableError as error:
        advice = "Check the free space and the permissions."
        report.add("database", "failed", f"it cannot be written: {error}", advice)
        return False
    return True


def _renew(ownership: Ownership, database: Database) -> None:
    try:
        ownership.renew(database)
    except (BenchTakenError, StoreUnavailableError) as error:
        raise _CutShortError(error) from None


def _wait(seconds: float, clock: Clock, stop: StopFlag) -> None:
    while seconds > 0 and not stop.is_set():
        clock.sleep(min(seconds, _NAP_S))
        seconds -= _NAP_S
    if stop.is_set():
        raise _CutShortError("told to stop")
