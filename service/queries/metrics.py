"""The values behind /metrics. All are read from the database, so every process reports the same."""

from collections import Counter
from collections.abc import Iterator, Sequence
from datetime import datetime

from sqlalchemy import func, select
from sqlalchemy.orm import Session

from pmtbench.service.config import Config
from pmtbench.service.queries.health import get_health
from pmtbench.service.queries.measurements import latest_of
from pmtbench.service.queries.overview import tubes_of_interest
from pmtbench.service.queries.scans import list_plans
from pmtbench.service.queries.tube_states import count_states, state_parameters
from pmtbench.service.queries.tubes import describe_tubes
from pmtbench.service.store.alarm_tables import (
    Alarm,
    AlarmState,
    Delivery,
    DeliveryState,
    Severity,
)
from pmtbench.service.store.tables import UNFINISHED, Scan, ScanState, Tube

MOST_TUBES = 200  # Each costs Prometheus about ten series.
# Fields of a tube's latest gain that are gauges of the same name.
CHARGES = {
    "gain": "The tube's latest good gain.",
    "gain_error": "Its statistical error.",
    "gain_systematic": "Its systematic error.",
    "weighted_gain": "The latest good gain, with each charge weighted by itself.",
    "weighted_gain_error": "Its statistical error.",
    "peak_charge": "The latest good single-photoelectron peak.",
    "peak_charge_error": "Its statistical error.",
}

_OPEN_STATES = [x for x in AlarmState if x not in (AlarmState.CLOSED, AlarmState.WITHDRAWN)]

Sample = tuple[str, Sequence[str], float | None]  # The gauge, its labels and its value.


def samples(session: Session, config: Config, now: datetime) -> Iterator[Sample]:
    yield from _of_service(session, config)
    yield from _of_scans(session)
    yield from _of_alarms(session)
    yield from _of_tubes(session, now)


def _of_service(session: Session, config: Config) -> Iterator[Sample]:
    health = get_health(session, config)
    yield "database_up", (), 1
    yield "healthy", (), health.status == "ok"
    if workers := health.workers:
        yield "workers", (), workers.alive
        yield "fits_waiting", (), workers.fits_waiting
    for scheduler in health.schedulers:
        yield "scheduler_up", [scheduler.bench], scheduler.running
        done = select(func.max(Scan.finished_at)).where(
            Scan.state == ScanState.DONE, Scan.bench == scheduler.bench
        )
        last = session.scalar(done)
        yield "last_scan_timestamp_seconds", [scheduler.bench], last.timestamp() if last else 0


def _of_scans(session: Session) -> Iterator[Sample]:
    states = Counter(session.scalars(select(Scan.state).where(Scan.state.in_(UNFINISHED))))
    for state in UNFINISHED:
        yield "scans", [state], states[state]
    for plan in list_plans(session):
        if due := plan.next_due_at:
            yield "next_scan_timestamp_seconds", [plan.bench, plan.name], due.timestamp()


def _of_alarms(session: Session) -> Iterator[Sample]:
    open_alarms = select(Alarm.severity, Alarm.state).where(Alarm.state.in_(_OPEN_STATES))
    counts = Counter(map(tuple, session.execute(open_alarms)))
    for severity in Severity:
        for state in _OPEN_STATES:
            yield "alarms", [severity, state], counts[severity, state]
    for stage in (DeliveryState.PENDING, DeliveryState.FAILED):
        count = select(func.count()).where(Delivery.state == stage)
        yield "notifications", [stage], session.scalar(count)


def _of_tubes(session: Session, now: datetime) -> Iterator[Sample]:
    for state, count in count_states(session, now).items():
        yield "tubes", [state], count
    ids = tubes_of_interest(session, MOST_TUBES)
    tubes = session.scalars(select(Tube).where(Tube.id.in_(ids))).all()
    for measurement in latest_of(session, tubes):
        labels = [measurement.tube, measurement.quantity]
        yield "quantity", labels, measurement.value
        yield "quantity_timestamp_seconds", labels, measurement.taken_at.timestamp()
    for tube in describe_tubes(session, ids, state_parameters(session, now)):
        if latest := tube.latest_gain:
            for name in CHARGES:
                yield name, [tube.serial, latest.unit], getattr(latest, name)
            change = tube.change_percent
            yield "gain_electrons", [tube.serial], latest.gain_electrons
            yield "gain_change_ratio", [tube.serial], change and change / 100
            yield "gain_timestamp_seconds", [tube.serial], latest.taken_at.timestamp()
