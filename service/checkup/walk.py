"""The order of a checkup: the database, the right to drive the bench, then the instruments."""

from collections.abc import Callable
from contextlib import ExitStack

from pmtbench.service.acquisition.instruments import Instruments
from pmtbench.service.acquisition.ownership import BenchTakenError, Ownership, lock_bench
from pmtbench.service.checkup.findings import Report
from pmtbench.service.checkup.instruments import check_instruments
from pmtbench.service.checkup.trial import Trial
from pmtbench.service.clock import Clock
from pmtbench.service.config import Config
from pmtbench.service.stopping import StopFlag
from pmtbench.service.store.database import Database
from pmtbench.service.store.errors import StoreUnavailableError
from pmtbench.service.store.schema import open_database

_NAP_S = 0.25


class _CutShortError(Exception):
    """Not a PmtbenchError, so that no single check takes it for its own failure and goes on."""


def check_all(
    config: Config,
    report: Report,
    clock: Clock,
    stop: StopFlag,
    transcript: Callable[[str], None] | None = None,
) -> None:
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
            try:
                check_instruments(
                    Trial(config, instruments, clock, wait), instruments.supply, report
                )
            except _CutShortError as cause:
                report.add("bench", "failed", f"the checks were cut short: {cause}")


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
