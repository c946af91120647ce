"""Which step comes next. It follows from the plan and the finished steps, so a scan can resume."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from itertools import count

from pydantic import BaseModel

from pmtbench.service.acquisition.steps.tuning import MOST_ROUNDS, GainPoint, Tuning, tune
from pmtbench.service.config.plan import PlanConfig
from pmtbench.service.config.tube import TubeConfig
from pmtbench.service.store.tables import Step


@dataclass(frozen=True)
class NextStep:
    number: int
    light_level: float | None  # LED volts or mu, as the plan has it. None for the pulse step.
    hv: Mapping[str, float | None]


class StepSummary(BaseModel):
    """Stored with each step. `gains` is filled only by plans that tune."""

    gains: dict[str, GainPoint] = {}
    hv: dict[str, float | None] = {}
    is_pulse_step: bool = False


class Itinerary:
    """Rounds of every light level at one high voltage each, then the plan's `measure` list."""

    def __init__(
        self, plan: PlanConfig, tubes: Sequence[TubeConfig], stored: Iterable[Step] = ()
    ) -> None:
        self._plan = plan
        self._tubes = tubes
        self.finished: dict[int, StepSummary] = {}
        self.skips: dict[int, str] = {}  # The cause by step number, the latest last.
        for step in stored:
            self.note(step.number, StepSummary.model_validate(step.summary), step.skipped_because)

    def note(self, number: int, summary: StepSummary, skipped_because: str | None) -> None:
        self.finished[number] = summary
        self.skips.pop(number, None)
        if skipped_because:
            self.skips[number] = skipped_because

    @property
    def next_number(self) -> int:
        """A step that was lost with its spool file leaves a gap, which is filled first."""
        return next(number for number in count(1) if number not in self.finished)

    def next_new(self) -> NextStep | None:
        number = self.next_number
        if voltages := self._voltages_of(number):
            return NextStep(number, self._light_of(number), voltages)
        if self._plan.measure and not any(each.is_pulse_step for each in self.finished.values()):
            tuned = {serial: each.volts for serial, each in self.tunings().items()}
            operating = {tube.serial: tuned.get(tube.serial, tube.hv) for tube in self._tubes}
            return NextStep(number, None, operating)
        return None

    def retake_of(self, number: int) -> NextStep:
        summary = self.finished[number]
        hv = {tube.serial: summary.hv.get(tube.serial, tube.hv) for tube in self._tubes}
        return NextStep(number, None if summary.is_pulse_step else self._light_of(number), hv)

    def tunings(self) -> dict[str, Tuning]:
        """How far each tube has come towards the plan's target gain, if it has one."""
        if (target := self._plan.target_gain) is None:
            return {}
        gains = [self.finished[number].gains for number in sorted(self.finished)]
        return {
            tube.serial: tune(tube, target, [at[tube.serial] for at in gains if tube.serial in at])
            for tube in self._tubes
        }

    def _place_of(self, number: int) -> tuple[int, int]:
        """The round and the light level of a gain step, both from 0."""
        pulse_steps = sum(each.is_pulse_step for at, each in self.finished.items() if at < number)
        return divmod(number - 1 - pulse_steps, len(self._plan.light_levels))

    def _light_of(self, number: int) -> float:
        return self._plan.light_levels[self._place_of(number)[1]]

    def _voltages_of(self, number: int) -> Mapping[str, float | None] | None:
        """Those of its round: a listed voltage, then tuned ones. None after the last round."""
        index, level = self._place_of(number)
        if level and self.finished[number - 1].hv.keys() >= {tube.serial for tube in self._tubes}:
            return self.finished[number - 1].hv
        listed: Sequence[float | None] = self._plan.hv or (None,)
        if index < len(listed):
            return {tube.serial: listed[index] or tube.hv for tube in self._tubes}
        progress = self.tunings()
        if index >= len(listed) + MOST_ROUNDS or all(each.is_final for each in progress.values()):
            return None
        return {serial: tuning.volts for serial, tuning in progress.items()}
