"""Tubes, with their baselines and events."""

from typing import Annotated, Any

from fastapi import APIRouter, Depends, Query, Response

from pmtbench.service.alarms import lifecycle
from pmtbench.service.api.downloads import GIVES_CSV, csv_response
from pmtbench.service.api.errors import problems
from pmtbench.service.api.parameters import Format, PageWanted, SerialInPath, Service
from pmtbench.service.clock import MOST_AHEAD, refuse_future
from pmtbench.service.names import MAX_NAME_LENGTH, Name
from pmtbench.service.queries import tubes as queries
from pmtbench.service.queries.tubes_csv import tubes_csv
from pmtbench.service.schemas.base import Page
from pmtbench.service.schemas.tubes import Baseline, Event, NewEvent, Tube, TubeDetail, TubeState
from pmtbench.service.store.tubes import find_tube

router = APIRouter(prefix="/tubes", tags=["tubes"])


def _amount(description: str) -> Any:
    return Query(ge=0, le=queries.MOST_DAYS, description=description)


async def _choice(
    search: Annotated[
        str | None, Query(max_length=MAX_NAME_LENGTH, description="Part of a serial, in any case.")
    ] = None,
    state: Annotated[
        list[TubeState] | None, Query(description="Only in this state; may be repeated.")
    ] = None,
    bench: Annotated[Name | None, Query(description="Only on this bench.")] = None,
    min_change_percent: Annotated[
        float | None, _amount("Changed by this much, either way.")
    ] = None,
    min_age_days: Annotated[float | None, _amount("With no good gain for this long.")] = None,
    max_age_days: Annotated[float | None, _amount("With a good gain this recent.")] = None,
    sort: Annotated[
        queries.TubeOrder,
        Query(description="The worst state, largest change or oldest gain first."),
    ] = queries.TubeOrder.SERIAL,
    reverse: Annotated[bool, Query(description="The other way round.")] = False,
) -> queries.TubeChoice:
    return queries.TubeChoice(
        search, state or (), bench, min_change_percent, min_age_days, max_age_days, sort, reverse
    )


@router.get("", response_model=Page[Tube], responses=GIVES_CSV)
def list_tubes(
    service: Service,
    paging: PageWanted,
    choice: Annotated[queries.TubeChoice, Depends(_choice)],
    format: Format = "json",
) -> Page[Tube] | Response:
    """Tubes with their latest gain and state. CSV holds all that match, whatever `limit` is."""
    now = service.clock.now()
    if format == "csv":
        tubes = list(queries.all_tubes(service.database, choice, now))
        return csv_response("tubes.csv", tubes_csv(tubes))
    with service.database.read() as session:
        return queries.list_tubes(session, choice, now, paging)


@router.get("/{serial}", responses=problems(404))
def get_tube(service: Service, serial: SerialInPath) -> TubeDetail:
    """A tube with its latest gain and state."""
    with service.database.read() as session:
        return queries.get_tube(session, serial, service.clock.now())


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
