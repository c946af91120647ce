"""Tells people what the bench knows of its own safety, and hears their acknowledgement."""

import logging
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from datetime import datetime

from sqlalchemy.orm import Session

from pmtbench.service.acquisition.equipment.instruments import Instruments
from pmtbench.service.acquisition.safety.power import Power
from pmtbench.service.acquisition.safety.record import SafetyRecord
from pmtbench.service.acquisition.storage.database_thread import DatabaseThread
from pmtbench.service.alarms.lifecycle import mark_recovered, raise_alarm, stop_is_acknowledged
from pmtbench.service.clock import Clock
from pmtbench.service.store.alarm_tables import AlarmKind, Severity
from pmtbench.service.store.alarms import (
    Subject,
    alarm_covering,
    latest_alarm,
    unacknowledged_stops,
)
from pmtbench.service.store.database import Database
from pmtbench.service.store.troubles import clear_trouble, report_trouble

_SWITCHING_OFF = "switching off"
_ACKNOWLEDGING = "Nothing is powered until this alarm is acknowledged; a waiting scan then starts."

log = logging.getLogger(__name__)


@dataclass
class SafetyReporter:
    bench: str
    power: Power
    instruments: Instruments
    database: Database
    db_thread: DatabaseThread
    clock: Clock
    _is_scan_held: bool = field(default=False, init=False)

    @contextmanager
    def scan_held(self) -> Iterator[None]:
        self._is_scan_held = True
        try:
            yield
        finally:
            self._is_scan_held = False

    def report_health(self) -> None:
        """For /healthz, from a thread of its own. Anyone may read it, so it names no address."""
        record, hanging = self.power.record, " and the ".join(self.instruments.hanging())
        troubles = {
            "driver": hanging and f"The driver of the {hanging} hangs.",
            "scan": self._is_scan_held and "A scan is held: no disk takes its data.",
            _SWITCHING_OFF: self.power.danger and "The bench could not be switched off.",
            "safety record": record.failure and "The safety record cannot be written.",
        }
        for subject, detail in troubles.items():
            if detail:
                report_trouble(self.database, f"bench {self.bench}: {subject}", detail)
            else:
                clear_trouble(self.database, f"bench {self.bench}: {subject}")

    def report_danger(self) -> None:
        """The alarm for a failed stand-down stays up until one has worked."""
        self._report(_SWITCHING_OFF, Severity.CRITICAL, self.power.danger)

    def report_absence(self, fault: str | None) -> None:
        message = fault and f"A scan is waiting for its instruments. {fault}"
        self._report("no answer", Severity.WARNING, message)

    def review_stop(self) -> None:
        """Raises a stop's alarm, and lifts it once acknowledged. On the database thread."""
        record = self.power.record
        record.note()  # With no changes, this only retries a write that has failed.
        announce_stop(record, self.database, self.bench)
        # Never during a scan, which might not have noticed the stop yet and would go on.
        if not self.db_thread.is_following:
            lift_acknowledged_stop(record, self.database, self.bench, self.clock.now())

    def hindrance(self) -> str | None:
        """Why no scan may start, if none may. It waits for the database: not for use in a scan."""
        if self.power.record.stop:
            self.db_thread.catch_up()
        with self.database.read() as session:
            alarms = unacknowledged_stops(session, self.bench)
        if alarms:
            return how_to_acknowledge(alarms[0].id)
        stop = self.power.record.stop
        return stop.message if stop else None

    def _report(self, cause: str, severity: Severity, message: str | None) -> None:
        kind, at, bench = AlarmKind.INSTRUMENT_UNREACHABLE, self.clock.now(), self.bench

        def store(session: Session) -> None:
            if message:
                raise_alarm(session, kind, severity, message, at, bench=bench, cause=cause)
            else:
                mark_recovered(session, kind, at, bench=bench, cause=cause)

        self.db_thread.write(store)


def announce_stop(record: SafetyRecord, database: Database, bench: str) -> int | None:
    """The id of the stop's alarm, which is raised if this database does not know it."""
    if (stop := record.stop) is None:
        return None
    kind = AlarmKind.SAFETY_STOP
    with database.read() as session:
        if known := alarm_covering(session, Subject(bench=bench), kind.topic(None), stop.at):
            return known.id
    with database.write() as session:
        message = f"{stop.message} {_ACKNOWLEDGING}"
        return raise_alarm(session, kind, Severity.CRITICAL, message, stop.at, bench=bench).id


def how_to_acknowledge(alarm_id: int) -> str:
    return (
        f"The bench is stopped for safety until alarm {alarm_id} is acknowledged, on the "
        f"dashboard or with `pmtbench alarms acknowledge {alarm_id} --name NAME`."
    )


def lift_acknowledged_stop(
    record: SafetyRecord, database: Database, bench: str, at: datetime
) -> bool:
    """True if no stop is left. One stands at least until every tube is known to be off."""
    if record.stop and not record.facts.powered:
        with database.read() as session:
            is_acknowledged = stop_is_acknowledged(session, record.stop.at, bench=bench)
        if is_acknowledged:
            with database.write() as session:
                mark_recovered(session, AlarmKind.SAFETY_STOP, at, bench=bench)
            record.note(stop=None)
            log.info("The safety stop has been acknowledged, and scans may run again")
    return record.stop is None


def standing_danger(session: Session, bench: str) -> str | None:
    """What the process that holds the bench has failed to switch off, if anything."""
    topic = AlarmKind.INSTRUMENT_UNREACHABLE.topic(_SWITCHING_OFF)
    alarm = latest_alarm(session, Subject(bench=bench), topic)
    return alarm.message if alarm and not alarm.recovered_at else None
