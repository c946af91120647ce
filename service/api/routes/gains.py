"""A tube's gain history, its gain at a time, and its gain curve."""

from collections.abc import Iterable
from itertools import chain
from typing import Annotated
from urllib.parse import urlencode

from fastapi import APIRouter, Query, Request, Response

from pmtbench.service.api.downloads import GIVES_CSV, csv_response
from pmtbench.service.api.errors import problems
from pmtbench.service.api.parameters import (
    Cursor,
    Format,
    PeriodWanted,
    SerialInPath,
    Service,
    TagChoice,
    Target,
)
from pmtbench.service.queries import gains as queries
from pmtbench.service.queries.gain_curve import gain_curve
from pmtbench.service.queries.gains_csv import gains_csv
from pmtbench.service.queries.paging import Paging
from pmtbench.service.schemas.base import Page, QueryTime, Status
from pmtbench.service.schemas.gains import Gain, GainCurve
from pmtbench.service.schemas.runs import MAX_VOLTS
from pmtbench.service.store.columns import MAX_ID

# More than other lists give, so that years of nightly gains come in one reply.
DEFAULT_GAINS = 1000
MAX_GAINS = 10_000

router = APIRouter(prefix="/tubes/{serial}", tags=["gains"], responses=problems(404))


@router.get("/gains", response_model=Page[Gain], responses=GIVES_CSV)
def list_gains(
    service: Service,
    request: Request,
    serial: SerialInPath,
    period: PeriodWanted,
    limit: Annotated[
        int | None,
        Query(ge=1, le=MAX_GAINS, description=f"By default {DEFAULT_GAINS}, and all for CSV."),
    ] = None,
    cursor: Cursor = None,
    per: Annotated[
        queries.Per, Query(description="A gain for each scan or LED run.")
    ] = queries.Per.SCAN,
    format: Format = "json",
    tag: TagChoice = None,
    hv: Annotated[
        float | None,
        Query(ge=-MAX_VOLTS, le=MAX_VOLTS, description="Only within a few volts of this."),
    ] = None,
    status: Annotated[Status | None, Query(description="Only with this status.")] = None,
    include_voided: Annotated[bool, Query(description="Voided scans too.")] = False,
) -> Page[Gain] | Response:
    """The tube's history, oldest first.

    CSV that is cut short by `limit` names the rest in a `Link` header.
    """
    history = queries.History(serial, period, per, tag, hv, status, include_voided)
    with service.database.read() as session:
        page = queries.list_gains(session, history, Paging(limit or DEFAULT_GAINS, cursor))
    if format == "json":
        return page
    if page.next and limit is None:
        rest = queries.all_gains(service.database, history, page.next)
        return _csv_response(serial, chain(page.items, rest))
    response = _csv_response(serial, page.items)
    if page.next:
        query = urlencode({**request.query_params, "cursor": page.next})
        response.headers["Link"] = f'<?{query}>; rel="next"'
    return response


@router.get("/gain")
def get_gain(
    service: Service,
    serial: SerialInPath,
    at: Annotated[QueryTime | None, Query(description="By default the latest.")] = None,
    hv: Annotated[
        float | None,
        Query(
            ge=-MAX_VOLTS, le=MAX_VOLTS, description="Only at this voltage, voltage scans included."
        ),
    ] = None,
    tag: TagChoice = None,
) -> Gain:
    """The gain valid at a time: the last good one, never interpolated.

    The points of a voltage scan are not the operating gain, and count only if `hv` is given.
    """
    with service.database.read() as session:
        return queries.gain_at(session, serial, at, hv, tag)


@router.get("/gain-curve", responses=problems(409))
def get_gain_curve(
    service: Service,
    serial: SerialInPath,
    target: Target = None,
    scan: Annotated[
        int | None, Query(ge=0, le=MAX_ID, description="Use this voltage scan.")
    ] = None,
    tag: TagChoice = None,
) -> GainCurve:
    """G = A V^b, and the high voltage that gives a target gain.

    From the tube's latest voltage scan or, with none, its latest good gain at each voltage.
    """
    with service.database.read() as session:
        return gain_curve(session, serial, target, tag, scan)


def _csv_response(serial: str, gains: Iterable[Gain]) -> Response:
    return csv_response(f"gains-{serial}.csv", gains_csv(serial, gains))
