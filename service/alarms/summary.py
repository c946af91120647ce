"""The morning summary: the scans since the last one, their gains and the open alarms."""

from collections import Counter
from collections.abc import Iterator
from datetime import datetime, timedelta

from sqlalchemy import func, select
from sqlalchemy.orm import Session

from pmtbench.calib.result import OK
from pmtbench.service.config.monitoring import NotificationsConfig
from pmtbench.service.store.alarm_tables import Alarm, Baseline, Notification
from pmtbench.service.store.alarms import OPEN, current_baselines, select_alarms, subject_name
from pmtbench.service.store.database import Database, upsert
from pmtbench.service.store.tables import Calibration, Gain, Scan, Tube

# A service that was down at the time still sends it, while it is news.
_LATEST = timedelta(hours=4)
_LONGEST_LIST = 12
_KEY = "summary "


def queue_summary(database: Database, config: NotificationsConfig, now: datetime) -> None:
    """Once for each time of the schedule, however many processes ask."""
    times = [now - _LATEST]
    while (following := config.summary_after(times[-1])) and following <= now:
        times.append(following)
    if len(times) == 1:
        return
    key = _KEY + times[-1].isoformat()
    with database.read() as session:
        if session.scalar(select(Notification.id).filter_by(key=key)):
            return
        summaries = select(func.max(Notification.created_at)).where(
            Notification.key.like(f"{_KEY}%")
        )
        title, body = _compose(session, session.scalar(summaries) or now - timedelta(days=1))
    with database.write() as session:
        row = upsert(session, Notification).values(key=key, created_at=now, title=title, body=body)
        session.execute(row.on_conflict_do_nothing())


def _compose(session: Session, since: datetime) -> tuple[str, str]:
    is_recent = (Scan.source != "import") & (
        Scan.finished_at.is_(None) | (Scan.finished_at > since)
    )
    states = Counter(session.scalars(select(Scan.state).where(is_recent).order_by(Scan.state)))
    scans = ", ".join(f"{count} {state}" for state, count in states.items()) or "none"
    gains = session.execute(
        select(Tube, Calibration)
        .select_from(Scan)
        .join(Gain, Gain.scan_id == Scan.id)
        .join(Tube, (Tube.id == Gain.tube_id) & (Tube.tag == Gain.tag))
        .join(Calibration, Calibration.id == Gain.calibration_id)
        .where(is_recent, Gain.monitored)
        .order_by(Gain.taken_at.desc(), Tube.serial)
        .limit(_LONGEST_LIST + 1)
    ).all()
    baselines = current_baselines(session, [tube.id for tube, _ in gains])
    alarms = session.scalars(select_alarms(state=OPEN).order_by(Alarm.id.desc())).all()
    lines = [
        f"Scans since {since:%Y-%m-%d %H:%M} UTC: {scans}.",
        *_shortened([_gain_line(tube, fit, baselines.get(tube.id)) for tube, fit in gains]),
        *_shortened([_alarm_line(alarm) for alarm in alarms[: _LONGEST_LIST + 1]]),
    ]
    open_alarms = f"{len(alarms) or 'no'} open alarm{'' if len(alarms) == 1 else 's'}"
    return f"pmtbench summary: {open_alarms}; scans: {scans}", "\n".join(lines)


def _gain_line(tube: Tube, fit: Calibration, baseline: Baseline | None) -> str:
    if fit.status != OK or fit.gain is None:
        return f"{tube.serial}: no good gain ({fit.status})"
    line = f"{tube.serial}: {fit.gain:.5g} {fit.unit}"
    if baseline and (baseline.hv, baseline.unit) == (fit.hv, fit.unit):
        line += f", {100 * (fit.gain / baseline.gain - 1):+.1f} % from its baseline"
    return line


def _alarm_line(alarm: Alarm) -> str:
    kind = alarm.kind.replace("_", " ")
    return f"Alarm {alarm.id}, {alarm.severity}: {kind}, {subject_name(alarm)} ({alarm.state})"


def _shortened(lines: list[str]) -> Iterator[str]:
    yield from lines[:_LONGEST_LIST]
    if len(lines) > _LONGEST_LIST:
        yield "... and more"
