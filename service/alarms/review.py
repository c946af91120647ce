"""Reviews tubes whose history has changed: baselines and excursions afresh, then the alarms."""

from collections import defaultdict
from collections.abc import Collection, Iterator
from datetime import datetime

from sqlalchemy import Select, delete, exists, func, insert, select, update
from sqlalchemy.orm import Session

from pmtbench.service.alarms.conditions import condition_excursions
from pmtbench.service.alarms.gains import GainJudge
from pmtbench.service.alarms.histories import History, load_histories
from pmtbench.service.alarms.reconcile import reconcile
from pmtbench.service.config.monitoring import AlarmsConfig
from pmtbench.service.store.alarm_tables import Baseline, Excursion, Review
from pmtbench.service.store.alarms import Subject
from pmtbench.service.store.tables import Gain, Job, Tube

# More tubes than this under one scan label are an archive, and never shared a bench.
_MOST_TUBES_TOGETHER = 16


def tubes_ready() -> Select[int]:
    """A tube waits for the jobs of its scans, which may show that all their tubes moved."""
    waiting = exists().where(Gain.tube_id == Tube.id, Job.scan_id == Gain.scan_id)
    return select(Tube.id).where(Tube.review_due, ~waiting)


def mark_outdated(session: Session, config: AlarmsConfig) -> None:
    """Asks for a review of the tubes last reviewed under other settings."""
    outdated = select(Review.tube_id).where(Review.settings != config.model_dump_json())
    session.execute(update(Tube).where(Tube.id.in_(outdated)).values(review_due=True))


def review_tubes(
    session: Session, due: Collection[int], config: AlarmsConfig, at: datetime
) -> None:
    """The caller holds the locks of the `due` tubes, and keeps other reviews out."""
    tube_ids = {*due, *_tubes_affected_by(session, due)}
    histories = load_histories(session, tube_ids)
    judges = {tube_id: GainJudge(history, config) for tube_id, history in histories.items()}
    tubes_in_scan = _judges_by_scan(session, judges, config)
    with_new_data = _record_reviews(session, histories, config)

    session.execute(delete(Baseline).where(Baseline.tube_id.in_(tube_ids)))
    if baselines := [row for judge in judges.values() for row in judge.baselines()]:
        session.execute(insert(Baseline).execution_options(render_nulls=True), baselines)

    cleared = delete(Excursion).where(Excursion.tube_id.in_(tube_ids))
    subjects = {Subject(tube_id).key for tube_id in tube_ids}
    subjects.update(session.scalars(cleared.returning(Excursion.subject)))
    news: set[Excursion] = set()
    for tube_id, history in histories.items():
        found = [*judges[tube_id].excursions(tubes_in_scan), *condition_excursions(history, config)]
        session.add_all(found)
        subjects.update(each.subject for each in found)
        if tube_id in with_new_data:
            measured = {point.taken_at for point in history.points if not point.is_imported}
            news.update(each for each in found if each.last_seen_at in measured)
    reconcile(session, subjects, news, at)
    session.execute(update(Tube).where(Tube.id.in_(due)).values(review_due=False))


def _record_reviews(
    session: Session, histories: dict[int, History], config: AlarmsConfig
) -> set[int]:
    """Returns the tubes with a new measurement. An import, a tag or a limit is not one."""
    cleared = delete(Review).where(Review.tube_id.in_(histories))
    returned = cleared.returning(Review.tube_id, Review.tag, Review.newest_calibration_id)
    earlier = {tube_id: (tag, newest) for tube_id, tag, newest in session.execute(returned)}
    rows, with_new_data, settings = [], set(), config.model_dump_json()
    for tube_id, history in histories.items():
        tag = history.tube.tag
        ids = [point.calibration_id for point in history.points if not point.is_imported]
        newest = max(ids, default=0)
        earlier_tag, earlier_newest = earlier.get(tube_id, (tag, 0))
        if tag == earlier_tag and newest > earlier_newest:
            with_new_data.add(tube_id)
        rows.append(
            {"tube_id": tube_id, "tag": tag, "newest_calibration_id": newest, "settings": settings}
        )
    session.execute(insert(Review), rows)
    return with_new_data


def _tubes_affected_by(session: Session, tube_ids: Collection[int]) -> Iterator[int]:
    """Tubes with an excursion in a scan shared with these, which can make it a bench change."""
    scans = select(Gain.scan_id).where(Gain.tube_id.in_(tube_ids))
    raising = select(Excursion.scan_id).where(Excursion.scan_id.in_(scans))
    shared = _shared_scans(set(session.scalars(raising)))
    yield from session.scalars(select(Excursion.tube_id).where(Excursion.scan_id.in_(shared)))


def _judges_by_scan(
    session: Session, judges: dict[int, GainJudge], config: AlarmsConfig
) -> dict[int, list[GainJudge]]:
    """The tubes of each scan in which one of the `judges` found a change."""
    scan_ids = {scan_id for judge in judges.values() for scan_id in judge.scans_that_raised()}
    members = select(Gain.scan_id, Gain.tube_id).where(Gain.scan_id.in_(_shared_scans(scan_ids)))
    pairs = session.execute(members.distinct()).all()
    others = load_histories(session, {tube_id for _, tube_id in pairs} - judges.keys())
    everyone = judges | {tube_id: GainJudge(history, config) for tube_id, history in others.items()}
    tubes_in_scan = defaultdict(list)
    for scan_id, tube_id in pairs:
        tubes_in_scan[scan_id].append(everyone[tube_id])
    return tubes_in_scan


def _shared_scans(scan_ids: Collection[int]) -> Select[int]:
    of_scans = select(Gain.scan_id).where(Gain.scan_id.in_(scan_ids)).group_by(Gain.scan_id)
    is_shared = func.count(Gain.tube_id.distinct()).between(2, _MOST_TUBES_TOGETHER)
    return of_scans.having(is_shared).correlate(None)
