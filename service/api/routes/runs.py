"""Reading runs and their spectra, and uploading them."""

from typing import Annotated

from fastapi import APIRouter, Query, Response

from pmtbench.calib.spectrum import Spectrum as Histogram
from pmtbench.service.api.errors import problems
from pmtbench.service.api.parameters import (
    Id,
    PageWanted,
    PeriodWanted,
    ScanFilter,
    Service,
    TagChoice,
    TubeFilter,
)
from pmtbench.service.clock import MOST_AHEAD, refuse_future
from pmtbench.service.queries import runs as queries
from pmtbench.service.schemas.base import Page
from pmtbench.service.schemas.runs import Run, RunUpload, Spectrum
from pmtbench.service.store import runs as store
from pmtbench.service.store.spectra import RunKind

router = APIRouter(prefix="/runs", tags=["runs"])


@router.get("", responses=problems(404))
def list_runs(
    service: Service,
    paging: PageWanted,
    period: PeriodWanted,
    tube: TubeFilter = None,
    scan: ScanFilter = None,
    kind: Annotated[RunKind | None, Query(description="Only of this kind.")] = None,
    tag: TagChoice = None,
) -> Page[Run]:
    """Runs, oldest first."""
    with service.database.read() as session:
        return queries.list_runs(
            session, paging, serial=tube, scan_id=scan, kind=kind, period=period, tag=tag
        )


@router.post(
    "",
    status_code=201,
    responses={
        200: {"model": Run, "description": "It was already stored."},
        **problems(400, 409, 413),
    },
)
def upload_run(service: Service, upload: RunUpload, response: Response) -> Run:
    """Store a histogram from another acquisition system, and queue its calibration.

    Sending it twice stores it once. With no `scan` label it is a scan of its own.
    """
    refuse_future("taken_at", upload.taken_at, service.clock.now() + MOST_AHEAD)
    new = _new_run(upload)
    with service.database.write() as session:
        run, is_new = store.upload_run(session, new, upload.scan, upload.method)
        response.status_code = 201 if is_new else 200
        return queries.get_run(session, run.id)


@router.get("/{id}", responses=problems(404))
def get_run(service: Service, id: Id, tag: TagChoice = None) -> Run:
    """A run with its instrument settings, calibration and occupancy estimate."""
    with service.database.read() as session:
        return queries.get_run(session, id, tag)


@router.get("/{id}/spectrum", responses=problems(404, 409))
def get_spectrum(service: Service, id: Id, tag: TagChoice = None) -> Spectrum:
    """The raw histogram, with the fit's curve, photoelectron components and residuals."""
    with service.database.read() as session:
        return queries.get_spectrum(session, id, tag)


def _new_run(upload: RunUpload) -> store.NewRun:
    return store.NewRun(
        serial=upload.tube,
        kind=upload.kind,
        taken_at=upload.taken_at,
        spectrum=Histogram(
            upload.edges,
            upload.counts,
            unit=upload.unit,
            underflow=upload.underflow,
            overflow=upload.overflow,
        ),
        hv=upload.hv and abs(upload.hv),
        led_voltage=upload.led_voltage,
        load_ohms=upload.load_ohms,
        amplifier_gain=upload.amplifier_gain,
        temperature_c=upload.temperature_c,
        zero=upload.zero,
    )
