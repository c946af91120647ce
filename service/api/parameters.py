"""What routes are handed: the service's parts, and the parameters that several share."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Annotated, Literal

from fastapi import Depends, Path, Query, Request
from fastapi.security import HTTPBearer

from pmtbench.service.clock import Clock
from pmtbench.service.config import Config
from pmtbench.service.queries.paging import FIRST_PAGE, Paging, Period
from pmtbench.service.schemas.base import QueryTime
from pmtbench.service.store.columns import MAX_ID
from pmtbench.service.store.database import Database
from pmtbench.service.store.scans import ScanAction

MAX_PAGE = 1000  # Bounds a reply's size, and how long its transaction lasts.
# Only tells OpenAPI of the token; `AccessControl` checks it.
TOKEN = Depends(HTTPBearer(auto_error=False, description="Needed where tokens are configured."))

# Passes an operator's request to this process's bench at once. True if that bench has taken it.
TellBench = Callable[[int, ScanAction], bool]


def no_bench(_scan_id: int, _action: ScanAction) -> bool:
    return False


@dataclass(frozen=True)
class Parts:
    database: Database
    config: Config
    clock: Clock
    tell_bench: TellBench


Id = Annotated[int, Path(ge=0, le=MAX_ID, description="As given in its list.")]
SerialInPath = Annotated[str, Path(description="The tube's serial, percent-encoded.")]
TubeFilter = Annotated[str | None, Query(description="Only of the tube with this serial.")]
ScanFilter = Annotated[int | None, Query(ge=0, le=MAX_ID, description="Only of this scan.")]
Cursor = Annotated[str | None, Query(description="The `next` of the page before.")]
Format = Annotated[Literal["json", "csv"], Query(description="Of the reply.")]
Target = Annotated[
    float | None,
    Query(gt=0, allow_inf_nan=False, description="The gain wanted; by default 1e7 electrons."),
]
TagChoice = Annotated[
    str | None, Query(description="A refit's tag; by default the one that the tube follows.")
]


# These are async since FastAPI would hand each plain function to a thread.
async def _parts(request: Request) -> Parts:
    parts: Parts = request.app.state.parts
    return parts


async def _paging(
    limit: Annotated[
        int, Query(ge=1, le=MAX_PAGE, description="The most items to give.")
    ] = FIRST_PAGE.limit,
    cursor: Cursor = None,
) -> Paging:
    return Paging(limit, cursor)


async def _period(
    since: Annotated[
        QueryTime | None, Query(description="From this time on; UTC unless it has an offset.")
    ] = None,
    until: Annotated[QueryTime | None, Query(description="Up to but not including this.")] = None,
) -> Period:
    return Period(since, until)


Service = Annotated[Parts, Depends(_parts)]
PageWanted = Annotated[Paging, Depends(_paging)]
PeriodWanted = Annotated[Period, Depends(_period)]
