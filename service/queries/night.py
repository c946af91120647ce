"""The verdict on the last night."""

from collections import Counter
from collections.abc import Iterator
from datetime import timedelta
from functools import cache

from sqlalchemy import Executable, bindparam, func, select
from sqlalchemy.orm import Session

from pmtbench.calib.result import FAILED, OK, SUSPECT
from pmtbench.service.queries.fields import count_of
from pmtbench.service.queries.scans import describe_scans
from pmtbench.service.schemas.overview import Night, NightVerdict
from pmtbench.service.store.alarm_tables import Alarm
from pmtbench.service.store.gains import followed
from pmtbench.service.store.prepared import inlined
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
from pmtbench.service.wording import so_many

MOST_SCANS = 200  # Bounds the counting after a large upload, in which each run may be a scan.

_NIGHT = timedelta(hours=12)  # From evening to morning, and short of the night before.
_SCANS_SHOWN = 10  # Keeps the reply small; the list of scans has the rest.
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
_STATUSES = (OK, SUSPECT, FAILED)
_WORST_FIRST = ("failed", "attention", "pending")

_NEWEST = inlined(_ENDED.limit(_SCANS_SHOWN))
# These take the parameter `since`.
_TONIGHT = _ENDED.where(Scan.due_at >= bindparam("since"))
_TROUBLED = inlined(_TONIGHT.where(Scan.state.in_(_ENDINGS)).limit(_SCANS_SHOWN))

_News = tuple[NightVerdict, str]


def last_night(session: Session) -> Night | None:
    newest = session.scalars(_NEWEST).all()
    if not newest:
        return None
    since = newest[0].due_at - _NIGHT
    night = {"since": since}
    counts = session.connection().execute(_counts(MOST_SCANS), night).one()
    found, troubled, skipped, waiting, open_alarms, tonight, *by_status = counts
    gains = Counter(dict(zip(_STATUSES, by_status, strict=True)))
    news = [
        *map(_ending, session.scalars(_TROUBLED, night) if troubled else ()),
        *_of_results(gains, skipped, waiting),
        *_of_alarms(tonight, open_alarms),
    ]
    news.sort(key=lambda item: _WORST_FIRST.index(item[0]))
    return Night(
        verdict=news[0][0] if news else "good",
        reasons=[reason for _, reason in news],
        scans=describe_scans(session, [scan for scan in newest if scan.due_at >= since]),
        scans_total=min(found, MOST_SCANS),
        truncated=found > MOST_SCANS,
        gains_ok=gains[OK],
        gains_suspect=gains[SUSPECT],
        gains_failed=gains[FAILED],
        steps_skipped=skipped,
        fits_waiting=waiting,
    )


@cache
def _counts(most_scans: int) -> Executable:
    """All that `last_night` counts, in one row, since a statement costs more than a count."""
    scan_ids = _TONIGHT.with_only_columns(Scan.id)
    judged = select(scan_ids.limit(most_scans).cte().c.id)
    open_alarms = select(Alarm.id).filter_by(closed_at=None)
    counted = (
        scan_ids.limit(most_scans + 1),
        _TROUBLED.with_only_columns(Scan.id),
        select(Step.number).where(Step.scan_id.in_(judged), Step.skipped_because.is_not(None)),
        select(Job.id).where(Job.scan_id.in_(judged)),
        open_alarms,
        open_alarms.where(Alarm.last_seen_at >= bindparam("since")),
    )
    counts = select(
        *map(count_of, counted),
        *(func.count().filter(Calibration.status == status) for status in _STATUSES),
    )
    gains = counts.select_from(Gain).join(Calibration).join(Tube, followed(Gain))
    return inlined(gains.where(Gain.scan_id.in_(judged)))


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
