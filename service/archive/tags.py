"""Tags: making one, finding what it lacks, and making it the one that tubes follow."""

import time
from collections.abc import Collection, Sequence
from dataclasses import dataclass
from datetime import datetime
from typing import Any

from sqlalchemy import Select, exists, func, insert, literal, select, update
from sqlalchemy.orm import Session

from pmtbench.calib.errors import InputError
from pmtbench.calib.fitting.problem import COSTS
from pmtbench.calib.models import AUTO, candidates
from pmtbench.service.archive.fitting import Unit, batches, in_turns
from pmtbench.service.names import check_name
from pmtbench.service.queries.paging import ALL_TIME, Period
from pmtbench.service.store.database import Database, upsert
from pmtbench.service.store.errors import ConflictError
from pmtbench.service.store.tables import (
    FIRST_TAG,
    UNFINISHED,
    Calibration,
    Gain,
    Job,
    ModelPin,
    Run,
    Scan,
    Tag,
    Tube,
)
from pmtbench.service.store.tubes import find_tube

_TUBES_AT_ONCE = 400
_LET_OTHERS_WRITE_S = 0.11  # SQLite's other writers poll for the lock ten times a second.


@dataclass(frozen=True)
class Coverage:
    tag: str
    model: str
    cost: str
    tubes: int  # That have gains under it.
    scans: int  # Counted once for each tube in them.
    scans_lacking: int  # Of those tubes.
    since: datetime | None
    until: datetime | None
    default_for: int  # Tubes.


def ensure_tag(session: Session, name: str, model: str | None, cost: str | None) -> Tag:
    """Creates the tag, or checks that the options given are those it was made with."""
    candidates(model or AUTO)
    if cost is not None and cost not in COSTS:
        raise InputError(f"unknown cost {cost!r}; use one of {', '.join(COSTS)}")
    given = {key: value for key, value in {"model": model, "cost": cost}.items() if value}
    new = upsert(session, Tag).values(name=check_name(name), **given)
    session.execute(new.on_conflict_do_nothing())
    tag = session.get_one(Tag, name)
    if any(getattr(tag, key) != value for key, value in given.items()):
        raise ConflictError(
            f"tag {name!r} was made with --model {tag.model} --cost {tag.cost} and keeps them; "
            "leave these options out, or choose a new name"
        )
    return tag


def chosen_tubes(session: Session, serials: Collection[str]) -> list[int]:
    """All of them, if none is named."""
    if serials:
        return sorted({find_tube(session, serial).id for serial in serials})
    return list(session.scalars(select(Tube.id).order_by(Tube.id)))


def covered_tubes(session: Session, tag: str) -> list[int]:
    if tag == FIRST_TAG:
        return chosen_tubes(session, ())
    if covered := session.scalars(select(Tube.id).where(_has_gains(tag)).order_by(Tube.id)).all():
        return list(covered)
    raise ConflictError(f"tag {tag!r} has no gains yet: run `pmtbench refit`, or give --tube")


def count_led_runs(session: Session, serials: Collection[str], period: Period) -> int:
    runs = select(func.count()).where(Run.kind == "led", *period.holds(Run.taken_at))
    if serials:
        runs = runs.where(Run.tube_id == Tube.id, Tube.serial.in_(serials))
    return session.scalars(runs).one()


def prepare_refit(
    database: Database, tag: str, tube_ids: Sequence[int], period: Period
) -> list[Unit]:
    units = []
    for some in batches(tube_ids, _TUBES_AT_ONCE):
        with database.write() as session:
            _inherit_pins(session, tag, some)
        with database.read() as session:
            units += _lacking_units(session, tag, some, period)
    return in_turns(units, lambda unit: unit.tube_id)


def make_default(database: Database, tag: str, tube_ids: Sequence[int]) -> tuple[int, list[Unit]]:
    """Switches the tubes and queues the scans that the tag lacks. Returns the number switched."""
    switched, units = 0, []
    for some in batches(tube_ids, _TUBES_AT_ONCE):
        with database.write() as session:
            _inherit_pins(session, tag, some)
            others = update(Tube).where(Tube.id.in_(some), Tube.tag != tag)
            switch = others.values(tag=tag, review_due=True).returning(Tube.id)
            switched += len(session.execute(switch).all())
            lacking = _lacking_units(session, tag, some)
            _enqueue(session, tag, some, lacking)
        units += lacking
        time.sleep(_LET_OTHERS_WRITE_S if database.is_sqlite and some[-1] != tube_ids[-1] else 0)
    return switched, in_turns(units, lambda unit: unit.tube_id)


def _enqueue(session: Session, tag: str, tube_ids: Collection[int], units: Sequence[Unit]) -> None:
    """In one statement: years of nights, queued one by one, would hold up the service."""
    of_scans = select(Job.tube_id, Job.scan_id).filter_by(tag=tag, run_id=None)
    queued = set(map(tuple, session.execute(of_scans.where(Job.tube_id.in_(tube_ids)))))
    new = [
        {"tag": tag, "tube_id": unit.tube_id, "scan_id": unit.scan_id}
        for unit in units
        if (unit.tube_id, unit.scan_id) not in queued
    ]
    if new:
        session.execute(insert(Job), new)


def _lacking_units(
    session: Session, tag: str, tube_ids: Collection[int], period: Period = ALL_TIME
) -> list[Unit]:
    """Oldest first. A scan counts from its first LED run, as its gain does."""
    began: Any = func.min(Run.taken_at)
    query = _lacking(tag).where(Run.tube_id.in_(tube_ids)).having(*period.holds(began))
    return [Unit(tag, *row) for row in session.execute(query.order_by(began, Run.scan_id))]


def coverage_of_tags(session: Session) -> list[Coverage]:
    def count(query: Select[*tuple[Any, ...]]) -> int:
        return session.scalars(select(func.count()).select_from(query.subquery())).one()

    def coverage(tag: Tag) -> Coverage:
        gains = select(Gain.tube_id).where(Gain.tag == tag.name)
        span = gains.with_only_columns(func.min(Gain.taken_at), func.max(Gain.taken_at))
        since, until = session.execute(span).one()
        concerned = _has_gains(tag.name) | (Tube.tag == tag.name)
        return Coverage(
            tag=tag.name,
            model=tag.model,
            cost=tag.cost,
            tubes=count(gains.distinct()),
            scans=count(gains.add_columns(Gain.scan_id).distinct()),
            scans_lacking=count(_lacking(tag.name).where(concerned)),
            since=since,
            until=until,
            default_for=count(select(Tube.id).where(Tube.tag == tag.name)),
        )

    tags = session.scalars(select(Tag).order_by(Tag.name != FIRST_TAG, Tag.name)).all()
    return [coverage(tag) for tag in tags]


def _has_gains(tag: str) -> Any:
    return exists().where(Gain.tube_id == Tube.id, Gain.tag == tag)


def _lacking(tag: str) -> Select[int, int, str]:
    """Finished scans with no gain under the tag, or with runs that arrived after it."""
    has_gain, is_queued = (
        exists().where(table.scan_id == Run.scan_id, table.tube_id == Run.tube_id, table.tag == tag)
        for table in (Gain, Job)
    )
    calibrated = (Calibration.run_id == Run.id) & (Calibration.tag == tag)
    units = select(Run.tube_id, Run.scan_id, Tube.serial).select_from(Run).join(Tube).join(Scan)
    return (
        units.outerjoin(Calibration, calibrated)
        .where(Run.kind == "led", Scan.state.not_in(UNFINISHED))
        .group_by(Run.tube_id, Run.scan_id, Tube.serial)
        .having((func.count(Calibration.id) < func.count()) | ~has_gain | is_queued)
    )


def _inherit_pins(session: Session, tag: str, tube_ids: Collection[int]) -> None:
    """Under "auto" a tube keeps its model, so it does not matter which dates are refitted first."""
    if session.get_one(Tag, tag).model != AUTO:
        return
    pins = select(ModelPin.tube_id, literal(tag), ModelPin.model).join(Tube)
    for earlier in (Tube.tag, literal(FIRST_TAG)):
        inherited = pins.where(Tube.id.in_(tube_ids), ModelPin.tag == earlier)
        inherit = upsert(session, ModelPin).from_select(["tube_id", "tag", "model"], inherited)
        session.execute(inherit.on_conflict_do_nothing())
