"""A bench that this process owns, with everything needed to drive it."""

from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from pathlib import Path

from pmtbench.calib.errors import PmtbenchError
from pmtbench.service.acquisition.instruments import Instruments
from pmtbench.service.acquisition.ownership import BenchTakenError, Ownership, lock_bench
from pmtbench.service.acquisition.publishing import publish
from pmtbench.service.acquisition.safety import make_safe
from pmtbench.service.acquisition.spool import Spool
from pmtbench.service.clock import Clock
from pmtbench.service.config import Config
from pmtbench.service.config.bench import BenchConfig
from pmtbench.service.stopping import StopFlag
from pmtbench.service.store.database import Database
from pmtbench.service.store.schema import open_database


@dataclass(frozen=True)
class Station:
    config: Config
    bench: BenchConfig
    database: Database
    ownership: Ownership
    spool: Spool
    clock: Clock
    stop: StopFlag
    danger: str | None  # Why the outputs could not be switched off on opening.


@contextmanager
def open_station(config: Config, command: str, clock: Clock, stop: StopFlag) -> Iterator[Station]:
    """Takes the bench and switches its outputs off, which a crash may have left on."""
    bench = config.require_bench()
    with ExitStack() as stack:
        ownership = stack.enter_context(lock_bench(config, command))
        try:
            database = stack.enter_context(open_database(config.database.url, create=True))
            stack.enter_context(ownership.leased(database))
        except BenchTakenError:
            raise
        except PmtbenchError:  # An unusable database is no reason to leave the LED on.
            _switch_off(config)
            raise
        danger = _switch_off(config)
        spool = Spool(Path(config.database.spool_folder))
        spool.replay(database)
        with database.write() as session:
            publish(session, config)
        yield Station(config, bench, database, ownership, spool, clock, stop, danger)


def _switch_off(config: Config) -> str | None:
    with Instruments(config) as instruments:
        return make_safe(instruments)
