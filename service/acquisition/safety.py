"""Leaving the bench safe: outputs off, and the supply as configured."""

import logging
from datetime import datetime

from sqlalchemy.orm import Session

from pmtbench.drivers.errors import InstrumentError
from pmtbench.service.acquisition.high_voltage import HighVoltage
from pmtbench.service.acquisition.instruments import Instruments
from pmtbench.service.alarms.lifecycle import mark_recovered, raise_alarm
from pmtbench.service.store.alarm_tables import AlarmKind, Severity

log = logging.getLogger(__name__)


def make_safe(instruments: Instruments, high_voltage: HighVoltage | None = None) -> str | None:
    """Tries everything. Returns what could not be made safe, or None."""
    dangers = []
    try:
        instruments.generator.outputs_off()
    except InstrumentError as fault:
        dangers.append(f"The LED may be on. {fault}")
    try:
        if high_voltage:
            high_voltage.park()
    except InstrumentError as fault:
        dangers.append(f"The high voltage may still be at the scan's value. {fault}")
    danger = " ".join(dangers) or None
    if danger:
        log.error("%s", danger)
    return danger


def report_safety(session: Session, bench: str, danger: str | None, at: datetime) -> None:
    kind = AlarmKind.INSTRUMENT_UNREACHABLE
    if danger:
        raise_alarm(session, kind, Severity.CRITICAL, danger, at, bench=bench)
    else:
        mark_recovered(session, kind, at, bench=bench)
