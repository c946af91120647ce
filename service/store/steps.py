"""The finished steps of scans, each stored with all that it measured."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from datetime import datetime
from typing import Any

from sqlalchemy import select
from sqlalchemy.orm import Session

from pmtbench.service.store.jobs import enqueue_scan
from pmtbench.service.store.measurements import NewMeasurement, add_measurement
from pmtbench.service.store.runs import NewRun, add_run
from pmtbench.service.store.scans import ScanKey, scan_by_key
from pmtbench.service.store.tables import UNFINISHED, Run, Step, Tube
from pmtbench.service.store.tubes import ensure_tube


@dataclass(frozen=True)
class FinishedStep:
    scan_id: int
    scan_due_at: datetime
    number: int
    summary: dict[str, Any]
    runs: list[NewRun] = field(default_factory=list)
    skipped_because: str | None = None
    measurements: list[NewMeasurement] = field(default_factory=list)


def store_step(session: Session, step: FinishedStep) -> bool:
    """All of a step or none of it, and never twice. False if its scan is not in this database.

    A retake replaces the note that the step was skipped.
    """
    scan = scan_by_key(session, ScanKey(step.scan_id, step.scan_due_at), lock=True)
    if scan is None:
        return False
    row = session.get(Step, (scan.id, step.number))
    if row and not row.skipped_because:
        return True
    row = row or Step(scan_id=scan.id, number=step.number)
    row.summary, row.skipped_because = step.summary, step.skipped_because
    session.add(row)
    scan.steps_done = max(scan.steps_done, step.number)
    scan.steps_total = max(scan.steps_total, step.number)
    # Tubes are locked in the order of their serials, so that two writers cannot deadlock.
    for run in sorted(step.runs, key=lambda run: run.serial):
        tube = ensure_tube(session, run.serial)
        add_run(session, tube, scan.id, run)
        if scan.state not in UNFINISHED:  # A late step: fit the ended scan again, with it.
            enqueue_scan(session, tube.tag, tube.id, scan.id)
    for new in sorted(step.measurements, key=lambda new: new.serial):
        add_measurement(session, ensure_tube(session, new.serial), scan.id, new)
    return True


def steps_of(session: Session, scan_id: int) -> Sequence[Step]:
    return session.scalars(select(Step).filter_by(scan_id=scan_id).order_by(Step.number)).all()


def lit_tubes(session: Session, scan_id: int) -> Sequence[Tube]:
    """Those that have an LED run in the scan."""
    lit = select(Run.tube_id).filter_by(scan_id=scan_id, kind="led")
    return session.scalars(select(Tube).where(Tube.id.in_(lit))).all()
