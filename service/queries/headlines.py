"""The morning's two answers in words: how the night went, and what has moved."""

from collections.abc import Sequence
from datetime import datetime, timedelta

from sqlalchemy import func, select
from sqlalchemy.orm import Session

from pmtbench.service.schemas.overview import Headline, Night, Tone
from pmtbench.service.schemas.scans import Scan
from pmtbench.service.schemas.tubes import Tube as WireTube
from pmtbench.service.store.alarm_tables import GAIN_KINDS, Alarm, AlarmKind, Severity, Standing
from pmtbench.service.store.prepared import inlined
from pmtbench.service.store.tables import ScanState, Tube
from pmtbench.service.wording import MOST_LINES, duration, few, so_many

_STILL_LAST_NIGHT = timedelta(hours=30)  # A day, with room for tonight's scan to end later.
_OUTCOMES: dict[str, tuple[Tone, str]] = {
    "good": ("good", "went well"),
    "pending": ("busy", "is being fitted"),
    "attention": ("warning", "needs a look"),
    "failed": ("bad", "failed"),
}
_HAS_MOVED = Alarm.kind.in_(GAIN_KINDS) & Alarm.closed_at.is_(None) & Alarm.recovered_at.is_(None)
_MOVES = inlined(
    select(
        *(Alarm.kind, Alarm.severity, Alarm.began_at, Tube.serial, Standing.change_percent),
        func.count().over().label("total"),
        func.count(Alarm.tube_id).over().label("of_tubes"),
    )
    .outerjoin_from(Alarm, Tube)
    .outerjoin(Standing)
    .where(_HAS_MOVED)
    .order_by(Alarm.severity != Severity.CRITICAL, Alarm.id.desc())
    .limit(MOST_LINES + 1)
)


def night_headline(night: Night | None, unfinished: Sequence[Scan], now: datetime) -> Headline:
    """Speaks of a scan that is still on the bench, unless the last night had trouble."""
    finished = _of_finished(night, now)
    scan = next((scan for scan in unfinished if scan.state != ScanState.QUEUED), None)
    if scan is None or finished.tone in ("warning", "bad"):
        return finished
    lines = [f"{scan.steps_done} of {so_many(scan.steps_total, 'step')} done."]
    if scan.state == ScanState.PAUSED:
        lines = [scan.message, *lines] if scan.message else lines
        return Headline(tone="warning", title="A scan is paused", lines=lines, scan_id=scan.id)
    return Headline(tone="busy", title="A scan is under way", lines=lines, scan_id=scan.id)


def _of_finished(night: Night | None, now: datetime) -> Headline:
    if night is None:
        lines = ["Its verdict will stand here."]
        return Headline(tone="quiet", title="No scan has finished yet", lines=lines)
    (tone, outcome), scan = _OUTCOMES[night.verdict], night.scans[0]
    title, lines = f"The night {outcome}", few(night.reasons)
    if (age := now - (scan.finished_at or scan.due_at)) > _STILL_LAST_NIGHT:
        title = f"The last scan, {duration(age)} ago, {outcome}"
        tone = "quiet" if tone == "good" else tone  # Old good news must not pass for last night's.
    if gains := night.gains_ok + night.gains_suspect + night.gains_failed:
        among = f" in the newest {night.scans_total} scans" if night.truncated else ""
        lines.append(f"{night.gains_ok:,} of {so_many(gains, 'gain')} good{among}.")
    return Headline(tone=tone, title=title, lines=lines, scan_id=scan.id)


def movement_headline(
    session: Session,
    shown: Sequence[WireTube],
    tubes_total: int,
    night: Night | None,
    now: datetime,
) -> Headline:
    """A tube has moved while a gain alarm, its own or its bench's, has not recovered."""
    moves = session.connection().execute(_MOVES).all()
    if not moves:
        return _of_steady([x for x in shown if x.state != "retired"], tubes_total, night, now)
    worst = moves[0]
    tone: Tone = "bad" if worst.severity == Severity.CRITICAL else "warning"
    lines = [_story(x.kind, x.serial, x.change_percent, x.began_at) for x in moves]
    if worst.of_tubes < worst.total:  # One of the alarms is a bench's.
        title = "The tubes have moved together"
    elif worst.total == 1:
        title = f"{worst.serial} has moved"
    else:
        title = f"{worst.total:,} tubes have moved"
    return Headline(tone=tone, title=title, lines=few(lines, worst.total))


def _story(kind: str, serial: str | None, change: float | None, began: datetime | None) -> str:
    if kind == AlarmKind.BENCH_CHANGE:
        return "Suspect the bench before the tubes."
    where = "has an alarm" if change is None else f"is {change:+.1f} % from its baseline"
    how = "a step on" if kind == AlarmKind.GAIN_STEP else "a drift since"
    return f"{serial} {where}" + (f", after {how} {began:%Y-%m-%d}." if began else ".")


def _of_steady(
    tubes: Sequence[WireTube], tubes_total: int, night: Night | None, now: datetime
) -> Headline:
    """With no alarm. That is good news only if the tubes were just compared with a baseline."""
    compared = {
        tube.serial: (tube.latest_gain.taken_at, abs(tube.change_percent))
        for tube in tubes
        if tube.latest_gain and tube.baseline and tube.change_percent is not None
        if tube.latest_gain.taken_at > tube.baseline.starts_at
    }
    if not compared:
        lines = ["A tube needs two good gains."]
        return Headline(tone="quiet", title="Too early to see movement", lines=lines)
    began = [scan.due_at for scan in night.scans if scan.kind == "gain"] if night else []
    since = max([now - _STILL_LAST_NIGHT, *began[-1:]])
    fresh = {serial: size for serial, (at, size) in compared.items() if at >= since}
    if unknown := [x.serial for x in tubes if x.serial not in fresh and (x.bench or not fresh)]:
        lines = few([f"{serial} has no new gain to compare." for serial in unknown])
        return Headline(tone="quiet", title="No movement seen so far", lines=lines)
    among = " of those shown" if tubes_total > len(tubes) else ""
    line = f"The farthest{among} is {max(fresh.values()):.1f} % from its baseline."
    return Headline(tone="good", title="No tube has moved", lines=[line])
