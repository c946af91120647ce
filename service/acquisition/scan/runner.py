"""Carries one scan from its next unfinished step to its end, whatever happens on the way."""

import logging
from collections import Counter
from concurrent import futures
from functools import partial

from sqlalchemy.orm import Session

from pmtbench.drivers.errors import SafetyError, SettingError
from pmtbench.service.acquisition.counts.led_search import LightUnreachableError
from pmtbench.service.acquisition.ownership import BenchTakenError
from pmtbench.service.acquisition.scan.ending import Ending, close_scan, window_end
from pmtbench.service.acquisition.scan.retries import StepTaker
from pmtbench.service.acquisition.scan.step_saver import StepSaver
from pmtbench.service.acquisition.station import Station
from pmtbench.service.acquisition.steps import control
from pmtbench.service.acquisition.steps.itinerary import Itinerary, NextStep
from pmtbench.service.acquisition.steps.progress import ProgressBoard
from pmtbench.service.acquisition.steps.quick_fits import QuickFitter
from pmtbench.service.config.plan import PlanConfig
from pmtbench.service.store.alarm_tables import AlarmKind
from pmtbench.service.store.scans import ScanKey, set_scan_state, unfinished_scan
from pmtbench.service.store.steps import steps_of
from pmtbench.service.store.tables import Scan, ScanState
from pmtbench.service.store.tubes import find_tube, model_for

# A refused setting or a dim LED seldom mends itself, so its step is given up after two passes.
# A step with any other fault is retaken until the window closes.
_PASSES_FOR_LASTING_FAULTS = 2
_LONGEST_REST_S = 1800  # Between passes: the most of a night that is lost after a fault has gone.
_SAVING_PATIENCE_S = 60  # Saving a step may include a fit, and a worker's fit gets as long.

log = logging.getLogger(__name__)


class ScanRunner:
    """Made for one call of `run`. If the process stops first, a later runner resumes the scan.

    Only making it reads the database; `run` stores everything through the database thread.
    """

    def __init__(self, station: Station, session: Session, scan: Scan) -> None:
        self._station, self._power, self._db_thread = station, station.power, station.db_thread
        self._clock = clock = station.clock
        self._scan, self._key = scan, ScanKey.of(scan)
        self._plan = plan = PlanConfig.model_validate(scan.definition)
        self.tubes = tubes = station.config.tubes_of(plan)
        self._itinerary = Itinerary(plan, tubes, steps_of(session, scan.id))
        stored = [find_tube(session, tube.serial) for tube in tubes]
        models = {tube.serial: model_for(session, tube.id, tube.tag) for tube in stored}
        fitter = QuickFitter(tubes, models)
        for summary in self._itinerary.finished.values():
            fitter.keep_models(summary.gains)
        self._control = control.ScanControl(
            self._power, self._db_thread, clock, station.stop, deadline=window_end(scan)
        )
        self._board = ProgressBoard(
            self._db_thread.show, clock, plan, station.bench.generator.rate_hz
        )
        running_for_s = (clock.now() - (scan.started_at or clock.now())).total_seconds()
        self._taker = StepTaker(
            station, plan, tubes, fitter, self._control, self._board, running_for_s
        )
        self._saver = StepSaver(
            station, self._key, self._itinerary, fitter if plan.target_gain else None
        )
        self._saving: futures.Future[str | None] | None = None
        self._times_skipped: Counter[int] = Counter()
        self._given_up: set[int] = set()
        self._rests = 0
        self._last_step_s: float | None = None

    def run(self, abort_on_stop: bool) -> None:
        self._db_thread.follow(self._key, self._scan.request)
        try:
            ending = self._ending()
        finally:
            self._taker.stand_down()
        if self._saving:
            futures.wait([self._saving], _SAVING_PATIENCE_S)
        if stop := self._power.record.stop:
            ending = Ending(ScanState.FAILED, stop.message)
        elif ending is None and abort_on_stop:
            ending = self._aborted()
        if ending is None:
            self._set_state(ScanState.PAUSED, "pmtbench was stopped; it resumes on restart.")
        else:
            self._power.let_go()
            note = f": {ending.message}" if ending.message else ""
            log.info("Scan %d %s%s", self._scan.id, ending.state, note)
            self._db_thread.write(
                partial(close_scan, key=self._key, ending=ending, at=self._clock.now())
            )
        self._db_thread.follow(None)

    def _ending(self) -> Ending | None:
        """None if the scan is to resume, or has been stopped for safety."""
        failed, first = ScanState.FAILED, self._itinerary.next_number
        if misfit := next(self._station.config.plan_faults(self._plan), None):
            return Ending(failed, f"Its plan no longer fits: {misfit}", AlarmKind.SCAN_FAILED)
        try:
            log.info("Scan %d (%s) starts at step %d", self._scan.id, self._scan.plan, first)
            self._take_steps()
        except control.ProcessStopping:
            return None
        except control.AbortRequested:
            return self._aborted()
        except control.WindowClosed:
            if self._itinerary.next_new():
                return self._out_of_time()
        except SafetyError as fault:
            self._taker.stand_down(fault)
            return None
        except BenchTakenError:
            raise
        except Exception as error:  # Left unfinished, the scan would meet it again at each start.
            log.exception("Scan %d met a fault in pmtbench itself", self._scan.id)
            return Ending(failed, f"Please report this fault: {error!r}", AlarmKind.SCAN_FAILED)
        itinerary = self._itinerary
        skips = list(itinerary.skips.values())
        return Ending.after_last_step(skips, len(itinerary.finished), itinerary.tunings())

    def _aborted(self) -> Ending:
        return Ending(ScanState.ABORTED, f"Aborted in step {self._itinerary.next_number}.")

    def _out_of_time(self) -> Ending:
        advice = "Check whether it was paused or pmtbench was down, or raise window_hours."
        cause = self._taker.absence or next(reversed(self._itinerary.skips.values()), advice)
        hours, step = self._plan.window_hours, self._itinerary.next_number
        message = f"Its window of {hours:g} h closed in step {step}. {cause}"
        return Ending(ScanState.FAILED, message, AlarmKind.SCAN_FAILED)

    def _take_steps(self) -> None:
        while True:
            try:
                self._await_saving()
                if (step := self._itinerary.next_new() or self._next_retake()) is None:
                    return
                self._take(step)
            except control.PauseRequested:
                self._pause()

    def _take(self, step: NextStep) -> None:
        steps_done = len(self._itinerary.finished) - (step.number in self._itinerary.finished)
        self._board.begin_step(step.number, steps_done, self._last_step_s)
        was_set_up, began = self._taker.is_set_up, self._clock.monotonic()
        outcome = self._taker.take(step)
        is_typical = was_set_up and not outcome.fault
        self._last_step_s = self._clock.monotonic() - began if is_typical else None
        if outcome.fault:
            log.error("Step %d is skipped for now: %s", step.number, outcome.fault)
            self._times_skipped[step.number] += 1
            is_lasting = isinstance(outcome.fault, SettingError | LightUnreachableError)
            if is_lasting and self._times_skipped[step.number] >= _PASSES_FOR_LASTING_FAULTS:
                self._given_up.add(step.number)
        self._saving = self._saver.start(step, outcome)

    def _next_retake(self) -> NextStep | None:
        """The step skipped least often. Each further pass over them waits twice as long."""
        waiting = sorted(self._itinerary.skips.keys() - self._given_up)
        if not waiting:
            return None
        number = min(waiting, key=self._times_skipped.__getitem__)
        if self._times_skipped[number] > self._rests + 1:  # The first retake follows at once.
            self._rests += 1
            rest_s = max(self._station.bench.retry_wait_s, 1) * 2.0 ** min(self._rests + 1, 20)
            self._taker.stand_down()
            self._board.show("Waiting to retake the skipped steps")
            self._control.wait(min(rest_s, _LONGEST_REST_S))
        return self._itinerary.retake_of(number)

    def _await_saving(self) -> None:
        """Holds the scan while its last step is in memory alone, so a crash costs only that one."""
        while self._saving and not self._saving.done():
            with self._taker.between_attempts():
                self._control.outcome_of(self._saving)
        if self._saving and (cause := self._saving.result()):
            log.error("Scan %d is paused: %s", self._scan.id, cause)
            self._taker.stand_down()
            with self._station.safety.scan_held():
                self._control.hold(lambda: self._db_thread.is_behind)
            log.info("Scan %d goes on", self._scan.id)
        self._saving = None

    def _pause(self) -> None:
        log.info("Scan %d is paused", self._scan.id)
        self._taker.stand_down()
        self._power.let_go()
        self._set_state(ScanState.PAUSED, self._power.danger or "Paused by an operator.")
        self._control.hold(lambda: self._db_thread.request == "pause")
        log.info("Scan %d goes on", self._scan.id)
        self._set_state(ScanState.RUNNING)

    def _set_state(self, state: ScanState, message: str | None = None) -> None:
        now = self._clock.now()

        def move(session: Session) -> None:
            if scan := unfinished_scan(session, self._key, lock=True):
                set_scan_state(scan, state, message, now)

        self._db_thread.show(None)
        self._db_thread.write(move)
