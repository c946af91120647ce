"""Storing runs, from the bench or from elsewhere."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from datetime import datetime, timedelta
from typing import Any

from sqlalchemy import func, insert, select
from sqlalchemy.orm import Session

from pmtbench.calib.spectrum import Spectrum
from pmtbench.calib.units import DEFAULT_LOAD_OHMS, nanovolt_seconds_per, parse_unit
from pmtbench.service.store.database import upsert
from pmtbench.service.store.errors import ConflictError
from pmtbench.service.store.jobs import enqueue_run, enqueue_scan
from pmtbench.service.store.methods import tag_for_method
from pmtbench.service.store.setups import split_settings
from pmtbench.service.store.spectra import RunKind, digest_of, in_stored_unit
from pmtbench.service.store.tables import Calibration, Run, Scan, ScanState, Tube
from pmtbench.service.store.tubes import ensure_tube

_ADD_RUN = insert(Run).returning(Run.id)
_AS_GIVEN = (
    *("step", "kind", "taken_at", "hv", "led_voltage"),
    *("load_ohms", "amplifier_gain", "temperature_c"),
)
_OF_SPECTRUM = ("unit", "events", "underflow", "overflow", "edges", "counts")

# A scan as long as the default one, blanks included, is fitted after each upload without delay.
_RUNS_FITTED_AT_ONCE = 30
_WAIT_A_RUN = timedelta(seconds=0.05)  # About what a run adds to the scan's fit.
_LONGEST_WAIT = timedelta(seconds=30)  # A sender may be waiting for the gain.


@dataclass(frozen=True)
class NewRun:
    serial: str
    kind: RunKind
    taken_at: datetime
    spectrum: Spectrum
    hv: float | None = None
    led_voltage: float | None = None
    step: int | None = None
    load_ohms: float = DEFAULT_LOAD_OHMS
    amplifier_gain: float = 1.0
    settings: dict[str, Any] = field(default_factory=dict)
    temperature_c: float | None = None
    zero: float | None = None  # Where charge is zero, in the spectrum's own unit.
    pulse_summary: Mapping[str, object] | None = None

    def stored_spectrum(self) -> Spectrum:
        return in_stored_unit(self.spectrum, self.load_ohms)

    def stored_zero(self) -> float | None:
        size = nanovolt_seconds_per(parse_unit(str(self.spectrum.unit)), self.load_ohms)
        return self.zero and self.zero * (size or 1)


def add_run(session: Session, tube: Tube, scan_id: int, new: NewRun) -> int:
    """Stores the run and, in the same transaction, the job to calibrate it. Returns its id."""
    session.flush()
    spectrum = new.stored_spectrum()
    setup_id, own_settings = split_settings(session, tube.id, new.settings)
    run = {
        **{name: getattr(new, name) for name in _AS_GIVEN},
        **{name: getattr(spectrum, name) for name in _OF_SPECTRUM},
        "tube_id": tube.id,
        "scan_id": scan_id,
        "digest": digest_of(spectrum),
        "zero": new.stored_zero(),
        "pulse_summary": dict(new.pulse_summary) if new.pulse_summary else None,
        "setup_id": setup_id,
        "settings": own_settings,
    }
    run_id = session.connection().scalars(_ADD_RUN, run).one()
    if new.kind == "led":
        enqueue_run(session, tube.tag, tube.id, scan_id, run_id)
    return run_id


def upload_run(
    session: Session, new: NewRun, label: str | None, method: str | None = None
) -> tuple[Run, bool]:
    """Stores a run from another system, once. Returns it, and whether it was new.

    The tag that the tube follows analyses it, and so does one with `method`, if that is another.
    """
    tube = ensure_tube(session, new.serial)
    spectrum = new.stored_spectrum()
    run = twin = _stored_twin(session, tube, new, digest_of(spectrum), label)
    if twin and twin.tube_id != tube.id:  # An operator has moved it to another tube since.
        return twin, False
    tags = {tag_for_method(session, tube, method)} if method else set()
    if run is None:
        scan = outside_scan(session, "upload", label, new.taken_at)
        _check_unit(session, scan, tube, spectrum)
        run = session.get_one(Run, add_run(session, tube, scan.id, new))
        tags.add(tube.tag)
    else:
        tags -= set(session.scalars(select(Calibration.tag).filter_by(run_id=run.id)))
    for tag in sorted(tags):
        enqueue_scan(session, tag, tube.id, run.scan_id, _wait_for_more(session, run))
    return run, twin is None


def _check_unit(session: Session, scan: Scan, tube: Tube, spectrum: Spectrum) -> None:
    units = select(Run.unit).where(Run.scan_id == scan.id, Run.tube_id == tube.id)
    if (unit := session.scalar(units.limit(1))) not in (None, spectrum.unit):
        raise ConflictError(f"unit: scan {scan.label!r} holds runs in {unit}, not {spectrum.unit}")


def _wait_for_more(session: Session, run: Run) -> timedelta:
    """Fitting a long scan anew after each of its uploads would cost the square of their number."""
    runs = select(func.count()).where(Run.scan_id == run.scan_id, Run.tube_id == run.tube_id)
    beyond = max(session.scalars(runs).one() - _RUNS_FITTED_AT_ONCE, 0)
    return min(beyond * _WAIT_A_RUN, _LONGEST_WAIT)


def outside_scan(session: Session, source: str, label: str | None, taken_at: datetime) -> Scan:
    """The scan for a run not taken by a bench: the one with this label, or a new one."""
    times = dict.fromkeys(("due_at", "started_at", "finished_at"), taken_at)
    values = {"source": source, "state": ScanState.DONE, "label": label, **times}
    if label is None:
        scan = Scan(**values)
        session.add(scan)
        session.flush()
        return scan
    labelled = select(Scan).where(Scan.label == label).with_for_update(key_share=True)
    if session.scalar(labelled) is None:  # A refused insert would still use up an id.
        session.execute(upsert(session, Scan).values(values).on_conflict_do_nothing())
    scan = session.scalars(labelled).one()
    scan.due_at = scan.started_at = min(scan.due_at, taken_at)
    scan.finished_at = max(scan.finished_at or taken_at, taken_at)
    return scan


def _stored_twin(
    session: Session, tube: Tube, new: NewRun, digest: str, label: str | None
) -> Run | None:
    sent_for_tube = (Run.tube_id == tube.id) | (Run.moved_from_id == tube.id)
    twins = select(Run, Scan.label).join(Scan).where(sent_for_tube, Run.digest == digest)
    twins = twins.where(Run.taken_at == new.taken_at, Run.kind == new.kind)
    if new.kind == "pedestal":  # One blank may serve several scans.
        twins = twins.where(Scan.label.is_not_distinct_from(label))
    twin = session.execute(twins).first()
    if twin is None:
        return None
    run: Run = twin.Run
    if (run.hv, run.led_voltage, twin.label) != (new.hv, new.led_voltage, label):
        raise ConflictError(
            f"this histogram is already stored as run {run.id}, with hv {run.hv}, "
            f"led_voltage {run.led_voltage} and scan {twin.label!r}; runs never change"
        )
    if new.zero is not None and new.stored_zero() != run.zero:
        raise ConflictError(
            f"this histogram is already stored as run {run.id}, without this zero; runs never "
            "change, but `pmtbench refit --method peak --zero` states one for them"
        )
    return run
