from typing import Annotated

from fastapi import APIRouter, Query

from pmtbench.service.alarms import lifecycle
from pmtbench.service.api.errors import problems
from pmtbench.service.api.parameters import PageWanted, SerialInPath, Service
from pmtbench.service.clock import MOST_AHEAD, refuse_future
from pmtbench.service.names import MAX_NAME_LENGTH
from pmtbench.service.queries import tubes as queries
from pmtbench.service.schemas.base import Page
from pmtbench.service.schemas.tubes import Baseline, Event, NewEvent, Tube, TubeDetail
from pmtbench.service.store.tubes import find_tube

router = APIRouter(prefix="/tubes", tags=["tubes"])


@router.get("")
def list_tubes(
    service: Service,
    paging: PageWanted,
    search: Annotated[
        str | None, Query(max_length=MAX_NAME_LENGTH, description="Part of a serial, in any case.")
    ] = None,
) -> Page[Tube]:
    """Tubes by serial, with their latest gain and state."""
    with service.database.read() as session:
        return queries.list_tubes(session, paging, search=search)


@router.get("/{serial}", responses=problems(404))
def get_tube(service: Service, serial: SerialInPath) -> TubeDetail:
    """A tube with its latest gain and state."""
    with service.database.read() as session:
        return queries.get_tube(session, serial)


@router.get("/{serial}/baselines", responses=problems(404))
def list_baselines(service: Service, serial: SerialInPath) -> Page[Baseline]:
    """All the tube's baselines with their limits, oldest first."""
    with service.database.read() as session:
        return Page[Baseline](items=queries.list_baselines(session, serial), next=None)


@router.get("/{serial}/events", responses=problems(404))
def list_events(service: Service, serial: SerialInPath) -> Page[Event]:
    """All that operators have recorded of the tube, oldest first."""
    with service.database.read() as session:
        return Page[Event](items=queries.list_events(session, serial), next=None)


@router.post("/{serial}/events", status_code=201, responses=problems(400, 404, 413))
def record_event(service: Service, serial: SerialInPath, event: NewEvent) -> Event:
    """Record what was done to the tube, and perhaps start a new baseline."""
    at = event.at or service.clock.now()
    refuse_future("at", at, service.clock.now() + MOST_AHEAD)
    with service.database.write() as session:
        stored = lifecycle.record_event(
            session,
            find_tube(session, serial).id,
            at,
            name=event.name,
            reason=event.reason,
            new_baseline=event.new_baseline,
        )
        return Event.of(stored)
