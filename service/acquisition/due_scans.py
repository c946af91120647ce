"""Turns plans' cron schedules into queued scans, once each, and accounts for missed ones."""

import logging
from datetime import datetime, timedelta

from sqlalchemy.orm import Session

from pmtbench.service.acquisition.scan.ending import Ending, close_scan
from pmtbench.service.config.plan import PlanConfig
from pmtbench.service.store.alarm_tables import AlarmKind
from pmtbench.service.store.scans import ScanKey, is_scheduled, queue_scan
from pmtbench.service.store.tables import Plan, Scan, ScanState

log = logging.getLogger(__name__)


def needs_attention(plan: Plan, now: datetime) -> bool:
    """Whether its stored due time has passed, or no longer follows from its schedule."""
    return plan.next_due_at != PlanConfig.model_validate(plan.definition).due_after(now)


def queue_due_scans(session: Session, plan: Plan, now: datetime) -> None:
    """Of the times that have passed, only the latest is run, and only if its window is open."""
    definition = PlanConfig.model_validate(plan.definition)
    # Counting from now also brings the plan back after the clock was wrongly set far ahead.
    first, plan.next_due_at = plan.next_due_at, definition.due_after(now)
    if first is None or first > now:
        return
    latest = _latest_open(definition, first, now)
    if first != latest and (missed := _queue_once(session, plan, first)):
        miss_scan(session, missed, now)
    if latest:
        _queue_once(session, plan, latest)


def miss_scan(session: Session, scan: Scan, now: datetime) -> None:
    cause = scan.message or "Check that `pmtbench serve` was running and plans do not overlap."
    message = (
        f"It was due at {scan.due_at:%Y-%m-%d %H:%M} UTC, but the bench was not free for it until "
        f"{now:%Y-%m-%d %H:%M} UTC. {cause}"
    )
    log.error("Scan %d (%s) was missed. %s", scan.id, scan.plan, message)
    ending = Ending(ScanState.MISSED, message, AlarmKind.SCAN_MISSED)
    close_scan(session, ScanKey.of(scan), ending, now)


def _latest_open(definition: PlanConfig, first: datetime, now: datetime) -> datetime | None:
    """The latest due time from `first` to `now` whose window is still open."""
    opening = now - timedelta(hours=definition.window_hours)
    latest, due = None, first if first > opening else definition.due_after(opening)
    while due and due <= now:
        latest, due = due, definition.due_after(due)
    return latest


def _queue_once(session: Session, plan: Plan, due_at: datetime) -> Scan | None:
    """A clock that is set back brings the same time round again."""
    if is_scheduled(session, plan, due_at):
        return None
    return queue_scan(session, plan, due_at, "schedule")
