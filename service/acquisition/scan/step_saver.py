"""Takes a finished step to the spool and the database, away from the scan's thread."""

import logging
from concurrent import futures
from dataclasses import replace

from sqlalchemy.orm import Session

from pmtbench.drivers.background import in_background
from pmtbench.service.acquisition.scan.retries import StepOutcome
from pmtbench.service.acquisition.station import Station
from pmtbench.service.acquisition.steps.itinerary import Itinerary, NextStep, StepSummary
from pmtbench.service.acquisition.steps.quick_fits import QuickFitter
from pmtbench.service.store.scans import ScanKey
from pmtbench.service.store.steps import FinishedStep, store_step

_DATABASE_PATIENCE_S = 5  # For a step that the spool could not take, before the scan is held.

log = logging.getLogger(__name__)


class StepSaver:
    """`fitter` is given if the plan has a target gain, since the next voltage needs its fits."""

    def __init__(
        self, station: Station, scan: ScanKey, itinerary: Itinerary, fitter: QuickFitter | None
    ) -> None:
        self._station = station
        self._scan = scan
        self._itinerary = itinerary
        self._fitter = fitter

    def start(self, step: NextStep, outcome: StepOutcome) -> futures.Future[str | None]:
        """The result is None once the step is on a disk. Otherwise it says why it is not."""
        return in_background(lambda: self._save(step, outcome))

    def _save(self, step: NextStep, outcome: StepOutcome) -> str | None:
        skip, runs = str(outcome.fault) if outcome.fault else None, outcome.runs
        if runs and self._station.thermometer:
            celsius = self._station.thermometer.read()
            runs = [replace(run, temperature_c=celsius) for run in runs]
        summary = StepSummary(
            hv=dict(step.hv),
            gains=self._fitter.gain_points(runs) if runs and self._fitter else {},
            is_pulse_step=step.light_level is None,
        )
        self._itinerary.note(step.number, summary, skip)
        scan, stored = self._scan, summary.model_dump()
        return self._store(
            FinishedStep(
                scan.id, scan.due_at, step.number, stored, runs, skip, outcome.measurements
            )
        )

    def _store(self, step: FinishedStep) -> str | None:
        spool, db_thread = self._station.spool, self._station.db_thread
        failure, is_stored = None, False

        def store(session: Session) -> None:
            nonlocal is_stored
            is_stored = store_step(session, step)

        def tidy() -> None:
            if is_stored:
                spool.drop(step)
            else:
                log.error("The database has lost scan %d; its step stays spooled", step.scan_id)

        try:
            spool.keep(step)
        except OSError as error:
            failure = f"the spool folder cannot be written: {error}"
        db_thread.write(store, then=tidy)
        # A nearly full database may take the step and then refuse a note of progress. Catching up
        # then fails although no write is left.
        if failure is None or db_thread.catch_up(_DATABASE_PATIENCE_S) or not db_thread.is_behind:
            return None
        return f"{db_thread.outage or 'the database is busy'}, and {failure}"
