"""Finished steps on their way to the database, kept on disk while it cannot take them."""

import json
import logging
import os
from dataclasses import dataclass, fields
from datetime import datetime
from pathlib import Path
from typing import Any

from sqlalchemy import select
from sqlalchemy.orm import Session

from pmtbench.calib.spectrum import Spectrum
from pmtbench.service.store.database import Database
from pmtbench.service.store.jobs import enqueue_scan
from pmtbench.service.store.runs import NewRun, add_run
from pmtbench.service.store.tables import UNFINISHED, Scan, Step
from pmtbench.service.store.tubes import ensure_tube

log = logging.getLogger(__name__)


@dataclass(frozen=True)
class FinishedStep:
    scan_id: int
    scan_due_at: datetime  # With the id, it tells this scan from one in another database.
    number: int
    summary: dict[str, Any]
    runs: list[NewRun]
    skipped_because: str | None = None


def store_step(session: Session, step: FinishedStep) -> bool:
    """All of a step or none of it, and never twice. False if its scan is not in this database."""
    scan = session.scalar(
        select(Scan)
        .filter_by(id=step.scan_id, due_at=step.scan_due_at)
        .with_for_update(key_share=True)
    )
    if scan is None:
        return False
    if session.get(Step, (scan.id, step.number)) is not None:
        return True
    session.add(
        Step(
            scan_id=scan.id,
            number=step.number,
            summary=step.summary,
            skipped_because=step.skipped_because,
        )
    )
    scan.steps_done = max(scan.steps_done, step.number)
    scan.steps_total = max(scan.steps_total, step.number)
    for run in sorted(step.runs, key=lambda run: run.serial):  # One order of locks everywhere.
        tube = ensure_tube(session, run.serial)
        add_run(session, tube, scan.id, run)
        if scan.state not in UNFINISHED:
            enqueue_scan(session, tube.tag, tube.id, scan.id)
    return True


class Spool:
    def __init__(self, folder: Path) -> None:
        self._folder = folder

    def keep(self, step: FinishedStep) -> None:
        """Raises OSError if the disk cannot take it either."""
        self._folder.mkdir(parents=True, exist_ok=True)
        partial = self._path(step).with_suffix(".partial")
        try:
            with partial.open("w", encoding="utf-8") as file:
                json.dump(step, file, default=_encode)
                file.flush()
                os.fsync(file.fileno())
            partial.replace(self._path(step))
        finally:
            partial.unlink(missing_ok=True)

    def drop(self, step: FinishedStep) -> None:
        if self._path(step).exists():
            self._path(step).unlink(missing_ok=True)

    def replay(self, database: Database) -> None:
        """Stores what an earlier process left. A file that cannot be stored is left alone."""
        for path in sorted(self._folder.glob("scan-*.json")):
            try:
                step = _decode(json.loads(path.read_text(encoding="utf-8")))
            except (OSError, ValueError, KeyError, TypeError) as error:
                log.error("Cannot read the kept step %s: %r", path, error)
                continue
            with database.write() as session:
                is_stored = store_step(session, step)
            if is_stored:
                log.info("Stored step %d of scan %d from the spool", step.number, step.scan_id)
                path.unlink(missing_ok=True)
            else:
                log.warning("%s belongs to a scan in another database", path)

    def _path(self, step: FinishedStep) -> Path:
        due = f"{step.scan_due_at:%Y%m%dT%H%M%S}"
        return self._folder / f"scan-{step.scan_id}-{due}-step-{step.number:05}.json"


def _encode(value: Any) -> object:
    if isinstance(value, datetime):
        return value.isoformat()
    if isinstance(value, FinishedStep | NewRun | Spectrum):
        return {field.name: getattr(value, field.name) for field in fields(value)}
    return value.tolist()


def _decode(step: dict[str, Any]) -> FinishedStep:
    for run in step["runs"]:
        run["taken_at"] = datetime.fromisoformat(run["taken_at"])
        run["spectrum"] = Spectrum(**run["spectrum"])
    step["runs"] = [NewRun(**run) for run in step["runs"]]
    step["scan_due_at"] = datetime.fromisoformat(step["scan_due_at"])
    return FinishedStep(**step)
