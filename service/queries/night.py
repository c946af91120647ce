"""The verdict on the last night."""

from collections import Counter
from collections.abc import Iterator
from datetime import datetime, timedelta

from sqlalchemy import ColumnElement, Select, func, select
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

_News = tuple[NightVerdict, str]


def last_night(session: Session) -> Night | None:
    end = session.scalar(_ENDED.with_only_columns(Scan.due_at).limit(1))
    if end is None:
        return None
    start = end - _NIGHT
    tonight = _ENDED.where(Scan.due_at >= start)
    scan_ids = tonight.with_only_columns(Scan.id)
    judged = scan_ids.limit(MOST_SCANS)
    gains = _count_gains(session, judged)
    skipped = _count(session, Step.scan_id.in_(judged), Step.skipped_because.is_not(None))
    waiting = _count(session, Job.scan_id.in_(judged))
    troubled = session.scalars(tonight.where(Scan.state.in_(_ENDINGS)).limit(_SCANS_SHOWN))
    found = len(session.scalars(scan_ids.limit(MOST_SCANS + 1)).all())
    news = [
        *map(_ending, troubled),
        *_of_results(gains, skipped, waiting),
        *_of_alarms(session, start),
    ]
    news.sort(key=lambda item: _WORST_FIRST.index(item[0]))
    return Night(
        verdict=news[0][0] if news else "good",
        reasons=[reason for _, reason in news],
        scans=describe_scans(session, session.scalars(tonight.limit(_SCANS_SHOWN)).all()),
        scans_total=min(found, MOST_SCANS),
        truncated=found > MOST_SCANS,
        gains_ok=gains[OK],
        gains_suspect=gains[SUSPECT],
        gains_failed=gains[FAILED],
        steps_skipped=skipped,
        fits_waiting=waiting,
    )


def _count(session: Session, *conditions: ColumnElement[bool]) -> int:
    return session.scalars(select(func.count()).where(*conditions)).one()


def _count_gains(session: Session, scan_ids: Select[int]) -> Counter[str]:
    statuses = select(Calibration.status, func.count()).join_from(Gain, Calibration)
    statuses = statuses.join(Tube, followed(Gain))
    statuses = statuses.where(Gain.scan_id.in_(scan_ids))
    return Counter(dict(session.execute(statuses.group_by(Calibration.status)).all()))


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


def _of_alarms(session: Session, since: datetime) -> Iterator[_News]:
    """Those that this night's data raised or bore out."""
    counts = select(func.count().filter(Alarm.last_seen_at >= since), func.count())
    tonight, total = session.execute(counts.where(Alarm.closed_at.is_(None))).one()
    if tonight == total > 0:
        yield "attention", f"{so_many(total, 'alarm is', 'alarms are')} open."
    elif tonight:
        verb = "is" if tonight == 1 else "are"
        yield "attention", f"{tonight:,} of the {total:,} open alarms {verb} from this night."
