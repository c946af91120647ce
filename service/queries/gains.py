"""A tube's gain history."""

from collections.abc import Iterator
from dataclasses import dataclass
from datetime import datetime
from enum import StrEnum

from sqlalchemy import case, false, func, select
from sqlalchemy.orm import Session

from pmtbench.calib.result import OK
from pmtbench.service.alarms.histories import LIKE_VOLTS
from pmtbench.service.queries.paging import (
    ALL_TIME,
    AnyRow,
    AnySelect,
    Paging,
    Period,
    all_items,
    fetch_page,
)
from pmtbench.service.schemas import gains as wire
from pmtbench.service.schemas.base import Page
from pmtbench.service.store.database import Database
from pmtbench.service.store.errors import NotFoundError
from pmtbench.service.store.tables import Calibration, Gain, Tag, Tube
from pmtbench.service.store.tubes import find_tube

_BATCH = 5000

_COLUMNS = [
    getattr(Calibration, name)
    for name in wire.Gain.model_fields
    if name not in ("monitored", "reasons")
]
# The stored result is large, so it is opened only where it has something to say.
_REASONS = case((Calibration.status != OK, Calibration.result["reasons"])).label("reasons")

SCAN_GAINS: AnySelect = select(*_COLUMNS, _REASONS, Gain.monitored).join_from(Gain, Calibration)
_RUN_GAINS: AnySelect = select(*_COLUMNS, _REASONS, false().label("monitored")).where(
    Calibration.run_id.is_not(None)
)
_NAMES = SCAN_GAINS.selected_columns.keys()
OPERATING = Gain.monitored & (Calibration.status == OK)
NEWEST_FIRST = (Gain.taken_at.desc(), Gain.calibration_id.desc())


class Per(StrEnum):
    SCAN = "scan"
    RUN = "run"


@dataclass(frozen=True)
class History:
    """Which gains are wanted. With no tag, those of the one that the tube follows."""

    serial: str
    period: Period = ALL_TIME
    per: Per = Per.SCAN
    tag: str | None = None


def list_gains(session: Session, history: History, paging: Paging) -> Page[wire.Gain]:
    """Oldest first, of every status."""
    tube = find_tube(session, history.serial)
    tag = check_tag(session, history.tag) or tube.tag
    if history.per == Per.SCAN:
        query = SCAN_GAINS.where(Gain.tube_id == tube.id, Gain.tag == tag)
        keys = (Gain.taken_at, Gain.calibration_id)
    else:
        query = _RUN_GAINS.where(Calibration.tube_id == tube.id, Calibration.tag == tag)
        keys = (Calibration.taken_at, Calibration.id)
    rows, cursor = fetch_page(session, query.where(*history.period.holds(keys[0])), keys, paging)
    return Page[wire.Gain](items=[gain_of(row) for row in rows], next=cursor)


def all_gains(
    database: Database, history: History, cursor: str | None = None
) -> Iterator[wire.Gain]:
    """In short transactions, so that a slow reader never holds up the bench."""

    def fetch(after: str | None) -> Page[wire.Gain]:
        with database.read() as session:
            return list_gains(session, history, Paging(_BATCH, after))

    return all_items(fetch, cursor)


def gain_at(
    session: Session,
    serial: str,
    at: datetime | None = None,
    hv: float | None = None,
    tag: str | None = None,
) -> wire.Gain:
    """The last good operating gain or, given `hv`, the last good one at that voltage."""
    tube = find_tube(session, serial)
    query = gains_of(tube, check_tag(session, tag))
    if hv is None:
        query = query.where(OPERATING)
    else:
        at_voltage = func.abs(Calibration.hv - abs(hv)) < LIKE_VOLTS
        query = query.where(Calibration.status == OK, at_voltage)
    if at:
        query = query.where(Gain.taken_at <= at)
    if row := session.execute(query.limit(1)).first():
        return gain_of(row)
    voltage = "" if hv is None else f" at {hv:g} V"
    time = f"from {at.isoformat()} or earlier" if at else "yet"
    raise NotFoundError(f"tube {serial!r} has no good gain{voltage} {time}")


def gains_of(tube: Tube, tag: str | None) -> AnySelect:
    """A query for the tube's history, newest first."""
    of_tube = SCAN_GAINS.where(Gain.tube_id == tube.id, Gain.tag == (tag or tube.tag))
    return of_tube.order_by(*NEWEST_FIRST)


def gain_of(row: AnyRow) -> wire.Gain:
    values = dict(zip(_NAMES, row, strict=False))  # Faster than going through the row's names.
    values["reasons"] = values["reasons"] or []
    return wire.Gain.model_validate(values)


def is_comparable(gain: wire.Gain, hv: float | None, unit: str) -> bool:
    if gain.hv is None or hv is None:
        return (gain.hv, gain.unit) == (hv, unit)
    return gain.unit == unit and abs(gain.hv - hv) < LIKE_VOLTS


def check_tag(session: Session, tag: str | None) -> str | None:
    if tag is None or (tag.isprintable() and session.get(Tag, tag) is not None):
        return tag
    known = ", ".join(session.scalars(select(Tag.name).order_by(Tag.name)))
    raise NotFoundError(f"no tag {tag!r}; there are {known}")
