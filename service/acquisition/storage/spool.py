"""Finished steps on their way to the database, kept on disk until it has taken them."""

import json
import logging
from contextlib import suppress
from dataclasses import fields, is_dataclass
from datetime import datetime
from pathlib import Path
from typing import Any

from pydantic import BaseModel

from pmtbench.calib.spectrum import Spectrum
from pmtbench.service.acquisition.storage.durable_files import write_durably
from pmtbench.service.alarms.lifecycle import raise_alarm
from pmtbench.service.store.alarm_tables import AlarmKind, Severity
from pmtbench.service.store.database import Database
from pmtbench.service.store.errors import StoreUnavailableError
from pmtbench.service.store.measurements import NewMeasurement
from pmtbench.service.store.runs import NewRun
from pmtbench.service.store.steps import FinishedStep, store_step

log = logging.getLogger(__name__)


class Spool:
    def __init__(self, folder: Path, bench: str) -> None:
        self._folder = folder
        self._bench = bench

    def keep(self, step: FinishedStep) -> None:
        """Raises OSError if the disk cannot take it."""
        write_durably(self._path(step), json.dumps(step, default=_encode))

    def drop(self, step: FinishedStep) -> None:
        with suppress(OSError):  # A file that is left is recognised at the next start.
            self._path(step).unlink()

    def replay(self, database: Database, now: datetime) -> None:
        """Stores what an earlier process left. A damaged file is set aside, with an alarm."""
        for path in sorted(self._folder.glob("scan-*.json")):
            try:
                step = _decode(json.loads(path.read_text(encoding="utf-8")))
                with database.write() as session:
                    is_stored = store_step(session, step)
            except StoreUnavailableError:
                raise
            except FileNotFoundError:  # Of another bench that shares the folder, and stored by now.
                continue
            except Exception as error:  # Damage can take any form, in the file or in its values.
                self._set_aside(path, error, database, now)
                continue
            if is_stored:
                log.info("Stored step %d of scan %d from the spool", step.number, step.scan_id)
                self.drop(step)
            else:
                log.warning("%s belongs to a scan in another database, and is left there", path)

    def _set_aside(self, path: Path, error: Exception, database: Database, now: datetime) -> None:
        aside, kind = path.with_suffix(".damaged"), AlarmKind.SCAN_FAILED
        message = (
            f"The spool file {path} is damaged, and was renamed to {aside.name}. Its step is lost, "
            f"and is taken again if its scan's window is still open. Check the disk. ({error!r})"
        )
        with database.write() as session:
            raise_alarm(
                session, kind, Severity.WARNING, message, now, bench=self._bench, cause=path.name
            )
        with suppress(OSError):
            path.replace(aside)

    def _path(self, step: FinishedStep) -> Path:
        due, skip = f"{step.scan_due_at:%Y%m%dT%H%M%S}", "-skipped" if step.skipped_because else ""
        return self._folder / f"scan-{step.scan_id}-{due}-step-{step.number:05}{skip}.json"


def _encode(value: Any) -> object:
    if isinstance(value, datetime):
        return value.isoformat()
    if isinstance(value, BaseModel):
        return value.model_dump(mode="json")
    if is_dataclass(value):
        return {field.name: getattr(value, field.name) for field in fields(value) if field.init}
    return value.tolist()


def _decode(step: dict[str, Any]) -> FinishedStep:
    for run in step["runs"]:
        run["taken_at"] = datetime.fromisoformat(run["taken_at"])
        run["spectrum"] = Spectrum(**run["spectrum"])
    step["runs"] = [NewRun(**run) for run in step["runs"]]
    step["measurements"] = [NewMeasurement(**each) for each in step.get("measurements", ())]
    step["scan_due_at"] = datetime.fromisoformat(step["scan_due_at"])
    return FinishedStep(**step)
