"""A tube's gain history."""

from collections.abc import Iterator
from dataclasses import dataclass
from datetime import datetime
from enum import StrEnum
from typing import Any

from sqlalchemy import ColumnElement, case, false, func, null, select
from sqlalchemy.orm import Session

from pmtbench.calib.gain_curve import SAME_VOLTS
from pmtbench.calib.result import OK, PEAK
from pmtbench.service.queries.fields import Fields
from pmtbench.service.queries.paging import (
    ALL_TIME,
    AnyRow,
    AnySelect,
    Paging,
    Period,
    fetch_page,
    read_in_batches,
)
from pmtbench.service.schemas import gains as wire
from pmtbench.service.schemas.base import Page, followed_by
from pmtbench.service.store.alarm_tables import GainChange
from pmtbench.service.store.database import Database
from pmtbench.service.store.errors import NotFoundError
from pmtbench.service.store.gains import NEWEST_FIRST, OPERATING, not_void
from pmtbench.service.store.tables import Calibration, Gain, Tag, Tube
from pmtbench.service.store.tubes import find_tube

_BATCH = 5000  # Many, since these rows are small and lie together in one index.
# The points of a voltage scan can lie a volt apart, and are not to be mistaken for each other.
_EXACT_VOLTS = 0.999

# With SQLAlchemy's own `/`, PostgreSQL would divide in decimal: slowly, and to fewer digits.
_ELECTRONS_PER_UNIT = Calibration.gain_electrons.op("/")(
    func.nullif(Calibration.gain, 0)
).self_group()


def followed_in_sql(method: Any) -> ColumnElement[str]:
    """What `followed_by` gives, for a column of methods."""
    return case((method == PEAK, followed_by(PEAK)), else_=followed_by(None))


_COMPUTED: dict[str, Any] = {
    # The stored result is large, so it is opened only where it has something to say.
    "reasons": case((Calibration.status != OK, Calibration.result["reasons"])),
    "quantity": followed_in_sql(Calibration.method),
    "gain_electrons_error": Calibration.gain_error * _ELECTRONS_PER_UNIT,
    "gain_electrons_systematic": Calibration.gain_systematic * _ELECTRONS_PER_UNIT,
    "voided": false(),
}
_NAMES = tuple(wire.Gain.model_fields)


def _select_gains(**special: Any) -> AnySelect:
    columns = Fields(wire.Gain, Calibration, (), **_COMPUTED | special).columns
    return select(*(column.label(name) for column, name in zip(columns, _NAMES, strict=True)))


def _scan_gains(**special: Any) -> AnySelect:
    gains = _select_gains(
        monitored=Gain.monitored,
        change_percent=GainChange.change_percent,
        change_error_percent=GainChange.change_error_percent,
        **special,
    ).join_from(Gain, Calibration)
    return gains.outerjoin(GainChange, GainChange.calibration_id == Gain.calibration_id)


def _run_gains(**special: Any) -> AnySelect:
    unjudged = {"monitored": false(), "change_percent": null(), "change_error_percent": null()}
    return _select_gains(**unjudged, **special).where(Calibration.run_id.is_not(None))


class Per(StrEnum):
    SCAN = "scan"
    RUN = "run"


SCAN_GAINS = _scan_gains().where(not_void(Gain))
# By what a row stands for, and whether voided ones are wanted too.
_GAINS = {
    (Per.SCAN, False): SCAN_GAINS,
    (Per.SCAN, True): _scan_gains(voided=~not_void(Gain)),
    (Per.RUN, False): _run_gains().where(not_void(Calibration)),
    (Per.RUN, True): _run_gains(voided=~not_void(Calibration)),
}


@dataclass(frozen=True)
class History:
    """Which gains are wanted. With no tag, those of the one that the tube follows."""

    serial: str
    period: Period = ALL_TIME
    per: Per = Per.SCAN
    tag: str | None = None
    hv: float | None = None
    status: str | None = None
    include_voided: bool = False


def list_gains(session: Session, history: History, paging: Paging) -> Page[wire.Gain]:
    """Oldest first."""
    tube = find_tube(session, history.serial)
    tag = check_tag(session, history.tag) or tube.tag
    query = _GAINS[history.per, history.include_voided]
    if history.per == Per.SCAN:
        query = query.where(Gain.tube_id == tube.id, Gain.tag == tag)
        keys = (Gain.taken_at, Gain.calibration_id)
    else:
        query = query.where(Calibration.tube_id == tube.id, Calibration.tag == tag)
        keys = (Calibration.taken_at, Calibration.id)
    if history.hv is not None:
        query = query.where(_is_near(history.hv, SAME_VOLTS))
    if history.status is not None:
        query = query.where(Calibration.status == history.status)
    rows, cursor = fetch_page(session, query.where(*history.period.holds(keys[0])), keys, paging)
    return Page[wire.Gain](items=[gain_of(row) for row in rows], next=cursor)


def all_gains(
    database: Database, history: History, cursor: str | None = None
) -> Iterator[wire.Gain]:
    return read_in_batches(
        database, lambda session, page: list_gains(session, history, page), _BATCH, cursor
    )


def gain_at(
    session: Session,
    serial: str,
    at: datetime | None = None,
    hv: float | None = None,
    tag: str | None = None,
) -> wire.Gain:
    """The last good operating gain or, given `hv`, the last good one at that voltage."""
    tube = find_tube(session, serial)
    query = gains_of(tube, check_tag(session, tag)).where(Calibration.status == OK)
    if at:
        query = query.where(Gain.taken_at <= at)
    if hv is None:
        query = query.where(OPERATING)
    else:  # An operating gain's voltage may be a read-back, which wanders.
        is_read_back = Gain.monitored & _is_near(hv, SAME_VOLTS)
        query = query.where(is_read_back | _is_near(hv, _EXACT_VOLTS))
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
    for name in ("reasons", "notes", "left_out"):
        values[name] = values[name] or []
    return wire.Gain.model_validate(values)


def check_tag(session: Session, tag: str | None) -> str | None:
    """Gives the tag back, if it exists or is None."""
    if tag is None or (tag.isprintable() and session.get(Tag, tag) is not None):
        return tag
    known = ", ".join(session.scalars(select(Tag.name).order_by(Tag.name)))
    raise NotFoundError(f"no tag {tag!r}; there are {known}")


def _is_near(hv: float, volts: float) -> ColumnElement[bool]:
    return func.abs(Calibration.hv - abs(hv)) <= volts
