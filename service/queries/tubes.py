"""Tubes with their latest gain and state."""

from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass
from datetime import UTC, datetime, timedelta
from enum import StrEnum
from typing import Any

from sqlalchemy import ColumnElement, case, false, func, literal, select
from sqlalchemy.orm import Session

from pmtbench.service.queries.fields import Fields
from pmtbench.service.queries.gain_curve import has_gain_curve
from pmtbench.service.queries.gains import SCAN_GAINS, followed_in_sql, gain_of
from pmtbench.service.queries.paging import FIRST_PAGE, Paging, fetch_page, read_in_batches
from pmtbench.service.queries.tube_states import (
    OPEN_ALARMS,
    STATE,
    WORST_FIRST,
    of_latest_gain,
    state_parameters,
)
from pmtbench.service.schemas import alarms as alarms_wire
from pmtbench.service.schemas import tubes as wire
from pmtbench.service.schemas.base import Page
from pmtbench.service.store.alarm_tables import Baseline, Standing
from pmtbench.service.store.alarms import baseline_periods, events_of
from pmtbench.service.store.columns import UtcTime
from pmtbench.service.store.database import Database
from pmtbench.service.store.id_lists import among_ids
from pmtbench.service.store.prepared import inlined
from pmtbench.service.store.tables import Gain, Tag, Tube
from pmtbench.service.store.tubes import find_tube

MOST_DAYS = 36_500  # Keeps the date that an age leads to inside the calendar.

_BATCH = 1000  # As many as the largest page of the API.
_NEVER = literal(datetime(1900, 1, 1, tzinfo=UTC), UtcTime)  # Before any time that can be stored.
_MEASURED_AT = func.coalesce(of_latest_gain(Gain.taken_at), _NEVER)
_SIZE_OF_CHANGE = func.abs(Standing.change_percent, type_=Standing.change_percent.type)

_TUBE = Fields(
    wire.Tube,
    Tube,
    without=("latest_gain", "baseline", "standing"),
    state=STATE,
    change_percent=Standing.change_percent,
    open_alarms=OPEN_ALARMS,
    quantity=followed_in_sql(Tag.method),
)
_BASELINE = Fields(wire.Baseline, Baseline)
_STANDING = Fields(alarms_wire.Standing, Standing)
_DESCRIPTIONS = inlined(
    select(Tube.id, of_latest_gain(Gain.calibration_id))
    .add_columns(*_TUBE.columns, *_BASELINE.columns, *_STANDING.columns)
    .join_from(Tube, Tag)
    .outerjoin(Baseline, (Baseline.tube_id == Tube.id) & Baseline.ends_at.is_(None))
    .outerjoin(Standing, Standing.tube_id == Tube.id)
    .where(among_ids(Tube.id))
)
_GAINS_BY_ID = inlined(SCAN_GAINS.add_columns(Gain.tube_id).where(among_ids(Gain.calibration_id)))


class TubeOrder(StrEnum):
    SERIAL = "serial"
    STATE = "state"  # The worst first.
    CHANGE = "change"  # The largest first, of either sign.
    AGE = "age"  # The longest unmeasured first.


_KEYS: dict[TubeOrder, tuple[Any, ...]] = {
    TubeOrder.SERIAL: (),
    TubeOrder.STATE: (inlined(case({x: rank for rank, x in enumerate(WORST_FIRST)}, value=STATE)),),
    TubeOrder.CHANGE: (-func.coalesce(_SIZE_OF_CHANGE, -1.0),),
    TubeOrder.AGE: (_MEASURED_AT,),
}


@dataclass(frozen=True)
class TubeChoice:
    """Which tubes are wanted, in which order. One with no good gain is older than any age."""

    search: str | None = None
    states: Collection[str] = ()
    bench: str | None = None
    min_change_percent: float | None = None
    min_age_days: float | None = None
    max_age_days: float | None = None
    sort: TubeOrder = TubeOrder.SERIAL
    reverse: bool = False

    def conditions(self, now: datetime) -> Iterator[ColumnElement[bool]]:
        if self.search:
            # No serial has a control character, and PostgreSQL refuses to look for a NUL.
            found = Tube.serial.icontains(self.search, autoescape=True)
            yield found if self.search.isprintable() else false()
        if self.states:
            yield STATE.in_(self.states)
        if self.bench is not None:
            yield Tube.bench == self.bench
        if self.min_change_percent is not None:
            yield self.min_change_percent <= _SIZE_OF_CHANGE
        if self.min_age_days is not None:
            yield now - timedelta(days=self.min_age_days) >= _MEASURED_AT
        if self.max_age_days is not None:
            yield now - timedelta(days=self.max_age_days) <= _MEASURED_AT


def list_tubes(
    session: Session, choice: TubeChoice, now: datetime, paging: Paging = FIRST_PAGE
) -> Page[wire.Tube]:
    query = select(Tube.id).outerjoin(Standing).where(*choice.conditions(now))
    keys = (*_KEYS[choice.sort], Tube.serial)
    parameters = state_parameters(session, now)
    rows, cursor = fetch_page(
        session, query, keys, paging, descending=choice.reverse, parameters=parameters
    )
    tubes = describe_tubes(session, [row.id for row in rows], parameters)
    return Page[wire.Tube](items=tubes, next=cursor)


def all_tubes(database: Database, choice: TubeChoice, now: datetime) -> Iterator[wire.Tube]:
    return read_in_batches(
        database, lambda session, page: list_tubes(session, choice, now, page), _BATCH
    )


def get_tube(session: Session, serial: str, now: datetime) -> wire.TubeDetail:
    parameters = state_parameters(session, now)
    [tube] = describe_tubes(session, [find_tube(session, serial).id], parameters)
    return wire.TubeDetail.of(tube, has_gain_curve=has_gain_curve(session, serial))


def list_baselines(session: Session, serial: str) -> list[wire.Baseline]:
    return [wire.Baseline.of(x) for x in baseline_periods(session, find_tube(session, serial).id)]


def list_events(session: Session, serial: str) -> list[wire.Event]:
    return [wire.Event.of(event) for event in events_of(session, find_tube(session, serial).id)]


def describe_tubes(
    session: Session, ids: Sequence[int], parameters: Mapping[str, datetime]
) -> list[wire.Tube]:
    """In the order of `ids`, with two statements for any number. See `state_parameters`."""
    connection = session.connection()
    rows = connection.execute(_DESCRIPTIONS, {"ids": ids, **parameters}).all()
    latest = connection.execute(_GAINS_BY_ID, {"ids": [row[1] for row in rows if row[1]]})
    gains = {row[-1]: gain_of(row) for row in latest.all()}
    tubes = {}
    for row in rows:
        values = iter(row)
        tube_id, _ = next(values), next(values)
        tube, baseline, standing = (
            _TUBE.take(values),
            _BASELINE.take(values),
            _STANDING.take(values),
        )
        tube["latest_gain"] = gains.get(tube_id)
        # An outer join that finds no row gives nulls, even where a value is required.
        tube["baseline"] = baseline if baseline["starts_at"] else None
        tube["standing"] = standing if standing["stale_at"] else None
        tubes[tube_id] = wire.Tube.model_validate(tube)
    return [tubes[tube_id] for tube_id in ids]
