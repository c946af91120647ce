"""Prometheus metrics. All are read from the database, so every process reports the same."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass

from prometheus_client import generate_latest
from prometheus_client.core import GaugeMetricFamily, Metric
from sqlalchemy import func, select
from sqlalchemy.orm import Session

from pmtbench.service.config import Config
from pmtbench.service.queries.health import get_health
from pmtbench.service.queries.overview import tubes_of_interest
from pmtbench.service.queries.scans import list_plans
from pmtbench.service.queries.tubes import describe_tubes
from pmtbench.service.store.alarm_tables import (
    Alarm,
    AlarmState,
    Delivery,
    DeliveryState,
    Severity,
)
from pmtbench.service.store.database import Database
from pmtbench.service.store.errors import StoreUnavailableError
from pmtbench.service.store.jobs import count_jobs, count_live_workers
from pmtbench.service.store.tables import UNFINISHED, Scan, ScanState

MOST_TUBES = 200  # Each costs Prometheus four series.

_OPEN_STATES = [x for x in AlarmState if x not in (AlarmState.CLOSED, AlarmState.WITHDRAWN)]
# Name, then meaning and labels.
_GAUGES = {
    "database_up": ("1 if the database answers.",),
    "healthy": ("1 if /healthz gives 200.",),
    "scheduler_up": ("1 while a scheduler holds the bench.", "bench"),
    "workers": ("Calibration workers alive.",),
    "fits_waiting": ("Analyses in the queue.",),
    "scans": ("Scans that have not ended.", "state"),
    "last_scan_timestamp_seconds": ("When the bench last completed a scan.", "bench"),
    "next_scan_timestamp_seconds": ("When the plan is next due.", "bench", "plan"),
    "alarms": ("Open alarms.", "severity", "state"),
    "notifications": ("Deliveries not yet made, or given up.", "state"),
    "gain": ("The tube's latest good gain.", "tube", "unit"),
    "gain_electrons": ("The tube's latest good gain, in electrons.", "tube"),
    "gain_change_ratio": ("That gain over the baseline, minus one.", "tube"),
    "gain_timestamp_seconds": ("When that gain was measured.", "tube"),
}

_Sample = tuple[str, Sequence[str], float | None]


@dataclass(frozen=True)
class _Snapshot:
    samples: Iterable[_Sample]

    def collect(self) -> Iterable[Metric]:
        gauges = {
            name: GaugeMetricFamily(f"pmtbench_{name}", meaning, labels=labels)
            for name, (meaning, *labels) in _GAUGES.items()
        }
        for name, labels, value in self.samples:
            if value is not None:
                gauges[name].add_metric(labels, value)
        return gauges.values()


def exposition(database: Database, config: Config) -> bytes:
    """An outage is a value here, not an error, so that a rule can name it."""
    try:
        with database.read() as session:
            samples = [
                *_of_service(session, config),
                *_of_scans(session),
                *_of_alarms(session),
                *_of_tubes(session),
            ]
    except StoreUnavailableError:
        samples = [("database_up", (), 0), ("healthy", (), 0)]
    return generate_latest(_Snapshot(samples))


def _of_service(session: Session, config: Config) -> Iterator[_Sample]:
    health = get_health(session, config)
    yield "database_up", (), 1
    yield "healthy", (), health.status == "ok"
    yield "workers", (), count_live_workers(session)
    yield "fits_waiting", (), count_jobs(session)
    for scheduler in health.schedulers:
        yield "scheduler_up", [scheduler.bench], scheduler.running
        done = select(func.max(Scan.finished_at)).where(
            Scan.state == ScanState.DONE, Scan.bench == scheduler.bench
        )
        if last := session.scalar(done):
            yield "last_scan_timestamp_seconds", [scheduler.bench], last.timestamp()


def _of_scans(session: Session) -> Iterator[_Sample]:
    for state in UNFINISHED:
        yield "scans", [state], session.scalar(select(func.count()).where(Scan.state == state))
    for plan in list_plans(session):
        if due := plan.next_due_at:
            yield "next_scan_timestamp_seconds", [plan.bench, plan.name], due.timestamp()


def _of_alarms(session: Session) -> Iterator[_Sample]:
    for severity in Severity:
        for state in _OPEN_STATES:
            count = select(func.count()).where(Alarm.severity == severity, Alarm.state == state)
            yield "alarms", [severity, state], session.scalar(count)
    for stage in (DeliveryState.PENDING, DeliveryState.FAILED):
        count = select(func.count()).where(Delivery.state == stage)
        yield "notifications", [stage], session.scalar(count)


def _of_tubes(session: Session) -> Iterator[_Sample]:
    for tube in describe_tubes(session, tubes_of_interest(session, MOST_TUBES)):
        if latest := tube.latest_gain:
            change = tube.change_percent
            yield "gain", [tube.serial, latest.unit], latest.gain
            yield "gain_electrons", [tube.serial], latest.gain_electrons
            yield "gain_change_ratio", [tube.serial], change and change / 100
            yield "gain_timestamp_seconds", [tube.serial], latest.taken_at.timestamp()
