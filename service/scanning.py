"""One scan now, for `pmtbench run`: on a bench that is free, or through the service that has it."""

import logging
import time
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager, suppress
from dataclasses import dataclass

from pmtbench.calib.errors import PmtbenchError
from pmtbench.service.acquisition.ownership import BenchTakenError, is_served
from pmtbench.service.acquisition.safety.reporter import standing_danger
from pmtbench.service.acquisition.scheduler import Scheduler
from pmtbench.service.acquisition.station import Station, await_safety, open_station
from pmtbench.service.acquisition.storage.database_thread import PATIENCE_S
from pmtbench.service.alarms.monitor import Monitor
from pmtbench.service.clock import Clock
from pmtbench.service.config import Config
from pmtbench.service.notifications import Dispatcher
from pmtbench.service.queries.scans import get_scan
from pmtbench.service.schemas.scans import ScanDetail
from pmtbench.service.stopping import StopFlag, repeating
from pmtbench.service.store.alarms import unacknowledged_stops
from pmtbench.service.store.database import Database
from pmtbench.service.store.errors import ConflictError, StoreUnavailableError
from pmtbench.service.store.scans import find_plan, find_scan, queue_scan, request_scan_action
from pmtbench.service.store.schema import open_database
from pmtbench.service.store.tables import UNFINISHED
from pmtbench.service.workers.draining import wait_for_fits
from pmtbench.service.workers.pool import worker_pool

# For a failed stand-down to be retried. Then the command reports it, and the next start retries.
_SWITCH_OFF_PATIENCE_S = 20
_FOLLOW_EVERY_S = 0.25

Showing = Callable[[Database, int], AbstractContextManager[None]]
"""Shows a scan's progress while its block lasts, and never blocks."""

log = logging.getLogger(__name__)


@dataclass(frozen=True)
class TakenScan:
    scan: ScanDetail
    danger: str | None = None  # What could not be switched off.


def scan_now(
    config: Config, plan: str, clock: Clock, stop: StopFlag, showing: Showing
) -> TakenScan:
    """Returns once the scan has ended and is fitted. Setting `stop` aborts it."""
    is_ours = False
    try:
        with open_station(config, "run", clock, stop) as station:
            is_ours = True
            with _sending_alarms(station):
                return _scan_here(station, plan, showing)
    except BenchTakenError as taken:
        if is_ours:
            raise
        with _database_of_service(config, taken) as database:
            return _scan_through_service(database, config, plan, clock, stop, showing)


def _scan_here(station: Station, plan: str, showing: Showing) -> TakenScan:
    config, database, power = station.config, station.database, station.power
    try:
        if hindrance := station.safety.hindrance():
            raise PmtbenchError(hindrance)
        # A scan would wait all night for a wrong address, but here someone can be told at once.
        station.identify()
    except PmtbenchError as error:
        if power.danger and power.record.facts.is_in_use:
            raise PmtbenchError(f"{error} {power.danger}") from None
        raise
    scheduler = Scheduler(station)
    scan_id = scheduler.scan_for_now(plan)
    with worker_pool(database, config, max(config.workers.count, 1)):
        with showing(database, scan_id):
            scheduler.run_scan(scan_id, abort_on_stop=True)
        await_safety(power, station.stop, _SWITCH_OFF_PATIENCE_S)
        wait_for_fits(database, station.stop, scan_id)
    station.db_thread.catch_up(PATIENCE_S)
    with database.read() as session:
        return TakenScan(get_scan(session, scan_id), power.danger)


@contextmanager
def _sending_alarms(station: Station) -> Iterator[None]:
    monitor = Monitor(station.database, station.config, station.clock)
    dispatcher = Dispatcher(station.database, station.config, station.clock)
    try:
        with repeating("Notifications", dispatcher.tick, every_s=1):
            yield
    finally:
        with suppress(StoreUnavailableError):  # The next process to open it sends them.
            monitor.review()
            dispatcher.tick()


@contextmanager
def _database_of_service(config: Config, taken: BenchTakenError) -> Iterator[Database]:
    """Raises `taken` unless the bench is held by a `pmtbench serve` on this same database."""
    try:
        database = open_database(config.database.url)
    except PmtbenchError:
        raise taken from None
    with database:
        with database.read() as session:
            if not is_served(session, config.require_bench().name):
                raise taken from None
        yield database


def _scan_through_service(
    database: Database, config: Config, plan: str, clock: Clock, stop: StopFlag, showing: Showing
) -> TakenScan:
    bench = config.require_bench().name
    with database.write() as session:
        scan_id = queue_scan(session, find_plan(session, plan, bench), clock.now()).id
        stops = unacknowledged_stops(session, bench)
    log.info("`pmtbench serve` has the bench, so scan %d is queued there", scan_id)
    for alarm in stops:
        log.warning("It waits until alarm %d is acknowledged: %s", alarm.id, alarm.message)
    with showing(database, scan_id):
        while not stop.is_set() and _goes_on(database, scan_id, bench):
            time.sleep(_FOLLOW_EVERY_S)
        if stop.is_set():
            with suppress(ConflictError), database.write() as session:  # It has just ended.
                request_scan_action(session, scan_id, "abort", clock.now())
            while _goes_on(database, scan_id, bench):
                time.sleep(_FOLLOW_EVERY_S)
    wait_for_fits(database, stop, scan_id)
    with database.read() as session:
        return TakenScan(get_scan(session, scan_id), standing_danger(session, bench))


def _goes_on(database: Database, scan_id: int, bench: str) -> bool:
    with database.read() as session:
        if find_scan(session, scan_id).state not in UNFINISHED:
            return False
        if not is_served(session, bench):
            raise PmtbenchError(f"`pmtbench serve` has ended; scan {scan_id} waits for its restart")
    return True
