"""Reviews tubes whose history has changed: rewrites what is derived from it, then the alarms."""

from collections import defaultdict
from collections.abc import Collection, Iterator, Mapping
from datetime import datetime

from sqlalchemy.orm import Session

from pmtbench.service.alarms.conditions import condition_excursions
from pmtbench.service.alarms.gains import gain_excursions
from pmtbench.service.alarms.judged import JudgedTube
from pmtbench.service.alarms.limits import limits_in_force, rules_of
from pmtbench.service.alarms.locking import wanted_fits
from pmtbench.service.alarms.quantities import quantity_excursions
from pmtbench.service.alarms.reconcile import reconcile
from pmtbench.service.alarms.standing import baseline_rows, change_rows, standing_row
from pmtbench.service.alarms.transitions import close
from pmtbench.service.config.monitoring import AlarmsConfig
from pmtbench.service.store import reviews
from pmtbench.service.store.alarm_tables import AlarmKind, Baseline, Excursion, Review, Standing
from pmtbench.service.store.alarms import Subject, open_alarms_of
from pmtbench.service.store.histories import load_histories, load_run_fits
from pmtbench.service.store.measurements import WatchedSeries, watched_series

_Tubes = Mapping[int, JudgedTube]


def review_tubes(session: Session, tube_ids: Collection[int], at: datetime) -> int:
    """Returns how many were reviewed. The others are busy or lack locked fits, and stay due."""
    if not (due := reviews.claim_tubes(session, tube_ids)):
        return 0
    config = limits_in_force(session)
    wanted = {*due, *reviews.tubes_alarmed_beside(session, due)}
    tubes, tubes_in_scan = _judge(session, wanted, config)
    joined = _store_standing(session, tubes, config)
    with_new_data = _record_reviews(session, tubes, joined, config)

    found = list(_excursions(session, tubes, tubes_in_scan, config))
    subjects = reviews.replace_excursions(session, tubes.keys(), found)
    subjects.update(Subject(tube_id).key for tube_id in tubes)
    for tube_id, tube in tubes.items():
        if tube.history.tube.retired_at:
            subjects.remove(Subject(tube_id).key)
            for alarm in open_alarms_of(session, Subject(tube_id)):
                close(session, alarm, at, "The tube was retired.")
    reconcile(session, subjects, _news(found, tubes, with_new_data), _seen_in_part(tubes), at)
    reviews.set_review_due(session, done := tubes.keys() & due, due=False)
    return len(done)


def _judge(
    session: Session, tube_ids: Collection[int], config: AlarmsConfig
) -> tuple[_Tubes, dict[int, list[JudgedTube]]]:
    """The tubes that can be judged now, and all tubes of each scan in which they changed."""
    unready: set[int] = set()

    def ready(ids: Collection[int]) -> dict[int, JudgedTube]:
        judged = {}
        for tube_id, history in (load_histories(session, ids) if ids else {}).items():
            lacking = wanted_fits(history)
            if any(fit.is_urgent for fit in lacking):
                unready.add(tube_id)
            else:
                unfitted = {fit.point.calibration_id for fit in lacking}
                judged[tube_id] = JudgedTube(history, config, unfitted)
        return judged

    tubes = ready(tube_ids)
    raising = {tube_id: tube.scans_that_raised() for tube_id, tube in tubes.items()}
    members = reviews.scan_members(session, set().union(*raising.values()))
    everyone = tubes | ready({tube_id for _, tube_id in members} - set(tube_ids))
    reviews.set_review_due(session, unready - set(tube_ids), due=True)
    tubes_in_scan = defaultdict(list)
    for scan_id, tube_id in members:
        if tube_id not in unready:
            tubes_in_scan[scan_id].append(everyone[tube_id])
    # A tube waits for the others of its scan, which may show that all of them moved.
    waiting = {scan_id for scan_id, tube_id in members if tube_id in unready}
    return {key: tube for key, tube in tubes.items() if not raising[key] & waiting}, tubes_in_scan


def _store_standing(session: Session, tubes: _Tubes, config: AlarmsConfig) -> set[int]:
    """Stores what pages show. Returns the calibrations that are new to a tube's history."""
    baselines = [row for tube in tubes.values() for row in baseline_rows(tube)]
    reviews.replace_rows(session, Baseline, tubes.keys(), baselines)
    standings = [row for tube in tubes.values() if (row := standing_row(tube, config.stale_days))]
    reviews.replace_rows(session, Standing, tubes.keys(), standings)
    changes = [row for tube in tubes.values() for row in change_rows(tube)]
    return reviews.replace_changes(session, tubes.keys(), changes)


def _record_reviews(
    session: Session, tubes: _Tubes, joined: set[int], config: AlarmsConfig
) -> set[int]:
    """Returns the tubes with a new measurement, as opposed to an import, a tag or new limits."""
    earlier, settings = reviews.last_reviews(session, tubes.keys()), rules_of(config)
    rows, with_new_data = [], set()
    for tube_id, tube in tubes.items():
        tag = tube.history.tube.tag
        ids = {point.calibration_id for point in tube.history.points if not point.is_imported}
        newest = max(ids, default=0)
        earlier_tag, earlier_newest, was_behind = earlier.get(tube_id, (tag, 0, False))
        # A moved scan joins with an old id. So do the old scans of a tube that is catching up.
        if tag == earlier_tag and (newest > earlier_newest or (ids & joined and not was_behind)):
            with_new_data.add(tube_id)
        rows.append(
            {
                "tube_id": tube_id,
                "tag": tag,
                "newest_calibration_id": newest,
                "settings": settings,
                "is_behind": tube.is_partial,
            }
        )
    reviews.replace_rows(session, Review, tubes.keys(), rows)
    return with_new_data


def _excursions(
    session: Session,
    tubes: _Tubes,
    tubes_in_scan: Mapping[int, list[JudgedTube]],
    config: AlarmsConfig,
) -> Iterator[Excursion]:
    runs = load_run_fits(session, tubes.keys())
    watched: dict[int, list[WatchedSeries]] = defaultdict(list)
    for series in watched_series(session, tubes.keys()):
        watched[series.tube_id].append(series)
    for tube_id, tube in tubes.items():
        for excursion in (
            *gain_excursions(tube, tubes_in_scan),
            *condition_excursions(tube.history, runs[tube_id], config),
            *quantity_excursions(tube.history, watched[tube_id], config),
        ):
            if not tube.history.tube.retired_at or excursion.subject != Subject(tube_id).key:
                yield excursion


def _seen_in_part(tubes: _Tubes) -> set[str]:
    """The subjects of the tubes that still lack fits, and of their benches."""
    partial = [tube.history for tube in tubes.values() if tube.is_partial]
    benches = {point.bench for history in partial for point in history.points}
    return {Subject(x.tube.id).key for x in partial} | {Subject(bench=x).key for x in benches}


def _news(found: Collection[Excursion], tubes: _Tubes, with_new_data: set[int]) -> set[Excursion]:
    """The excursions that may notify, because a new measurement bears them out.

    That holds for all of other quantities than the gain, which are never imported or refitted.
    """
    measured = {
        (tube_id, point.taken_at)
        for tube_id in with_new_data
        for point in tubes[tube_id].history.points
        if not point.is_imported
    }
    return {
        each
        for each in found
        if (each.tube_id, each.last_seen_at) in measured or each.kind == AlarmKind.QUANTITY_CHANGE
    }
