"""Carries one scan from its next unfinished step to its end, whatever happens on the way."""

import logging
import time
from collections.abc import Sequence
from functools import partial

from sqlalchemy import select

from pmtbench.drivers.errors import InstrumentError, LinkError, SafetyError
from pmtbench.service.acquisition import control
from pmtbench.service.acquisition.ending import Ending, close_scan
from pmtbench.service.acquisition.high_voltage import HighVoltage
from pmtbench.service.acquisition.instruments import Instruments
from pmtbench.service.acquisition.journal import Journal
from pmtbench.service.acquisition.led_search import LightUnreachableError
from pmtbench.service.acquisition.measuring import StepTaker
from pmtbench.service.acquisition.ownership import BenchTakenError
from pmtbench.service.acquisition.quick_fits import QuickFitter
from pmtbench.service.acquisition.safety import make_safe, report_safety
from pmtbench.service.acquisition.schedule import window_end
from pmtbench.service.acquisition.spool import FinishedStep, store_step
from pmtbench.service.acquisition.station import Station
from pmtbench.service.acquisition.steps import NextStep, StepSummary, next_step, tunings
from pmtbench.service.config.plan import PlanConfig
from pmtbench.service.store.alarm_tables import AlarmKind
from pmtbench.service.store.runs import NewRun
from pmtbench.service.store.tables import Scan, ScanState, Step
from pmtbench.service.store.tubes import find_tube, model_for

log = logging.getLogger(__name__)


class ScanRunner:
    """Made for one call of `run`. If the process stops first, a later runner resumes the scan."""

    def __init__(self, station: Station, instruments: Instruments, scan: Scan) -> None:
        self._station = station
        self._instruments = instruments
        self._scan = scan
        self._clock = clock = station.clock
        self._plan = plan = PlanConfig.model_validate(scan.definition)
        self._tubes = tubes = station.config.tubes_of(plan)
        self._high_voltage = HighVoltage(instruments.supply, station.bench.supply, tubes, clock)
        self._journal = Journal(station.database, station.ownership, scan.id)
        self._control = control.ScanControl(
            self._journal,
            clock,
            station.stop,
            plan,
            station.bench.generator.rate_hz,
            deadline=window_end(scan),
        )
        self._started_at = scan.started_at or clock.now()
        self._dark_since = clock.monotonic() - (clock.now() - self._started_at).total_seconds()
        self._taker: StepTaker | None = None
        with station.database.read() as session:
            steps = session.scalars(select(Step).filter_by(scan_id=scan.id).order_by(Step.number))
            self._recall(steps.all())
            stored = [find_tube(session, tube.serial) for tube in tubes]
            models = {tube.serial: model_for(session, tube.id, tube.tag) for tube in stored}
        self._fitter = QuickFitter(tubes, models)
        for summary in self._done:
            self._fitter.keep_models(summary.gains)

    def run(self, abort_on_stop: bool) -> str | None:
        """Returns what could not be made safe at the end, or None."""
        try:
            ending = self._ending()
        finally:
            danger = make_safe(self._instruments, self._high_voltage)
        if danger:
            self._report_reachability(danger)
        if ending is None and abort_on_stop:
            ending = self._aborted()
        if ending is None:
            self._set_state(ScanState.PAUSED, "pmtbench was stopped; it resumes on restart.")
        else:
            note = f": {ending.message}" if ending.message else ""
            log.info("Scan %d %s%s", self._scan.id, ending.state, note)
            close = partial(close_scan, scan_id=self._scan.id, ending=ending, at=self._clock.now())
            self._journal.write(close)
        while self._journal.is_behind and not self._station.stop.is_set():
            time.sleep(0.2)
            self._journal.sync()
        return danger

    def _recall(self, steps: Sequence[Step]) -> None:
        self._done = [StepSummary.model_validate(step.summary) for step in steps]
        self._skips = [step.skipped_because for step in steps if step.skipped_because]

    def _ending(self) -> Ending | None:
        failed, done = ScanState.FAILED, len(self._done)
        if fault := next(self._station.config.plan_faults(self._plan), None):
            return Ending(failed, f"Its plan no longer fits: {fault}", AlarmKind.SCAN_FAILED)
        try:
            log.info("Scan %d (%s) starts at step %d", self._scan.id, self._scan.plan, done + 1)
            self._take_steps()
        except control.ProcessStopping:
            return None
        except control.AbortRequested:
            return self._aborted()
        except control.WindowClosed:
            return self._out_of_time()
        except SafetyError as fault:
            return Ending(failed, f"Stopped for safety. {fault}", AlarmKind.SAFETY_STOP)
        except BenchTakenError:
            raise
        except Exception as error:  # Or the same scan would be resumed into it for ever.
            log.exception("Scan %d met a fault in pmtbench itself", self._scan.id)
            return Ending(failed, f"Please report this fault: {error!r}", AlarmKind.SCAN_FAILED)
        progress = tunings(self._plan, self._tubes, self._done)
        return Ending.after_last_step(self._skips, len(self._done), progress)

    def _aborted(self) -> Ending:
        return Ending(ScanState.ABORTED, f"Aborted in step {len(self._done) + 1}.")

    def _out_of_time(self) -> Ending:
        message = (
            f"Its window of {self._plan.window_hours:g} h closed in step {len(self._done) + 1}. "
            "Check whether it was paused or pmtbench was down, or raise window_hours."
        )
        return Ending(ScanState.FAILED, message, AlarmKind.SCAN_FAILED)

    def _take_steps(self) -> None:
        self._set_state(ScanState.RUNNING)
        last_step_s = None
        while step := next_step(self._plan, self._tubes, self._done):
            self._control.begin_step(step.number, last_step_s)
            was_set_up, began = self._taker is not None, self._clock.monotonic()
            try:
                self._finish(step, self._attempt(step))
            except control.PauseRequested:
                self._pause()
            took_s = self._clock.monotonic() - began
            last_step_s = took_s if was_set_up and self._taker else None

    def _attempt(self, step: NextStep) -> list[NewRun] | Exception:
        """The step's runs, or the fault that it was given up for."""
        bench, attempt = self._station.bench, 0
        while True:
            attempt += 1
            try:
                return self._take(step)
            except SafetyError:
                raise
            except LightUnreachableError as fault:
                return fault
            except InstrumentError as fault:
                log.warning("Step %d, attempt %d: %s", step.number, attempt, fault)
                self._stand_down()
                if attempt >= bench.step_attempts:
                    return fault
                self._control.show(f"Waiting to try again after a fault of the {fault.instrument}")
                self._control.wait(attempt * bench.retry_wait_s)

    def _take(self, step: NextStep) -> list[NewRun]:
        self._control.check()
        if self._taker is None:
            self._control.show("Setting up the instruments")
            self._taker = StepTaker(
                self._instruments,
                self._high_voltage,
                self._station.bench,
                self._plan,
                self._tubes,
                self._fitter,
                self._control,
            )
            self._report_reachability(None)
        self._control.show("Setting the high voltage")
        self._high_voltage.set(step.hv, self._taker.wait)
        powered_since = self._high_voltage.switched_on_at or self._dark_since
        warm_up_s = self._plan.warm_up_s - max(self._clock.monotonic() - powered_since, 0)
        while warm_up_s > 0:
            self._control.show("Warming up", wait_s=warm_up_s)
            self._taker.wait(min(warm_up_s, 10))
            warm_up_s -= 10
        return self._taker.take(step)

    def _finish(self, step: NextStep, outcome: list[NewRun] | Exception) -> None:
        runs, skip = ([], str(outcome)) if isinstance(outcome, Exception) else (outcome, None)
        gains = self._fitter.gain_points(runs) if runs and self._plan.target_gain else {}
        summary = StepSummary(hv=dict(step.hv), gains=gains)
        self._done.append(summary)
        if skip:
            log.error("Step %d is skipped: %s", step.number, skip)
            self._skips.append(skip)
            self._stand_down()
        if isinstance(outcome, LinkError):
            self._report_reachability(skip)
        scan = self._scan
        self._store(
            FinishedStep(scan.id, scan.due_at, step.number, summary.model_dump(), runs, skip)
        )

    def _store(self, step: FinishedStep) -> None:
        spool = self._station.spool
        self._journal.write(partial(store_step, step=step), then=partial(spool.drop, step))
        if not self._journal.is_behind:
            return
        try:
            spool.keep(step)
        except OSError as error:
            cause = f"{self._journal.outage}, and the spool folder cannot be written: {error}"
            log.error("Scan %d is paused: %s", step.scan_id, cause)
            self._stand_down()
            self._control.hold(lambda: self._journal.is_behind)
            log.info("Scan %d goes on", step.scan_id)

    def _pause(self) -> None:
        log.info("Scan %d is paused", self._scan.id)
        danger = self._stand_down()
        self._high_voltage.let_go()
        self._set_state(ScanState.PAUSED, danger or "Paused by an operator, with the LED off.")
        self._control.hold(lambda: self._journal.request == "pause")
        log.info("Scan %d goes on", self._scan.id)
        self._set_state(ScanState.RUNNING)

    def _stand_down(self) -> str | None:
        """Outputs off. Whatever comes next sets the instruments up from the beginning."""
        self._taker = None
        danger = make_safe(self._instruments)
        self._instruments.scope.close()
        return danger

    def _set_state(self, state: ScanState, message: str | None = None) -> None:
        self._journal.set_scan(
            state=state, message=message, started_at=self._started_at, progress=None
        )

    def _report_reachability(self, fault: str | None) -> None:
        bench, now = self._station.bench.name, self._clock.now()
        self._journal.write(partial(report_safety, bench=bench, danger=fault, at=now))
