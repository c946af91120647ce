"""A bench that this process owns, with everything needed to drive it."""

import logging
import math
import time
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from pathlib import Path

from pmtbench.service.acquisition.clerk import Clerk
from pmtbench.service.acquisition.instruments import Instruments
from pmtbench.service.acquisition.ownership import BenchTakenError, Ownership, lock_bench
from pmtbench.service.acquisition.power import Power
from pmtbench.service.acquisition.publishing import publish
from pmtbench.service.acquisition.safety import SafetyReporter
from pmtbench.service.acquisition.safety_record import SafetyRecord
from pmtbench.service.acquisition.spool import Spool
from pmtbench.service.acquisition.temperature import Thermometer
from pmtbench.service.clock import Clock
from pmtbench.service.config import Config
from pmtbench.service.config.bench import BenchConfig
from pmtbench.service.stopping import StopFlag, repeating
from pmtbench.service.store.database import Database
from pmtbench.service.store.schema import open_database

_LINGER_POLL_S = 0.1
_HEALTH_EVERY_S = 0.5

log = logging.getLogger(__name__)


@dataclass(frozen=True)
class Station:
    """Only `power` uses the light source and the supply among `instruments`."""

    config: Config
    bench: BenchConfig
    instruments: Instruments
    power: Power
    database: Database
    clerk: Clerk
    safety: SafetyReporter
    spool: Spool
    thermometer: Thermometer | None
    clock: Clock
    stop: StopFlag


@contextmanager
def open_station(
    config: Config, command: str, clock: Clock, stop: StopFlag, *, outlasts_faults: bool = False
) -> Iterator[Station]:
    """Takes the bench and stands it down, for a crash may have left anything on.

    With `outlasts_faults`, an error leaves the block only once the bench is safe or `stop` is set.
    """
    bench, clerk = config.require_bench(), None

    def is_called_off() -> bool:
        return stop.is_set() or bool(clerk and (clerk.request or clerk.bench_taken))

    with ExitStack() as stack:
        ownership = stack.enter_context(lock_bench(config, command))
        instruments = stack.enter_context(Instruments(config))
        power = Power(instruments.light, instruments.supply, config, SafetyRecord(config), clock)
        stack.enter_context(power.guarded(is_called_off))
        if outlasts_faults:
            stack.enter_context(_safe_before_errors(power, stop))
        database = _stand_down_and_lease(stack, config, power, ownership)
        clerk = Clerk(database, ownership)
        safety = SafetyReporter(bench.name, power, database, clerk, clock)
        power.on_danger = safety.report_danger
        safety.report_danger()
        spool = Spool(Path(config.database.spool_folder), bench.name)
        spool.replay(database, clock.now())
        with database.write() as session:
            publish(session, config)
        clerk.chores.append(safety.review_stop)
        stack.enter_context(clerk.working())
        clerk.catch_up()
        stack.enter_context(repeating("Health", safety.report_health, _HEALTH_EVERY_S))
        file = bench.temperature_file
        thermometer = Thermometer(Path(file), clock) if file else None
        yield Station(
            config,
            bench,
            instruments,
            power,
            database,
            clerk,
            safety,
            spool,
            thermometer,
            clock,
            stop,
        )


def _stand_down_and_lease(
    stack: ExitStack, config: Config, power: Power, ownership: Ownership
) -> Database:
    """Only a bench that we did not leave on waits to hear whether another computer has it."""
    was_left_on = power.record.facts.is_in_use
    if was_left_on:
        power.stand_down()
    try:
        database = stack.enter_context(open_database(config.database.url, create=True))
        ownership.renew(database)
    except BenchTakenError:
        raise
    except Exception:  # An unusable database is no reason to leave the LED on.
        power.stand_down()
        raise
    if not was_left_on:
        power.stand_down()
    return database


@contextmanager
def _safe_before_errors(power: Power, stop: StopFlag) -> Iterator[None]:
    try:
        yield
    except Exception as error:
        if power.danger and power.record.facts.is_in_use:
            log.error("%s. pmtbench ends once it has switched the bench off", error)
            await_safety(power, stop)
        raise


def await_safety(power: Power, stop: StopFlag, patience_s: float = math.inf) -> None:
    """Keeps the process alive while the guard retries a failed stand-down."""
    deadline = time.monotonic() + patience_s
    while power.danger and not stop.is_set() and time.monotonic() < deadline:
        time.sleep(_LINGER_POLL_S)
