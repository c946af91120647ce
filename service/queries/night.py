"""The verdict on the last night."""

from collections import Counter
from collections.abc import Iterator
from datetime import timedelta

from sqlalchemy import Integer, bindparam, func, select
from sqlalchemy.orm import Session

from pmtbench.calib.result import FAILED, OK, SUSPECT
from pmtbench.service.queries.scans import describe_scans
from pmtbench.service.queries.wording import so_many
from pmtbench.service.schemas.overview import Night, NightVerdict
from pmtbench.service.store.alarm_tables import Alarm
from pmtbench.service.store.gains import followed
from pmtbench.service.store.tables import (
    UNFINISHED,
    Calibration,
    Gain,
    Job,
    Scan,
    ScanState,
    Step,
    Tube,
)

MOST_SCANS = 200

_NIGHT = timedelta(hours=12)
_SCANS_SHOWN = 10
# A scan that was taken off the queue was never part of a night.
_TOOK_PLACE = Scan.started_at.is_not(None) | (Scan.state != ScanState.ABORTED)
_ENDED = (
    select(Scan)
    .where(Scan.state.not_in(UNFINISHED), _TOOK_PLACE)
    .order_by(Scan.due_at.desc(), Scan.id.desc())
)
_ENDINGS: dict[str, tuple[NightVerdict, str]] = {
    ScanState.FAILED: ("failed", "failed"),
    ScanState.MISSED: ("failed", "was missed"),
    ScanState.ABORTED: ("attention", "was aborted"),
}
_WORST_FIRST = ("failed", "attention", "pending")


# Built once, for the parameters `since` and `most`: building them took longer than running them.
_TONIGHT = _ENDED.where(Scan.due_at >= bindparam("since"))
_LAST_DUE = _ENDED.with_only_columns(Scan.due_at).limit(1)
_NEWEST = _TONIGHT.limit(_SCANS_SHOWN)
_TROUBLED = _NEWEST.where(Scan.state.in_(_ENDINGS))
_SCAN_IDS = _TONIGHT.with_only_columns(Scan.id)
_JUDGED = _SCAN_IDS.limit(bindparam("most", type_=Integer))
_STATUSES = (
    select(Calibration.status, func.count())
    .join_from(Gain, Calibration)
    .join(Tube, followed(Gain))
    .where(Gain.scan_id.in_(_JUDGED))
    .group_by(Calibration.status)
)
_COUNTS = select(
    *(
        select(func.count()).select_from(rows.subquery()).scalar_subquery()
        for rows in (
            _SCAN_IDS.limit(bindparam("one_more", type_=Integer)),
            select(Step.number).where(Step.scan_id.in_(_JUDGED), Step.skipped_because.is_not(None)),
            select(Job.id).where(Job.scan_id.in_(_JUDGED)),
            select(Alarm.id).filter_by(closed_at=None),
            select(Alarm.id)
            .filter_by(closed_at=None)
            .where(Alarm.last_seen_at >= bindparam("since")),
        )
    )
)

_News = tuple[NightVerdict, str]


def last_night(session: Session) -> Night | None:
    end = session.scalar(_LAST_DUE)
    if end is None:
        return None
    night = {"since": end - _NIGHT, "most": MOST_SCANS, "one_more": MOST_SCANS + 1}
    gains = Counter(dict(session.execute(_STATUSES, night).all()))
    found, skipped, waiting, open_alarms, tonight = session.execute(_COUNTS, night).one()
    news = [
        *map(_ending, session.scalars(_TROUBLED, night)),
        *_of_results(gains, skipped, waiting),
        *_of_alarms(tonight, open_alarms),
    ]
    news.sort(key=lambda item: _WORST_FIRST.index(item[0]))
    return Night(
        verdict=news[0][0] if news else "good",
        reasons=[reason for _, reason in news],
        scans=describe_scans(session, session.scalars(_NEWEST, night).all()),
        scans_total=min(found, MOST_SCANS),
        truncated=found > MOST_SCANS,
        gains_ok=gains[OK],
        gains_suspect=gains[SUSPECT],
        gains_failed=gains[FAILED],
        steps_skipped=skipped,
        fits_waiting=waiting,
    )


def _ending(scan: Scan) -> _News:
    verdict, words = _ENDINGS[scan.state]
    return verdict, f"Scan {scan.id} {words}. {scan.message or ''}".strip()


def _of_results(gains: Counter[str], skipped: int, waiting: int) -> Iterator[_News]:
    if waiting:
        yield "pending", f"{so_many(waiting, 'fit is', 'fits are')} waiting."
    elif not gains[OK]:
        yield "failed", "No tube got a good gain."
    for status, words in ((FAILED, "missing: the fit failed"), (SUSPECT, "suspect")):
        if gains[status]:
            yield "attention", f"{so_many(gains[status], 'gain is', 'gains are')} {words}."
    if skipped:
        yield "attention", f"{so_many(skipped, 'step was', 'steps were')} skipped."


def _of_alarms(tonight: int, total: int) -> Iterator[_News]:
    """`tonight` counts the open alarms that this night's data raised or bore out."""
    if tonight == total > 0:
        yield "attention", f"{so_many(total, 'alarm is', 'alarms are')} open."
    elif tonight:
        verb = "is" if tonight == 1 else "are"
        yield "attention", f"{tonight:,} of the {total:,} open alarms {verb} from this night."
