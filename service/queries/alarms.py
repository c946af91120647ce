"""Alarms, listed or with their history."""

from sqlalchemy.orm import Session

from pmtbench.service.queries.paging import FIRST_PAGE, Paging, fetch_page
from pmtbench.service.schemas import alarms as wire
from pmtbench.service.schemas.base import Page
from pmtbench.service.store.alarm_tables import Alarm
from pmtbench.service.store.alarms import find_alarm, select_alarms
from pmtbench.service.store.tubes import find_tube


def list_alarms(
    session: Session,
    paging: Paging = FIRST_PAGE,
    *,
    serial: str | None = None,
    state: str | None = None,
) -> Page[wire.Alarm]:
    """Newest first."""
    query = select_alarms(None if serial is None else find_tube(session, serial).id, state)
    rows, cursor = fetch_page(session, query, (Alarm.taken_at, Alarm.id), paging, descending=True)
    return Page[wire.Alarm](items=[alarm_of(row.Alarm) for row in rows], next=cursor)


def get_alarm(session: Session, alarm_id: int) -> wire.AlarmDetail:
    alarm = find_alarm(session, alarm_id)
    history = [wire.AlarmChange.of(change) for change in alarm.history]
    return wire.AlarmDetail.of(alarm_of(alarm), history=history)


def alarm_of(alarm: Alarm) -> wire.Alarm:
    return wire.Alarm.of(alarm, tube=alarm.tube and alarm.tube.serial)
