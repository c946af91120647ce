"""Runs with their calibrations, and spectra with their fit curves."""

from sqlalchemy import select
from sqlalchemy.orm import Session, undefer

from pmtbench.calib.curves import fit_curves, has_curves
from pmtbench.calib.result import FAILED, FitResult
from pmtbench.calib.spectrum import Spectrum
from pmtbench.service.queries.gains import check_tag
from pmtbench.service.queries.paging import (
    ALL_TIME,
    FIRST_PAGE,
    AnyRow,
    AnySelect,
    Paging,
    Period,
    fetch_page,
)
from pmtbench.service.schemas import runs as wire
from pmtbench.service.schemas.base import Page
from pmtbench.service.store.calibrations import readable_spectra
from pmtbench.service.store.errors import ConflictError, NotFoundError
from pmtbench.service.store.scans import find_scan
from pmtbench.service.store.spectra import RunKind
from pmtbench.service.store.tables import Calibration, Run, Tube
from pmtbench.service.store.tubes import find_tube

WITH_DETAILS = [
    undefer(x) for x in (Calibration.options, Calibration.result, Calibration.occupancy)
]


def list_runs(
    session: Session,
    paging: Paging = FIRST_PAGE,
    *,
    serial: str | None = None,
    scan_id: int | None = None,
    kind: RunKind | None = None,
    period: Period = ALL_TIME,
    tag: str | None = None,
) -> Page[wire.Run]:
    """Oldest first."""
    query = _runs(session, tag).where(*period.holds(Run.taken_at))
    if serial is not None:
        query = query.where(Run.tube_id == find_tube(session, serial).id)
    if scan_id is not None:
        query = query.where(Run.scan_id == find_scan(session, scan_id).id)
    if kind is not None:
        query = query.where(Run.kind == kind)
    rows, cursor = fetch_page(session, query, (Run.taken_at, Run.id), paging)
    return Page[wire.Run](items=[_run_of(row) for row in rows], next=cursor)


def get_run(session: Session, run_id: int, tag: str | None = None) -> wire.Run:
    return _run_of(_find(session, run_id, tag))


def get_spectrum(session: Session, run_id: int, tag: str | None = None) -> wire.Spectrum:
    row = _find(session, run_id, tag)
    run: Run = row.Run
    spectrum = readable_spectra(session, [run_id]).get(run_id)
    if spectrum is None:
        raise ConflictError(f"run {run_id} is damaged: its stored histogram cannot be read")
    fit = row.Calibration and _fit_curve(FitResult.from_dict(row.Calibration.result), spectrum)
    edges, counts = spectrum.edges.tolist(), spectrum.counts.tolist()
    return wire.Spectrum.of(run, run_id=run.id, edges=edges, counts=counts, fit=fit)


def calibration_of(stored: Calibration) -> wire.Calibration:
    blanks = dict.fromkeys(stored.options.get("blanks", ()))
    return wire.Calibration.model_validate(
        stored.result
        | {
            "unit": stored.unit,
            "occupancy": stored.occupancy,
            "run_ids": stored.options.get("runs", []),
            "pedestal_run_ids": [blank for blank in blanks if blank is not None],
            "runs": _runs_in_fit(stored),
            "tag": stored.tag,
            "software_version": stored.software_version,
            "created_at": stored.created_at,
        }
    )


def _runs_in_fit(stored: Calibration) -> list[dict[str, object]]:
    used = stored.options.get("runs", [])
    pairs = zip(stored.options.get("runs_given", used), stored.result.get("runs", ()), strict=False)
    return [
        {name: value for name, value in run.items() if value is not None}
        | {"number": number, "run_id": run_id, "used": run["status"] != FAILED}
        for number, (run_id, run) in enumerate(pairs, start=1)
    ]


def _fit_curve(result: FitResult, spectrum: Spectrum) -> wire.FitCurve | None:
    if not has_curves(result):
        return None
    curves = fit_curves(result, spectrum)
    return wire.FitCurve(
        expected=curves.expected.tolist(),
        components=[
            wire.Component(photoelectrons=number, counts=counts)
            for number, counts in enumerate(curves.components.tolist())
        ],
        residuals=[
            x if fitted else None
            for x, fitted in zip(curves.residuals.tolist(), curves.fitted, strict=True)
        ],
    )


def _runs(session: Session, tag: str | None) -> AnySelect:
    tagged = Calibration.tag == (check_tag(session, tag) or Tube.tag)
    runs = select(Run, Tube.serial, Calibration).join_from(Run, Tube)
    return runs.outerjoin(Calibration, (Calibration.run_id == Run.id) & tagged).options(
        *WITH_DETAILS
    )


def _find(session: Session, run_id: int, tag: str | None) -> AnyRow:
    row = session.execute(_runs(session, tag).where(Run.id == run_id)).first()
    if row is None:
        raise NotFoundError(f"no run {run_id}")
    return row


def _run_of(row: AnyRow) -> wire.Run:
    calibration = row.Calibration and calibration_of(row.Calibration)
    return wire.Run.of(row.Run, tube=row.serial, calibration=calibration)
