"""Plans and scans: reading, starting and steering them."""

import logging
from typing import Annotated

from fastapi import APIRouter, Query

from pmtbench.service.api.errors import problems
from pmtbench.service.api.parameters import (
    Id,
    PageWanted,
    Parts,
    PeriodWanted,
    Service,
    TagChoice,
    TubeFilter,
)
from pmtbench.service.names import Name
from pmtbench.service.queries import scans as queries
from pmtbench.service.schemas.base import Page
from pmtbench.service.schemas.scans import Plan, Scan, ScanDetail, ScanRequest
from pmtbench.service.store import scans as store
from pmtbench.service.store.errors import ConflictError, StoreUnavailableError
from pmtbench.service.store.tables import ScanState

log = logging.getLogger(__name__)

router = APIRouter(tags=["scans"])


@router.get("/plans")
def list_plans(service: Service) -> Page[Plan]:
    """The plans of every bench, as last configured."""
    with service.database.read() as session:
        return Page[Plan](items=queries.list_plans(session), next=None)


@router.get("/scans", responses=problems(404))
def list_scans(
    service: Service,
    paging: PageWanted,
    period: PeriodWanted,
    state: Annotated[ScanState | None, Query(description="Only in this state.")] = None,
    bench: Annotated[Name | None, Query(description="Only of this bench.")] = None,
    tube: TubeFilter = None,
) -> Page[Scan]:
    """The queue and past scans, newest first."""
    with service.database.read() as session:
        return queries.list_scans(
            session, paging, state=state, bench=bench, serial=tube, period=period
        )


@router.post("/scans", status_code=201, responses=problems(400, 404, 409, 413))
def start_scan(service: Service, wanted: ScanRequest | None = None) -> Scan:
    """Queue a scan of a configured plan. Voltages come only from the bench's configuration."""
    wanted = wanted or ScanRequest()
    with service.database.write() as session:
        plan = store.find_plan(session, wanted.plan, wanted.bench)
        queued = store.queue_scan(session, plan, service.clock.now())
        [scan] = queries.describe_scans(session, [queued])
    log.info("Scan %d of plan %s was queued over REST", scan.id, scan.plan)
    return scan


@router.get("/scans/{id}", responses=problems(404))
def get_scan(
    service: Service, id: Id, tube: TubeFilter = None, tag: TagChoice = None
) -> ScanDetail:
    """A scan with its steps, runs and gains; while it runs, its progress and live histograms."""
    with service.database.read() as session:
        return queries.get_scan(session, id, tube, tag)


@router.post("/scans/{id}/pause", responses=problems(404, 409))
def pause_scan(service: Service, id: Id) -> Scan:
    """Ask the bench to pause. `request` shows it at once, and `state` when it has obeyed."""
    return _request(service, id, "pause")


@router.post("/scans/{id}/resume", responses=problems(404, 409))
def resume_scan(service: Service, id: Id) -> Scan:
    """Carry on with a paused scan."""
    return _request(service, id, "resume")


@router.post("/scans/{id}/abort", responses=problems(404, 409))
def abort_scan(service: Service, id: Id) -> Scan:
    """End a scan, or take it off the queue. Finished runs are kept."""
    return _request(service, id, "abort")


def _request(service: Parts, scan_id: int, action: store.ScanAction) -> Scan:
    # Ahead of the database, which may be locked, so that nothing keeps a scan from stopping.
    # A resume goes the same way, so that it keeps its order with a pause.
    is_told = service.tell_bench(scan_id, action)
    try:
        with service.database.write() as session:
            try:
                scan = store.request_scan_action(session, scan_id, action, service.clock.now())
            except ConflictError:
                if not is_told:
                    raise
                scan = store.find_scan(session, scan_id)  # The bench was quicker, and has obeyed.
            [reply] = queries.describe_scans(session, [scan])
    except StoreUnavailableError as outage:
        if is_told:
            raise StoreUnavailableError(f"the bench will {action}, but {outage}") from outage
        raise
    log.info("Scan %d was asked over REST to %s", scan_id, action)
    return reply
