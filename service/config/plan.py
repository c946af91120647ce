"""`[plans.NAME]`: what to measure, and when."""

from datetime import UTC, datetime
from typing import Annotated, Self
from zoneinfo import ZoneInfo, ZoneInfoNotFoundError

from cronsim import CronSim, CronSimError
from pydantic import AfterValidator, Field, field_validator, model_validator

from pmtbench.service.config.section import HighVolts, Section
from pmtbench.service.quantities import check_measure

MAX_POINTS = 100
DEFAULT_MU = [round(0.57 + point * (3.07 - 0.57) / 14, 2) for point in range(15)]

_Volts = Annotated[list[Annotated[float, Field(gt=0)]], Field(min_length=1, max_length=MAX_POINTS)]
_Mu = Annotated[
    list[Annotated[float, Field(ge=0.05, le=5)]], Field(min_length=1, max_length=MAX_POINTS)
]


class PlanConfig(Section):
    schedule: str | None = None
    timezone: str = "UTC"
    window_hours: float = Field(default=8, gt=0, le=24 * 14)
    warm_up_s: float = Field(default=0, ge=0)
    tubes: Annotated[list[str], Field(min_length=1)] | None = None
    mu: _Mu | None = None
    led_volts: _Volts | None = None
    pedestal_events: int = Field(default=10_000, ge=1000, le=10_000_000)
    led_events: int = Field(default=250_000, ge=1000, le=100_000_000)
    precision_percent: float | None = Field(default=None, gt=0, le=10)
    hv: Annotated[list[HighVolts], Field(min_length=1, max_length=MAX_POINTS)] | None = None
    target_gain: float | None = Field(default=None, ge=1e4, le=1e10)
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
        """Tuning is counted as one round, to verify; it may need more. `measure` is one step."""
        voltages = len(self.hv) if self.hv else 1
        rounds = voltages + (self.target_gain is not None)
        return len(self.light_levels) * rounds + bool(self.measure)

    def due_after(self, moment: datetime) -> datetime | None:
        if self.schedule is None:
            return None
        times = CronSim(self.schedule, moment.astimezone(ZoneInfo(self.timezone)))
        # In the repeated hour of autumn, the first local time found can lie in the past.
        return next((due for local in times if (due := local.astimezone(UTC)) > moment), None)

    @field_validator("schedule")
    @classmethod
    def _schedule_parses(cls, schedule: str | None) -> str | None:
        try:
            if schedule is not None:
                CronSim(schedule, datetime.now(UTC))
        except CronSimError as error:
            raise ValueError(f'{error}; "0 22 * * *" means every day at 22:00') from None
        return schedule

    @field_validator("timezone")
    @classmethod
    def _timezone_exists(cls, timezone: str) -> str:
        try:
            ZoneInfo(timezone)
        except (ZoneInfoNotFoundError, ValueError, OSError):
            raise ValueError(f'unknown time zone {timezone!r}; write it as "Europe/Rome"') from None
        return timezone

    @model_validator(mode="after")
    def _is_consistent(self) -> Self:
        if self.mu and self.led_volts:
            raise ValueError("give the steps as mu or as led_volts, not both")
        if self.warm_up_s >= self.window_hours * 3600:
            raise ValueError("warm_up_s takes up all of window_hours")
        return self
