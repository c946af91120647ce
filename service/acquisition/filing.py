"""Takes a finished step to the spool and the database, away from the scan's thread."""

import logging
from concurrent import futures
from dataclasses import replace

from sqlalchemy.orm import Session

from pmtbench.service.acquisition.attempts import StepOutcome
from pmtbench.service.acquisition.errand import start_errand
from pmtbench.service.acquisition.quick_fits import QuickFitter
from pmtbench.service.acquisition.station import Station
from pmtbench.service.acquisition.steps import Itinerary, NextStep, StepSummary
from pmtbench.service.store.scans import ScanKey
from pmtbench.service.store.steps import FinishedStep, store_step

_DATABASE_PATIENCE_S = 5  # For a step that the spool could not take, before the scan is held.

log = logging.getLogger(__name__)


class StepFiler:
    """`fitter` is given if the plan tunes."""

    def __init__(
        self, station: Station, scan: ScanKey, itinerary: Itinerary, fitter: QuickFitter | None
    ) -> None:
        self._station = station
        self._scan = scan
        self._itinerary = itinerary
        self._fitter = fitter

    def start(self, step: NextStep, outcome: StepOutcome) -> futures.Future[str | None]:
        """Its result says why the step is in memory alone, or is None."""
        return start_errand(lambda: self._file(step, outcome))

    def _file(self, step: NextStep, outcome: StepOutcome) -> str | None:
        skip, runs = str(outcome.fault) if outcome.fault else None, outcome.runs
        if runs and self._station.thermometer:
            celsius = self._station.thermometer.read()
            runs = [replace(run, temperature_c=celsius) for run in runs]
        summary = StepSummary(
            hv=dict(step.hv),
            gains=self._fitter.gain_points(runs) if runs and self._fitter else {},
            is_pulse_step=step.light is None,
        )
        self._itinerary.note(step.number, summary, skip)
        scan, stored = self._scan, summary.model_dump()
        return self._store(
            FinishedStep(
                scan.id, scan.due_at, step.number, stored, runs, skip, outcome.measurements
            )
        )

    def _store(self, step: FinishedStep) -> str | None:
        spool, clerk = self._station.spool, self._station.clerk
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
        clerk.write(store, then=tidy)
        # A nearly full database may take the step, and then refuse a note of progress.
        if failure is None or clerk.catch_up(_DATABASE_PATIENCE_S) or not clerk.is_behind:
            return None
        return f"{clerk.outage or 'the database is busy'}, and {failure}"
