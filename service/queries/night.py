"""The verdict on the last night."""

from collections import Counter
from collections.abc import Iterator
from datetime import datetime, timedelta

from sqlalchemy import ColumnElement, Select, func, select
from sqlalchemy.orm import Session

from pmtbench.calib.result import FAILED, OK, SUSPECT
from pmtbench.service.queries.scans import scan_of
from pmtbench.service.schemas.overview import Night, Verdict
from pmtbench.service.store.alarm_tables import Alarm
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
_ENDINGS: dict[str, tuple[Verdict, str]] = {
    ScanState.FAILED: ("failed", "failed"),
    ScanState.MISSED: ("failed", "was missed"),
    ScanState.ABORTED: ("attention", "was aborted"),
}
_WORST_FIRST = ("failed", "attention", "pending")

_Finding = tuple[Verdict, str]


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
    findings = [
        *map(_ending, troubled),
        *_of_results(gains, skipped, waiting),
        *_of_alarms(session, start),
    ]
    findings.sort(key=lambda finding: _WORST_FIRST.index(finding[0]))
    return Night(
        verdict=findings[0][0] if findings else "good",
        reasons=[reason for _, reason in findings],
        scans=[scan_of(scan) for scan in session.scalars(tonight.limit(_SCANS_SHOWN))],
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
    statuses = statuses.join(Tube, (Tube.id == Gain.tube_id) & (Tube.tag == Gain.tag))
    statuses = statuses.where(Gain.scan_id.in_(scan_ids))
    return Counter(dict(session.execute(statuses.group_by(Calibration.status)).all()))


def _ending(scan: Scan) -> _Finding:
    verdict, words = _ENDINGS[scan.state]
    return verdict, f"Scan {scan.id} {words}. {scan.message or ''}".strip()


def _of_results(gains: Counter[str], skipped: int, waiting: int) -> Iterator[_Finding]:
    if waiting:
        yield "pending", f"{_so_many(waiting, 'fit is', 'fits are')} waiting."
    elif not gains[OK]:
        yield "failed", "No tube got a good gain."
    for status, words in ((FAILED, "missing: the fit failed"), (SUSPECT, "suspect")):
        if gains[status]:
            yield "attention", f"{_so_many(gains[status], 'gain is', 'gains are')} {words}."
    if skipped:
        yield "attention", f"{_so_many(skipped, 'step was', 'steps were')} skipped."


def _of_alarms(session: Session, since: datetime) -> Iterator[_Finding]:
    """Those that this night's data raised or bore out."""
    if count := _count(session, Alarm.closed_at.is_(None), Alarm.last_seen_at >= since):
        yield "attention", f"{_so_many(count, 'alarm is', 'alarms are')} open."


def _so_many(count: int, one: str, several: str) -> str:
    return f"{count:,} {one if count == 1 else several}"
