"""Runs a bench's scans one after another."""

import logging
import time

from pmtbench.service.acquisition.due_scans import (
    miss_scan,
    needs_attention,
    queue_due_scans,
)
from pmtbench.service.acquisition.scan.ending import Ending, close_scan, window_end
from pmtbench.service.acquisition.scan.runner import ScanRunner
from pmtbench.service.acquisition.station import Station
from pmtbench.service.acquisition.storage.database_thread import PATIENCE_S
from pmtbench.service.store.errors import StoreUnavailableError
from pmtbench.service.store.plans import plans_of
from pmtbench.service.store.scans import (
    ScanKey,
    begun_scans,
    find_plan,
    find_scan,
    queue_scan,
    request_scan_action,
    scans_in_line,
    set_scan_state,
    unfinished_scan,
)
from pmtbench.service.store.tables import UNFINISHED, Scan, ScanState

_IDLE_S = 0.5  # Between looks at the queue: a scan that someone asks for starts this late at most.

log = logging.getLogger(__name__)


class Scheduler:
    """It waits for the database only while the bench is stood down."""

    def __init__(self, station: Station) -> None:
        self._station = station

    def run_until_stopped(self) -> None:
        in_outage = False
        while not self._station.stop.is_set():
            try:
                if not self.tick():
                    time.sleep(_IDLE_S)
                in_outage = False
            except StoreUnavailableError as outage:
                if not in_outage:
                    log.error("No scan can start: %s", outage)
                in_outage = True
                time.sleep(_IDLE_S)

    def tick(self) -> bool:
        """Queues what is due and runs the first scan in line. False if none can run."""
        station = self._station
        if station.db_thread.bench_taken:
            raise station.db_thread.bench_taken
        self._queue_due_scans()
        with station.database.read() as session:
            in_line = scans_in_line(session, station.bench.name)
        if not in_line:
            station.power.let_go()
            return False
        if hindrance := station.safety.hindrance():
            for scan in in_line:
                self._hold_back(scan, hindrance)
            return False
        self.run_scan(in_line[0].id)
        return True

    def scan_for_now(self, plan: str) -> int:
        """The plan's interrupted scan if its window is still open, or else a new one."""
        bench, now = self._station.bench.name, self._station.clock.now()
        with self._station.database.read() as session:
            interrupted = begun_scans(session, bench)
        for scan in interrupted:
            if now >= window_end(scan) or scan.request == "abort":
                self.run_scan(scan.id)  # It ends before its first step.
        with self._station.database.write() as session:
            if left := [scan for scan in begun_scans(session, bench) if scan.plan == plan]:
                return request_scan_action(session, left[0].id, "resume", now).id
            return queue_scan(session, find_plan(session, plan, bench), now).id

    def run_scan(self, scan_id: int, *, abort_on_stop: bool = False) -> None:
        """If the process is told to stop, the scan is left to resume unless `abort_on_stop`."""
        station = self._station
        with station.database.write() as session:
            scan, now = find_scan(session, scan_id, lock=True), station.clock.now()
            if scan.state == ScanState.QUEUED and now >= window_end(scan):
                miss_scan(session, scan, now)
            if scan.state not in UNFINISHED:
                return
            was_cut_short = scan.state == ScanState.RUNNING
            self._note_conditions(scan)
            set_scan_state(scan, ScanState.RUNNING, None, now)
            runner = ScanRunner(station, session, scan)
        if was_cut_short:  # Perhaps on another computer, whose safety record is not here.
            station.power.take_charge_of([tube.serial for tube in runner.tubes])
        runner.run(abort_on_stop)
        self._await_writes()

    def _await_writes(self) -> None:
        """Until its ending is stored, the scan that has just ended would be taken up again."""
        db_thread = self._station.db_thread
        db_thread.catch_up(PATIENCE_S)
        while db_thread.is_behind and not self._station.stop.is_set():
            if db_thread.bench_taken:
                raise db_thread.bench_taken
            time.sleep(_IDLE_S)

    def _note_conditions(self, scan: Scan) -> None:
        config = self._station.config
        if scan.state == ScanState.QUEUED:
            scan.conditions = dict(self._station.bench.conditions)
            scan.tube_conditions = {
                tube.serial: dict(tube.conditions) for tube in config.tubes if tube.conditions
            }

    def _hold_back(self, found: Scan, hindrance: str) -> None:
        """Notes on a queued scan why it waits, during a safety stop.

        A scan that has begun is ended: the stop was its own, and its process died before saying so.
        """
        key, now = ScanKey.of(found), self._station.clock.now()
        if found.message == hindrance and now < window_end(found):
            return
        with self._station.database.write() as session:
            scan = unfinished_scan(session, key, lock=True)
            if scan and scan.state == ScanState.QUEUED:
                set_scan_state(scan, ScanState.QUEUED, hindrance, now)
                if now >= window_end(scan):
                    miss_scan(session, scan, now)
            else:
                stop = self._station.power.record.stop
                ending = Ending(ScanState.FAILED, stop.message if stop else hindrance)
                close_scan(session, key, ending, now)

    def _queue_due_scans(self) -> None:
        station, now = self._station, self._station.clock.now()
        with station.database.read() as session:
            if not any(
                needs_attention(plan, now) for plan in plans_of(session, station.bench.name)
            ):
                return
        with station.database.write() as session:
            for plan in plans_of(session, station.bench.name):
                queue_due_scans(session, plan, now)
                if plan.next_due_at:
                    log.info("Plan %s is next due at %s", plan.name, plan.next_due_at.isoformat())
