"""What each tag covers, and which scans it lacks."""

from collections.abc import Collection, Iterator, Sequence
from dataclasses import dataclass
from datetime import datetime
from typing import Any

from sqlalchemy import Select, exists, func, select
from sqlalchemy.orm import Session

from pmtbench.service.queries.fields import count_of
from pmtbench.service.queries.gains import SCAN_GAINS, gain_of
from pmtbench.service.queries.paging import ALL_TIME, AnySelect, Period
from pmtbench.service.schemas import gains as wire
from pmtbench.service.store.archive import TubeScan
from pmtbench.service.store.errors import ConflictError
from pmtbench.service.store.tables import (
    FIRST_TAG,
    UNFINISHED,
    Calibration,
    Gain,
    Job,
    Run,
    Scan,
    Tag,
    Tube,
)
from pmtbench.service.store.tubes import find_tube


@dataclass(frozen=True)
class Coverage:
    tag: str
    model: str
    cost: str
    method: str
    tubes: int  # How many have gains under the tag.
    scans: int  # Counted once for each tube in them.
    scans_lacking: int  # Scans of those tubes that have no up-to-date gain under the tag.
    since: datetime | None
    until: datetime | None
    default_for: int  # How many tubes follow the tag.


def chosen_tubes(session: Session, serials: Collection[str]) -> list[int]:
    """The ids of these tubes, or of all if none is named."""
    if serials:
        return sorted({find_tube(session, serial).id for serial in serials})
    return list(session.scalars(select(Tube.id).order_by(Tube.id)))


def covered_tubes(session: Session, tag: str) -> list[int]:
    """The ids of the tubes that have gains under the tag. The first tag covers all."""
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


def gains_of_tube_scans(
    session: Session, tube_scans: Sequence[TubeScan]
) -> Iterator[tuple[str, wire.Gain]]:
    """The gains that these scans have given, each with its tube's serial."""
    serials = {(each.tag, each.tube_id, each.scan_id): each.serial for each in tube_scans}
    query = SCAN_GAINS.add_columns(Gain.tube_id).order_by(Gain.calibration_id)
    scan_ids = {each.scan_id for each in tube_scans}
    for row in session.execute(query.where(Gain.scan_id.in_(scan_ids))):
        if serial := serials.get((row.tag, row.tube_id, row.scan_id)):
            yield serial, gain_of(row)


def lacking_tube_scans(
    session: Session, tag: str, tube_ids: Collection[int], period: Period = ALL_TIME
) -> list[TubeScan]:
    """Oldest first. A scan counts from its first LED run, as its gain does."""
    began: Any = func.min(Run.taken_at)
    query = _lacking(tag).where(Run.tube_id.in_(tube_ids)).having(*period.holds(began))
    return [TubeScan(tag, *row) for row in session.execute(query.order_by(began, Run.scan_id))]


def coverage_of_tags(session: Session) -> list[Coverage]:
    def count(query: AnySelect) -> int:
        return session.scalars(select(count_of(query))).one()

    def coverage(tag: Tag) -> Coverage:
        gains = select(Gain.tube_id).where(Gain.tag == tag.name)
        span = gains.with_only_columns(func.min(Gain.taken_at), func.max(Gain.taken_at))
        since, until = session.execute(span).one()
        concerned = _has_gains(tag.name) | (Tube.tag == tag.name)
        return Coverage(
            tag=tag.name,
            model=tag.model,
            cost=tag.cost,
            method=tag.method,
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
    tube_scans = (
        select(Run.tube_id, Run.scan_id, Tube.serial).select_from(Run).join(Tube).join(Scan)
    )
    return (
        tube_scans.outerjoin(Calibration, calibrated)
        .where(Run.kind == "led", Scan.state.not_in(UNFINISHED))
        .group_by(Run.tube_id, Run.scan_id, Tube.serial)
        .having((func.count(Calibration.id) < func.count()) | ~has_gain | is_queued)
    )
