"""Tubes with their latest gain and state."""

from collections.abc import Collection, Iterator, Sequence
from dataclasses import dataclass
from datetime import UTC, datetime, timedelta
from enum import StrEnum
from typing import Any

from sqlalchemy import ColumnElement, case, false, func, literal, select
from sqlalchemy.orm import Session

from pmtbench.calib.result import PEAK
from pmtbench.service.queries.gain_curve import has_gain_curve
from pmtbench.service.queries.gains import SCAN_GAINS, gain_of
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
from pmtbench.service.store.alarm_tables import Standing
from pmtbench.service.store.alarms import baseline_periods, current_baselines, events_of
from pmtbench.service.store.columns import UtcTime
from pmtbench.service.store.database import Database
from pmtbench.service.store.prepared import GIVEN_IDS, inlined
from pmtbench.service.store.tables import Gain, Tag, Tube
from pmtbench.service.store.tubes import find_tube

MOST_DAYS = 36_500  # Keeps the date that an age leads to inside the calendar.

_BATCH = 1000
_NEVER = literal(datetime(1900, 1, 1, tzinfo=UTC), UtcTime)  # Before any time that can be stored.
_MEASURED_AT = func.coalesce(of_latest_gain(Gain.taken_at), _NEVER)
_SIZE_OF_CHANGE = func.abs(Standing.change_percent, type_=Standing.change_percent.type)

_FACTS = inlined(
    select(Tube.id, STATE, OPEN_ALARMS, of_latest_gain(Gain.calibration_id), Tag.method, Standing)
    .join_from(Tube, Tag)
    .outerjoin(Standing)
    .where(Tube.id.in_(GIVEN_IDS))
)
_GAINS_BY_ID = SCAN_GAINS.add_columns(Gain.tube_id).where(Gain.calibration_id.in_(GIVEN_IDS))


class TubeOrder(StrEnum):
    SERIAL = "serial"
    STATE = "state"  # The worst first.
    CHANGE = "change"  # The largest first, of either sign.
    AGE = "age"  # The longest unmeasured first.


_KEYS: dict[TubeOrder, tuple[Any, ...]] = {
    TubeOrder.SERIAL: (),
    TubeOrder.STATE: (case({x: rank for rank, x in enumerate(WORST_FIRST)}, value=STATE),),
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
    query = select(Tube).outerjoin(Standing).where(*choice.conditions(now))
    keys = (*_KEYS[choice.sort], Tube.serial)
    rows, cursor = fetch_page(
        session,
        query,
        keys,
        paging,
        descending=choice.reverse,
        parameters=state_parameters(session, now),
    )
    tubes = describe_tubes(session, [row.Tube for row in rows], now)
    return Page[wire.Tube](items=tubes, next=cursor)


def all_tubes(database: Database, choice: TubeChoice, now: datetime) -> Iterator[wire.Tube]:
    return read_in_batches(
        database, lambda session, page: list_tubes(session, choice, now, page), _BATCH
    )


def get_tube(session: Session, serial: str, now: datetime | None = None) -> wire.TubeDetail:
    [tube] = describe_tubes(session, [find_tube(session, serial)], now)
    return wire.TubeDetail.of(tube, has_gain_curve=has_gain_curve(session, serial))


def list_baselines(session: Session, serial: str) -> list[wire.Baseline]:
    return [wire.Baseline.of(x) for x in baseline_periods(session, find_tube(session, serial).id)]


def list_events(session: Session, serial: str) -> list[wire.Event]:
    return [wire.Event.of(event) for event in events_of(session, find_tube(session, serial).id)]


def describe_tubes(
    session: Session, tubes: Sequence[Tube], now: datetime | None = None
) -> list[wire.Tube]:
    """With the same few queries for any number of tubes."""
    ids = [tube.id for tube in tubes]
    rows = session.execute(
        _FACTS, {"ids": ids, **state_parameters(session, now or datetime.now(UTC))}
    )
    facts = {tube_id: rest for tube_id, *rest in rows}
    latest = [gain_id for _, _, gain_id, _, _ in facts.values() if gain_id]
    gains = {row.tube_id: gain_of(row) for row in session.execute(_GAINS_BY_ID, {"ids": latest})}
    baselines = current_baselines(session, ids)

    def describe(tube: Tube) -> wire.Tube:
        state, open_alarms, _, method, standing = facts[tube.id]
        baseline = baselines.get(tube.id)
        return wire.Tube.of(
            tube,
            state=state,
            latest_gain=gains.get(tube.id),
            baseline=baseline and wire.Baseline.of(baseline),
            change_percent=standing and standing.change_percent,
            open_alarms=open_alarms,
            quantity="peak_charge" if method == PEAK else "gain",
            standing=standing and alarms_wire.Standing.of(standing),
        )

    return [describe(tube) for tube in tubes]
