"""Reading, acknowledging and shelving alarms."""

from typing import Annotated, Literal

from fastapi import APIRouter, Query

from pmtbench.service.alarms import lifecycle
from pmtbench.service.api.errors import problems
from pmtbench.service.api.parameters import Id, PageWanted, Service, TubeFilter
from pmtbench.service.queries import alarms as queries
from pmtbench.service.schemas.alarms import (
    Acknowledgement,
    Acknowledgements,
    Alarm,
    AlarmDetail,
    Shelving,
)
from pmtbench.service.schemas.base import Page, Signed
from pmtbench.service.store.alarm_tables import AlarmState

router = APIRouter(prefix="/alarms", tags=["alarms"], responses=problems(404))


@router.get("")
def list_alarms(
    service: Service,
    paging: PageWanted,
    tube: TubeFilter = None,
    state: Annotated[
        Literal["open"] | AlarmState | None,
        Query(description="`open` is all but closed and withdrawn. By default all but withdrawn."),
    ] = None,
) -> Page[Alarm]:
    """Alarms, newest first. A tube's include those of a bench that its data raised."""
    with service.database.read() as session:
        return queries.list_alarms(session, paging, serial=tube, state=state)


@router.post("/acknowledge", responses=problems(400, 413))
def acknowledge_alarms(service: Service, by: Acknowledgements) -> Page[Alarm]:
    """Acknowledge many alarms: all of them or, if one is unknown, none."""
    with service.database.write() as session:
        now = service.clock.now()
        alarms = lifecycle.acknowledge_many(session, by.ids, now, name=by.name, comment=by.comment)
        return Page[Alarm](items=[queries.alarm_of(alarm) for alarm in alarms], next=None)


@router.get("/{id}")
def get_alarm(service: Service, id: Id) -> AlarmDetail:
    """An alarm with its full history."""
    with service.database.read() as session:
        return queries.get_alarm(session, id)


@router.post("/{id}/acknowledge", responses=problems(400, 413))
def acknowledge_alarm(service: Service, id: Id, by: Acknowledgement) -> AlarmDetail:
    """Say that someone has seen the alarm. It closes once it has also recovered."""
    with service.database.write() as session:
        lifecycle.acknowledge(session, id, service.clock.now(), name=by.name, comment=by.comment)
        return queries.get_alarm(session, id)


@router.post("/{id}/shelve", responses=problems(400, 409, 413))
def shelve_alarm(service: Service, id: Id, by: Shelving) -> AlarmDetail:
    """Silence the alarm until a time, unless it gets worse. It can still close."""
    with service.database.write() as session:
        now = service.clock.now()
        lifecycle.shelve(session, id, now, until=by.until, name=by.name, comment=by.comment)
        return queries.get_alarm(session, id)


@router.post("/{id}/unshelve", responses=problems(400, 409, 413))
def unshelve_alarm(service: Service, id: Id, by: Signed) -> AlarmDetail:
    """Take the alarm off the shelf early."""
    with service.database.write() as session:
        lifecycle.unshelve(session, id, service.clock.now(), name=by.name)
        return queries.get_alarm(session, id)
