"""What operators have put right."""

from sqlalchemy import ColumnElement, select
from sqlalchemy.orm import Session

from pmtbench.service.schemas import corrections as wire
from pmtbench.service.store.tables import Correction
from pmtbench.service.store.tubes import find_tube


def corrections_of_scan(session: Session, scan_id: int) -> list[wire.Correction]:
    return _oldest_first(session, Correction.scan_id == scan_id)


def corrections_of_tube(session: Session, serial: str) -> list[wire.Correction]:
    """Scans that were moved to it included."""
    tube_id = find_tube(session, serial).id
    return _oldest_first(
        session, (Correction.tube_id == tube_id) | (Correction.to_tube_id == tube_id)
    )


def correction_of(stored: Correction) -> wire.Correction:
    to_tube = stored.to_tube and stored.to_tube.serial
    return wire.Correction.of(stored, tube=stored.tube.serial, to_tube=to_tube)


def _oldest_first(session: Session, condition: ColumnElement[bool]) -> list[wire.Correction]:
    stored = session.scalars(select(Correction).where(condition).order_by(Correction.id))
    return [correction_of(each) for each in stored.all()]
