"""A bench that this process owns, with everything needed to drive it."""

import logging
import math
import time
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from pathlib import Path

from pmtbench.service.acquisition.equipment.instruments import Instruments
from pmtbench.service.acquisition.equipment.temperature import Thermometer
from pmtbench.service.acquisition.ownership import BenchTakenError, Ownership, lock_bench
from pmtbench.service.acquisition.safety.power import Power
from pmtbench.service.acquisition.safety.record import SafetyRecord
from pmtbench.service.acquisition.safety.reporter import SafetyReporter
from pmtbench.service.acquisition.storage.database_thread import DatabaseThread
from pmtbench.service.acquisition.storage.published_config import publish_config
from pmtbench.service.acquisition.storage.spool import Spool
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
    db_thread: DatabaseThread
    safety: SafetyReporter
    spool: Spool
    thermometer: Thermometer | None
    clock: Clock
    stop: StopFlag

    def identify(self) -> dict[str, str]:
        """Asks each instrument who it is. Raises InstrumentError if one does not answer."""
        return self.power.identify() | {"scope": self.instruments.digitiser.identify()}


@contextmanager
def open_station(
    config: Config, command: str, clock: Clock, stop: StopFlag, *, outlasts_faults: bool = False
) -> Iterator[Station]:
    """Takes the bench and stands it down, for a crash may have left anything on.

    With `outlasts_faults`, an error leaves the block only once the bench is safe or `stop` is set.
    """
    bench, db_thread = config.require_bench(), None

    def is_called_off() -> bool:
        return stop.is_set() or bool(db_thread and (db_thread.request or db_thread.bench_taken))

    with ExitStack() as stack:
        ownership = stack.enter_context(lock_bench(config, command))
        instruments = stack.enter_context(Instruments(config))
        power = Power(instruments.light, instruments.supply, config, SafetyRecord(config), clock)
        stack.enter_context(power.guarded(is_called_off))
        if outlasts_faults:
            stack.enter_context(_safe_before_errors(power, stop))
        database = _stand_down_and_lease(stack, config, power, ownership)
        db_thread = DatabaseThread(database, ownership)
        safety = SafetyReporter(bench.name, power, instruments, database, db_thread, clock)
        power.on_danger = safety.report_danger
        safety.report_danger()
        spool = Spool(Path(config.database.spool_folder), bench.name)
        spool.replay(database, clock.now())
        with database.write() as session:
            publish_config(session, config)
        db_thread.chores.append(safety.review_stop)
        stack.enter_context(db_thread.working())
        db_thread.catch_up()
        stack.enter_context(repeating("Health", safety.report_health, _HEALTH_EVERY_S))
        file = bench.temperature_file
        thermometer = Thermometer(Path(file), clock) if file else None
        yield Station(
            config,
            bench,
            instruments,
            power,
            database,
            db_thread,
            safety,
            spool,
            thermometer,
            clock,
            stop,
        )


def _stand_down_and_lease(
    stack: ExitStack, config: Config, power: Power, ownership: Ownership
) -> Database:
    """A bench that this computer left on is switched off before the database is even opened.

    Any other is touched only once the lease is ours, since another computer may be using it.
    """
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
    """Holds an error back while something that we switched on could not be switched off."""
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
