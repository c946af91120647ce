"""Runs a bench's scans one after another, and keeps it safe in between."""

import logging
import time

from sqlalchemy import select

from pmtbench.service.acquisition.high_voltage import HighVoltage
from pmtbench.service.acquisition.instruments import Instruments
from pmtbench.service.acquisition.safety import make_safe, report_safety
from pmtbench.service.acquisition.scan import ScanRunner
from pmtbench.service.acquisition.schedule import (
    miss_scan,
    needs_attention,
    queue_due_scans,
    window_end,
)
from pmtbench.service.acquisition.station import Station
from pmtbench.service.store.errors import StoreUnavailableError
from pmtbench.service.store.scans import find_plan, find_scan, queue_scan, request_scan_action
from pmtbench.service.store.tables import UNFINISHED, Plan, Scan, ScanState

_IDLE_S = 0.5
_SAFETY_RETRY_S = 10

log = logging.getLogger(__name__)


class Scheduler:
    def __init__(self, station: Station) -> None:
        self._station = station
        self._is_safe = station.danger is None
        self._must_park = False
        self._next_safety_try = 0.0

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
        """Queues what is due and runs the first scan in line. False if there is none."""
        station = self._station
        self._keep_safe()
        station.ownership.renew(station.database)
        self._queue_due_scans()
        in_line = select(Scan.id).where(
            Scan.bench == station.bench.name, Scan.state.in_(UNFINISHED)
        )
        with station.database.read() as session:
            scan_id = session.scalar(
                in_line.order_by(Scan.state == ScanState.QUEUED, Scan.due_at, Scan.id).limit(1)
            )
        if scan_id is not None:
            self.run_scan(scan_id)
        return scan_id is not None

    def scan_for_now(self, plan: str) -> int:
        """The plan's interrupted scan if its window is still open, or else a new one."""
        bench, now = self._station.bench.name, self._station.clock.now()
        begun = select(Scan).where(Scan.state.in_((ScanState.RUNNING, ScanState.PAUSED)))
        with self._station.database.read() as session:
            interrupted = session.scalars(begun.filter_by(bench=bench)).all()
        for scan in interrupted:
            if now >= window_end(scan) or scan.request == "abort":
                self.run_scan(scan.id)  # Which only closes it.
        with self._station.database.write() as session:
            if left := session.scalar(begun.filter_by(bench=bench, plan=plan)):
                return request_scan_action(session, left.id, "resume", now).id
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
            scan.state = ScanState.RUNNING
        with Instruments(station.config) as instruments:
            self._is_safe = ScanRunner(station, instruments, scan).run(abort_on_stop) is None
        self._must_park = not self._is_safe

    def _queue_due_scans(self) -> None:
        database, now = self._station.database, self._station.clock.now()
        plans = select(Plan).filter_by(bench=self._station.bench.name)
        with database.read() as session:
            if not any(needs_attention(plan, now) for plan in session.scalars(plans)):
                return
        with database.write() as session:
            for plan in session.scalars(plans).all():
                queue_due_scans(session, plan, now)
                if plan.next_due_at:
                    log.info("Plan %s is next due at %s", plan.name, plan.next_due_at.isoformat())

    def _keep_safe(self) -> None:
        """An instrument that could not be switched off is tried until it answers."""
        if self._is_safe or time.monotonic() < self._next_safety_try:
            return
        station, bench = self._station, self._station.bench
        with Instruments(station.config) as instruments:
            tubes = station.config.tubes if self._must_park else ()
            high_voltage = HighVoltage(instruments.supply, bench.supply, tubes, station.clock)
            danger = make_safe(instruments, high_voltage)
        self._next_safety_try = time.monotonic() + _SAFETY_RETRY_S
        with station.database.write() as session:
            report_safety(session, bench.name, danger, station.clock.now())
        self._is_safe = danger is None
        if self._is_safe:
            log.info("The instruments answer again, and the bench is safe")
