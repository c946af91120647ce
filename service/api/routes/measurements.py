"""Quantities measured beside the gain, and a scan's pulses."""

from itertools import chain
from typing import Annotated, Literal

from fastapi import APIRouter, Query, Response

from pmtbench.service.api.downloads import GIVES_CSV, csv_response
from pmtbench.service.api.errors import problems
from pmtbench.service.api.parameters import (
    Id,
    PageWanted,
    PeriodWanted,
    ScanFilter,
    SerialInPath,
    Service,
    TubeFilter,
)
from pmtbench.service.quantities import QUANTITIES
from pmtbench.service.queries import measurements as queries
from pmtbench.service.schemas.base import Page
from pmtbench.service.schemas.measurements import Measurement, PulseSummary, Quantity
from pmtbench.service.store.tubes import find_tube

router = APIRouter(tags=["measurements"])


@router.get("/quantities")
def list_quantities() -> Page[Quantity]:
    """What a scan can measure beside the gain."""
    return Page[Quantity](items=[Quantity.of(each) for each in QUANTITIES.values()], next=None)


@router.get("/measurements", response_model=Page[Measurement], responses=GIVES_CSV | problems(404))
def list_measurements(
    service: Service,
    period: PeriodWanted,
    paging: PageWanted,
    tube: TubeFilter = None,
    quantity: Annotated[str | None, Query(description="Only this one of /quantities.")] = None,
    scan: ScanFilter = None,
    format: Annotated[
        Literal["json", "csv"], Query(description="CSV holds all rows, whatever the limit.")
    ] = "json",
) -> Page[Measurement] | Response:
    """The history of measured quantities, oldest first and of every status."""
    wanted = queries.Selection(tube, quantity, scan, period)
    with service.database.read() as session:
        page = queries.list_measurements(session, wanted, paging)
    if format == "json":
        return page
    rest = queries.all_measurements(service.database, wanted, page.next) if page.next else ()
    name = "-".join(filter(None, (quantity or "measurements", tube)))
    return csv_response(f"{name}.csv", queries.measurements_csv(chain(page.items, rest)))


@router.get("/tubes/{serial}/quantities", responses=problems(404))
def list_latest_measurements(service: Service, serial: SerialInPath) -> Page[Measurement]:
    """The last good value of each quantity that has been measured of the tube."""
    with service.database.read() as session:
        items = queries.latest_of(session, [find_tube(session, serial)])
    return Page[Measurement](items=items, next=None)


@router.get("/scans/{id}/pulses", responses=problems(404))
def list_pulse_summaries(service: Service, id: Id) -> Page[PulseSummary]:
    """Mean pulse, examples and pulse heights of each tube's dimmest run at each voltage.

    Empty unless the scan was read out as waveforms.
    """
    with service.database.read() as session:
        return Page[PulseSummary](items=queries.pulse_summaries(session, id), next=None)
