"""`[plans.NAME]`: what to measure, and when."""

from datetime import datetime
from typing import Annotated, Self

from pydantic import AfterValidator, Field, model_validator

from pmtbench.service.config.schedule import Cron, ZoneName, next_time
from pmtbench.service.config.section import HighVolts, Section, TargetGain
from pmtbench.service.quantities import check_measure

_LONGEST_LIST = 100  # Of light levels or voltages: at minutes each, more than a night holds.
# 15 even steps, which the template spells out.
DEFAULT_MU = [round(0.57 + step * (3.07 - 0.57) / 14, 2) for step in range(15)]

_LENGTH = Field(min_length=1, max_length=_LONGEST_LIST)
_Volts = Annotated[list[Annotated[float, Field(gt=0)]], _LENGTH]
# A fit needs both lit and empty triggers: 5 % are lit at the lower limit, 0.7 % empty at the upper.
_Mu = Annotated[list[Annotated[float, Field(ge=0.05, le=5)]], _LENGTH]


class PlanConfig(Section):
    schedule: Cron | None = None
    timezone: ZoneName = "UTC"
    window_hours: float = Field(default=8, gt=0, le=24 * 14)
    warm_up_s: float = Field(default=0, ge=0)
    tubes: Annotated[list[str], Field(min_length=1)] | None = None
    mu: _Mu | None = None
    led_volts: _Volts | None = None
    pedestal_events: int = Field(default=10_000, ge=1000, le=10_000_000)
    led_events: int = Field(default=250_000, ge=1000, le=100_000_000)
    precision_percent: float | None = Field(default=None, gt=0, le=10)
    hv: Annotated[list[HighVolts], _LENGTH] | None = None
    target_gain: TargetGain | None = None
    measure: Annotated[list[str], AfterValidator(check_measure)] = Field(default=[])
    measure_percent: float = Field(default=2, gt=0, le=50)
    measure_seconds: float = Field(default=160, ge=10, le=86400)

    @property
    def light_levels(self) -> list[float]:
        """LED volts if the plan gives them, or else target values of mu."""
        return self.led_volts or self.mu or DEFAULT_MU

    @property
    def steps_voltage(self) -> bool:
        return self.hv is not None or self.target_gain is not None

    @property
    def planned_steps(self) -> int:
        """Tuning counts as one round of the light levels, but may take more. `measure` adds one."""
        voltages = len(self.hv) if self.hv else 1
        rounds = voltages + (self.target_gain is not None)
        return len(self.light_levels) * rounds + bool(self.measure)

    def due_after(self, moment: datetime) -> datetime | None:
        return next_time(self.schedule, self.timezone, moment)

    @model_validator(mode="after")
    def _is_consistent(self) -> Self:
        if self.mu and self.led_volts:
            raise ValueError("give the steps as mu or as led_volts, not both")
        if self.warm_up_s >= self.window_hours * 3600:
            raise ValueError("warm_up_s takes up all of window_hours")
        return self
