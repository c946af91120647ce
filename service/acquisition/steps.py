"""Which step comes next. It follows from the plan and the finished steps, so a scan can resume."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

from pydantic import BaseModel

from pmtbench.service.acquisition.tuning import MOST_ROUNDS, GainPoint, Tuning, tune
from pmtbench.service.config.plan import PlanConfig
from pmtbench.service.config.tube import TubeConfig


@dataclass(frozen=True)
class NextStep:
    number: int
    light: float  # LED volts or target mu, whichever the plan gives.
    hv: Mapping[str, float | None]


class StepSummary(BaseModel):
    """Stored with each step. `gains` is filled only by plans that tune."""

    gains: dict[str, GainPoint] = {}
    hv: dict[str, float | None] = {}


def next_step(
    plan: PlanConfig, tubes: Sequence[TubeConfig], done: Sequence[StepSummary]
) -> NextStep | None:
    """A round takes every light level at one high voltage for each tube."""
    levels = plan.light_levels
    rounds_done, level = divmod(len(done), len(levels))
    if level and done[-1].hv.keys() >= {tube.serial for tube in tubes}:
        return NextStep(len(done) + 1, levels[level], done[-1].hv)
    voltages = _voltages_of_round(plan, tubes, done, rounds_done)
    return NextStep(len(done) + 1, levels[level], voltages) if voltages else None


def tunings(
    plan: PlanConfig, tubes: Sequence[TubeConfig], done: Sequence[StepSummary]
) -> dict[str, Tuning]:
    """How far each tube has come towards the plan's target gain, if it has one."""
    if plan.target_gain is None:
        return {}
    return {
        tube.serial: tune(
            tube,
            plan.target_gain,
            [step.gains[tube.serial] for step in done if tube.serial in step.gains],
        )
        for tube in tubes
    }


def _voltages_of_round(
    plan: PlanConfig, tubes: Sequence[TubeConfig], done: Sequence[StepSummary], index: int
) -> dict[str, float | None] | None:
    listed: Sequence[float | None] = plan.hv or (None,)
    if index < len(listed):
        return {tube.serial: listed[index] or tube.hv for tube in tubes}
    progress = tunings(plan, tubes, done)
    if index >= len(listed) + MOST_ROUNDS or all(each.is_final for each in progress.values()):
        return None
    return {serial: tuning.volts for serial, tuning in progress.items()}
