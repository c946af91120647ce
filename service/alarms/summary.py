"""The morning summary: the scans since the last one, their gains and the open alarms."""

from collections.abc import Iterator
from datetime import datetime, timedelta

from sqlalchemy.orm import Session

from pmtbench.calib.notation import measured
from pmtbench.calib.result import OK, PEAK
from pmtbench.service.config.monitoring import NotificationsConfig
from pmtbench.service.store import outbox
from pmtbench.service.store.alarm_tables import Alarm
from pmtbench.service.store.alarms import OPEN, newest_alarms, subject_name
from pmtbench.service.store.database import Database
from pmtbench.service.store.tables import Calibration
from pmtbench.service.store.watching import gains_since, scan_states_since
from pmtbench.service.wording import so_many

# A service that was down at the scheduled time sends the summary this late, while it is still news.
_MOST_DELAY = timedelta(hours=4)
_LONGEST_LIST = 12  # Lines of gains, and of alarms. The dashboard has the rest.
_KEY = "summary "


def queue_summary(database: Database, config: NotificationsConfig, now: datetime) -> None:
    """Queues one summary for each time of the schedule, however many processes call this."""
    times = [now - _MOST_DELAY]
    while (following := config.summary_after(times[-1])) and following <= now:
        times.append(following)
    if len(times) == 1:
        return
    key = _KEY + times[-1].isoformat()
    with database.read() as session:
        if outbox.last_queued(session, key):
            return
        since = outbox.last_queued(session, _KEY) or now - timedelta(days=1)
        title, body = _compose(session, since)
    with database.write() as session:
        outbox.queue_once(session, key, title, body, now)


def _compose(session: Session, since: datetime) -> tuple[str, str]:
    states = scan_states_since(session, since)
    scans = ", ".join(f"{count} {state}" for state, count in states.items()) or "none"
    alarms = newest_alarms(session, state=OPEN)
    lines = [
        f"Scans since {since:%Y-%m-%d %H:%M} UTC: {scans}.",
        *_shortened([_gain_line(*row) for row in gains_since(session, since, _LONGEST_LIST + 1)]),
        *_shortened([_alarm_line(alarm) for alarm in alarms[: _LONGEST_LIST + 1]]),
    ]
    open_alarms = so_many(len(alarms), "open alarm") if alarms else "no open alarms"
    return f"pmtbench summary: {open_alarms}; scans: {scans}", "\n".join(lines)


def _gain_line(
    serial: str, fit: Calibration, change: float | None, new_baseline: str | None
) -> str:
    if fit.status == OK and fit.method == PEAK and fit.peak_charge:
        value = f"peak {measured(fit.peak_charge, fit.peak_charge_error, fit.unit)}"
    elif fit.status == OK and fit.gain:
        value = measured(fit.gain, fit.gain_error, fit.unit, fit.gain_systematic)
    else:
        return f"{serial}: no good gain ({fit.status})"
    shift = "" if change is None else f", {change:+.1f} % from its baseline"
    return f"{serial}: {value}{shift}" + (f". New baseline: {new_baseline}" if new_baseline else "")


def _alarm_line(alarm: Alarm) -> str:
    kind = alarm.kind.replace("_", " ")
    return f"Alarm {alarm.id}, {alarm.severity}: {kind}, {subject_name(alarm)} ({alarm.state})"


def _shortened(lines: list[str]) -> Iterator[str]:
    yield from lines[:_LONGEST_LIST]
    if len(lines) > _LONGEST_LIST:
        yield "... and more"
