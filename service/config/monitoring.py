"""`[alarms]` and `[notifications]`."""

from datetime import datetime
from typing import Literal, Self

from pydantic import Field, SecretStr, ValidationError, field_validator, model_validator

from pmtbench.service.config.plan import PlanConfig
from pmtbench.service.config.section import Section
from pmtbench.service.names import Name


class AlarmsConfig(Section):
    warning_percent: float = Field(default=2, gt=0)
    critical_percent: float = Field(default=5, gt=0)
    baseline_scans: int = Field(default=10, ge=5, le=100)
    scatter_floor_percent: float = Field(default=0.2, ge=0.01, le=100)
    pedestal_shift_widths: float = Field(default=1, gt=0)
    pedestal_noise_percent: float = Field(default=25, gt=0)
    light_percent: float = Field(default=10, gt=0)
    temperature_coefficient_percent: float = Field(default=0, ge=-10, le=10)
    stale_days: float = Field(default=30, gt=0, le=36_500)

    @model_validator(mode="after")
    def _limits_are_ordered(self) -> Self:
        if self.warning_percent > self.critical_percent:
            raise ValueError("warning_percent must not be above critical_percent")
        return self


class ReceiverConfig(Section):
    url: SecretStr
    least_severity: Literal["warning", "critical"] = "warning"
    recoveries: bool = False


class NotificationsConfig(Section):
    receivers: dict[Name, ReceiverConfig] = Field(default={})
    summary_schedule: str | None = None
    timezone: str = "UTC"

    def summary_after(self, moment: datetime) -> datetime | None:
        return PlanConfig(schedule=self.summary_schedule, timezone=self.timezone).due_after(moment)

    @model_validator(mode="after")
    def _schedule_is_valid(self) -> Self:
        try:
            PlanConfig(schedule=self.summary_schedule, timezone=self.timezone)
        except ValidationError as error:
            fault = error.errors()[0]
            key = "summary_schedule" if fault["loc"] == ("schedule",) else "timezone"
            raise ValueError(f"{key}: {fault['msg'].removeprefix('Value error, ')}") from None
        return self

    @field_validator("receivers", mode="before")
    @classmethod
    def _receivers_are_urls(cls, receivers: object) -> object:
        """Ahead of the other checks, which would quote a URL written in place of a name."""
        if not isinstance(receivers, dict):
            return receivers
        tables = {
            name: given if isinstance(given, dict) else {"url": given}
            for name, given in receivers.items()
        }
        for name, table in tables.items():
            if any("://" in key for key in (name, *table)):
                raise ValueError('write each receiver as name = "URL"')
            if isinstance(url := table.get("url"), str) and "://" not in url:
                raise ValueError(f'{name} is not a URL such as "mailtos://user:password@host"')
        return tables
