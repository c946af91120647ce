"""Takes one step through whatever faults it meets, and waits for instruments that are absent."""

import logging
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field

from pmtbench.drivers.errors import InstrumentError, SafetyError, SettingError
from pmtbench.service.acquisition.counts.dark_box import DarkBox
from pmtbench.service.acquisition.counts.led_search import LightUnreachableError
from pmtbench.service.acquisition.station import Station
from pmtbench.service.acquisition.steps.control import ScanControl
from pmtbench.service.acquisition.steps.gain_step import GainStep
from pmtbench.service.acquisition.steps.itinerary import NextStep
from pmtbench.service.acquisition.steps.prepared_bench import PreparedBench
from pmtbench.service.acquisition.steps.progress import ProgressBoard
from pmtbench.service.acquisition.steps.pulse_step import measure_pulses
from pmtbench.service.acquisition.steps.quick_fits import QuickFitter
from pmtbench.service.acquisition.steps.waveform_recorder import WaveformRecorder
from pmtbench.service.config.plan import PlanConfig
from pmtbench.service.config.tube import TubeConfig
from pmtbench.service.store.measurements import NewMeasurement
from pmtbench.service.store.runs import NewRun

_LOOK_FOR_LEAK_EVERY_S = 10  # While powered tubes settle. A look takes about a second.
# Bounds on `retry_wait_s` while an instrument is absent: no busy loop, and no long wait once it
# is back.
_ASK_AGAIN_S = (1, 15)

log = logging.getLogger(__name__)


@dataclass(frozen=True)
class StepOutcome:
    """What a step measured, or the fault that it was given up for."""

    runs: list[NewRun] = field(default_factory=list)
    measurements: list[NewMeasurement] = field(default_factory=list)
    fault: Exception | None = None


class StepTaker:
    def __init__(
        self,
        station: Station,
        plan: PlanConfig,
        tubes: Sequence[TubeConfig],
        fitter: QuickFitter,
        control: ScanControl,
        board: ProgressBoard,
        running_for_s: float,
    ) -> None:
        self._station, self._power, self._clock = station, station.power, station.clock
        self._plan, self._tubes, self._fitter = plan, tubes, fitter
        self._control, self._board = control, board
        self._scan_began = self._clock.monotonic() - running_for_s
        self._settled_at = 0.0
        self._dark_box = DarkBox(tubes, station.instruments.last_waveforms)
        self._prepared: PreparedBench | None = None
        self.absence: str | None = None  # Which instrument is waited for, and why.

    @property
    def is_set_up(self) -> bool:
        return self._prepared is not None

    def stand_down(self, fault: Exception | None = None) -> None:
        """Whatever comes next sets the instruments up from the beginning."""
        self._prepared = None
        self._power.stand_down(fault)
        self._station.instruments.digitiser.close()

    def take(self, step: NextStep) -> StepOutcome:
        """An attempt counts only if the instruments were there for it."""
        bench, attempt = self._station.bench, 1
        while True:
            try:
                return self._attempt(step)
            except SafetyError:
                raise
            except LightUnreachableError as fault:
                if step.light_level is None:  # The digitiser may be left set up for waveforms.
                    self.stand_down()
                return StepOutcome(fault=fault)
            except InstrumentError as fault:
                self.stand_down(fault)
                self._control.check()
                log.warning("Step %d, attempt %d: %s", step.number, attempt, fault)
                self._board.show(f"Waiting to try again after a fault of the {fault.instrument}")
                was_absent = self._find_absence() is not None
                if was_absent or attempt < bench.step_attempts:
                    with self.between_attempts():
                        self._control.wait(attempt * bench.retry_wait_s)
                if was_absent:
                    self._await_instruments()
                elif (attempt := attempt + 1) > bench.step_attempts:
                    return StepOutcome(fault=fault)

    def _attempt(self, step: NextStep) -> StepOutcome:
        self._control.check()
        if self._prepared is None:
            self._board.show("Setting up the instruments")
            self._prepared = PreparedBench(
                self._station, self._tubes, self._control, self._board, self._dark_box
            )
            self._note_absence(None)
            self._ramp(self._prepared, step)
            # Only after the ramp's look for a leak: a flood of light would run off a narrow range.
            self._prepared.fit_ranges()
        else:
            self._ramp(self._prepared, step)
        self._settle_and_warm_up(self._prepared)
        self._board.show("Calibrating the scope")
        self._prepared.calibrate()
        if step.light_level is None:
            return StepOutcome(measurements=self._take_pulse_step(self._prepared, step))
        return StepOutcome(
            GainStep(self._prepared, self._plan, self._fitter).take(step, step.light_level)
        )

    def _take_pulse_step(self, bench: PreparedBench, step: NextStep) -> list[NewMeasurement]:
        if (digitiser := bench.instruments.waveforms) is None:
            raise SettingError("scope", "it gives no waveforms", "Empty the plan's measure list.")
        recorder = WaveformRecorder(bench, digitiser, step)
        measurements = measure_pulses(recorder, self._plan, self._tubes)
        recorder.restore()  # It also looks for a leak, which would have spoilt the counts.
        self._power.verify_voltages()
        return measurements

    def _ramp(self, bench: PreparedBench, step: NextStep) -> None:
        self._board.show("Setting the high voltage")
        if self._power.set_voltages(step.hv, self._control.wait):
            self._settled_at = self._clock.monotonic() + self._station.bench.supply.settle_s
            bench.look_for_leak()

    def _settle_and_warm_up(self, bench: PreparedBench) -> None:
        powered_since = max(self._power.switched_on_at or self._scan_began, self._scan_began)
        warm_at = min(powered_since, self._clock.monotonic()) + self._plan.warm_up_s
        while (left_s := max(self._settled_at, warm_at) - self._clock.monotonic()) > 0.01:
            is_warming = warm_at > self._settled_at
            self._board.show("Warming up" if is_warming else "Letting it settle", wait_s=left_s)
            self._control.wait(min(left_s, _LOOK_FOR_LEAK_EVERY_S))
            if left_s > _LOOK_FOR_LEAK_EVERY_S:  # After the last wait, `calibrate` looks.
                bench.look_for_leak()

    @contextmanager
    def between_attempts(self) -> Iterator[None]:
        """Surrounds a wait in which no data are taken.

        A fault in it ends the wait and stands the bench down, as the tubes cannot be watched.
        """
        try:
            yield
        except SafetyError:
            raise
        except InstrumentError as fault:
            log.warning("Between two steps: %s", fault)
            self.stand_down()

    def _await_instruments(self) -> None:
        """Waits with the bench stood down, until all answer or the scan is interrupted."""
        pause_s = min(max(self._station.bench.retry_wait_s, _ASK_AGAIN_S[0]), _ASK_AGAIN_S[1])
        while fault := self._find_absence():
            if self.absence is None:
                log.error("The scan waits for its %s: %s", fault.instrument, fault)
                self.stand_down()
                self._note_absence(str(fault))
            self._board.show(f"Waiting for the {fault.instrument} to answer")
            self._control.wait(pause_s)

    def _find_absence(self) -> InstrumentError | None:
        try:
            self._station.identify()
        except InstrumentError as fault:
            return fault
        return None

    def _note_absence(self, absence: str | None) -> None:
        self.absence = absence
        self._station.safety.report_absence(absence)
