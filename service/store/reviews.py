"""Which tubes await a review, and what a review leaves behind."""

from collections.abc import Collection, Mapping, Sequence
from typing import Any, NamedTuple

from sqlalchemy import ColumnElement, Select, delete, exists, func, insert, select, update
from sqlalchemy.orm import Session

from pmtbench.service.store.alarm_tables import (
    Alarm,
    AlarmKind,
    Baseline,
    Excursion,
    GainChange,
    PublishedLimits,
    Review,
    Standing,
)
from pmtbench.service.store.database import upsert
from pmtbench.service.store.tables import Gain, Job, Tube

# More tubes than this under one scan label are an archive, and never shared a bench.
_MOST_TUBES_TOGETHER = 16
_REVIEW_LOCK = 0x706D7472  # Any number, the same in every process.
_IDS_AT_ONCE = 5000  # Well below either database's limit on parameters.

# A tube waits for the jobs of its scans, which may show that all their tubes moved.
_IS_READY = Tube.review_due & ~exists().where(Gain.tube_id == Tube.id, Job.scan_id == Gain.scan_id)


class DueTube(NamedTuple):
    id: int
    serial: str
    gains: int


def published_limits(session: Session) -> PublishedLimits | None:
    return session.scalar(select(PublishedLimits).execution_options(populate_existing=True))


def store_limits(session: Session, settings: str, *, by_service: bool) -> None:
    values = {"settings": settings, "by_service": by_service}
    row = upsert(session, PublishedLimits).values(id=1, **values)
    session.execute(row.on_conflict_do_update(index_elements=[PublishedLimits.id], set_=values))


def mark_behind(session: Session, *, unless_judged_by: str) -> None:
    outdated = update(Review).where(Review.settings != unless_judged_by, ~Review.is_behind)
    session.execute(outdated.values(is_behind=True))


def tubes_due(session: Session, after: int, most: int) -> list[DueTube]:
    """The tubes that are ready for a review, in order of id from `after`."""
    return _tubes(session, _IS_READY & (Tube.id > after), most)


def tubes_behind(session: Session, after: int, most: int) -> list[DueTube]:
    is_behind = Tube.id.in_(select(Review.tube_id).where(Review.is_behind))
    return _tubes(session, is_behind & ~Tube.review_due & (Tube.id > after), most)


def _tubes(session: Session, wanted: ColumnElement[bool], most: int) -> list[DueTube]:
    gains = select(func.count()).where(Gain.tube_id == Tube.id).scalar_subquery()
    tubes = select(Tube.id, Tube.serial, gains).where(wanted).order_by(Tube.id).limit(most)
    return [DueTube(*row) for row in session.execute(tubes)]


def claim_tubes(session: Session, tube_ids: Collection[int]) -> Sequence[int]:
    """Keeps other reviews out, and locks those of the tubes that are still due and are free."""
    if session.get_bind().dialect.name != "sqlite":  # There, every writer keeps the others out.
        session.execute(select(func.pg_advisory_xact_lock(_REVIEW_LOCK)))
    due = select(Tube.id).where(_IS_READY, Tube.id.in_(tube_ids))
    return session.scalars(due.with_for_update(key_share=True, skip_locked=True)).all()


def set_review_due(session: Session, tube_ids: Collection[int], *, due: bool) -> None:
    """Passes over a tube that a writer holds: waiting for it here could deadlock."""
    free = select(Tube.id).where(Tube.id.in_(tube_ids), Tube.review_due != due)
    ids = session.scalars(free.with_for_update(key_share=True, skip_locked=True)).all()
    # Finding the loaded tubes among the ids would take the square of their number.
    marking = update(Tube).where(Tube.id.in_(ids)).execution_options(synchronize_session=False)
    session.execute(marking.values(review_due=due))


def last_reviews(session: Session, tube_ids: Collection[int]) -> dict[int, tuple[str, int, bool]]:
    """Each tube's tag and newest calibration at its last review, and whether it is behind."""
    last = select(Review.tube_id, Review.tag, Review.newest_calibration_id, Review.is_behind)
    rows = session.execute(last.where(Review.tube_id.in_(tube_ids)))
    return {tube_id: (tag, newest, is_behind) for tube_id, tag, newest, is_behind in rows}


def replace_rows(
    session: Session,
    table: type[Baseline | Standing | Review],
    tube_ids: Collection[int],
    rows: Sequence[Mapping[str, Any]],
) -> None:
    session.execute(delete(table).where(table.tube_id.in_(tube_ids)))
    if rows:
        session.execute(insert(table).execution_options(render_nulls=True), rows)


def replace_changes(
    session: Session, tube_ids: Collection[int], changes: Collection[tuple[int, int, float, float]]
) -> set[int]:
    """`changes` hold the columns of `GainChange`. Only those that differ are written.

    Returns the calibrations that have joined a tube's earlier ones, as a moved scan's does.
    """
    columns = GainChange.__table__.columns
    stored = session.execute(select(*columns).where(GainChange.tube_id.in_(tube_ids)))
    old, new = set(map(tuple, stored)), set(changes)
    # A scan that was moved may still have a row under its former tube.
    outdated = sorted({row[0] for row in old ^ new})
    for start in range(0, len(outdated), _IDS_AT_ONCE):
        some = outdated[start : start + _IDS_AT_ONCE]
        session.execute(delete(GainChange).where(GainChange.calibration_id.in_(some)))
    if rows := [dict(zip(columns.keys(), row, strict=True)) for row in new - old]:
        session.execute(insert(GainChange), rows)
    had_any, had = {row[1] for row in old}, {row[:2] for row in old}
    return {row[0] for row in new if row[1] in had_any and row[:2] not in had}


def replace_excursions(
    session: Session, tube_ids: Collection[int], excursions: Collection[Excursion]
) -> set[str]:
    """Returns the subjects of the old ones and the new."""
    cleared = delete(Excursion).where(Excursion.tube_id.in_(tube_ids)).returning(Excursion.subject)
    subjects = {*session.scalars(cleared), *(each.subject for each in excursions)}
    session.add_all(excursions)
    return subjects


def excursions_of(session: Session, subjects: Collection[str]) -> Sequence[Excursion]:
    shown = select(Excursion).where(Excursion.subject.in_(subjects))
    return session.scalars(shown.order_by(Excursion.taken_at, Excursion.tube_id)).all()


def lock_alarms(
    session: Session, subjects: Collection[str], kinds: Collection[AlarmKind]
) -> Sequence[Alarm]:
    stored = select(Alarm).where(Alarm.subject.in_(subjects), Alarm.kind.in_(kinds))
    return session.scalars(stored.order_by(Alarm.id).with_for_update(key_share=True)).all()


def tubes_alarmed_beside(session: Session, tube_ids: Collection[int]) -> set[int]:
    """Tubes with an excursion in a scan shared with these. New data may make it a bench change."""
    scans = select(Gain.scan_id).where(Gain.tube_id.in_(tube_ids))
    raising = select(Excursion.scan_id).where(Excursion.scan_id.in_(scans))
    shared = _shared(set(session.scalars(raising)))
    return set(session.scalars(select(Excursion.tube_id).where(Excursion.scan_id.in_(shared))))


def scan_members(session: Session, scan_ids: Collection[int]) -> list[tuple[int, int]]:
    """Pairs of a scan and a tube, for those of the scans that several tubes shared."""
    members = select(Gain.scan_id, Gain.tube_id).where(Gain.scan_id.in_(_shared(scan_ids)))
    return [(scan_id, tube_id) for scan_id, tube_id in session.execute(members.distinct())]


def _shared(scan_ids: Collection[int]) -> Select[int]:
    of_scans = select(Gain.scan_id).where(Gain.scan_id.in_(scan_ids)).group_by(Gain.scan_id)
    is_shared = func.count(Gain.tube_id.distinct()).between(2, _MOST_TUBES_TOGETHER)
    return of_scans.having(is_shared).correlate(None)
