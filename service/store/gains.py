"""Which gains count: the one definition that history, alarms and certificates share."""

from typing import Any

from sqlalchemy import ColumnElement, and_, exists, func, select
from sqlalchemy.orm import Session

from pmtbench.calib.result import OK
from pmtbench.service.store.prepared import given
from pmtbench.service.store.tables import Calibration, Gain, Tube, Void

_VOID = select(Void.scan_id).where(given(Void.scan_id, Void.tube_id))


def not_void(table: Any) -> ColumnElement[bool]:
    """For any table with `scan_id` and `tube_id`: no operator has voided that part of the scan."""
    void = exists().where(Void.scan_id == table.scan_id, Void.tube_id == table.tube_id)
    return ~void.correlate_except(Void)


def is_void(session: Session, tube_id: int, scan_id: int) -> bool:
    session.flush()
    return bool(session.connection().scalar(_VOID, {"scan_id": scan_id, "tube_id": tube_id}))


def followed(table: Any) -> ColumnElement[bool]:
    """Joins `Tube` to the gains or calibrations that it follows: of its tag, and not voided."""
    return and_(table.tube_id == Tube.id, table.tag == Tube.tag, not_void(table))


# A good gain at the voltage at which the tube is used.
OPERATING = Gain.monitored & (Calibration.status == OK)
# What a calibration measures: one of the peak method has a peak and no gain.
GAIN_OR_PEAK = func.coalesce(Calibration.gain, Calibration.peak_charge)
NEWEST_FIRST = (Gain.taken_at.desc(), Gain.calibration_id.desc())
