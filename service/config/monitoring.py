"""`[alarms]` and `[notifications]`."""

from datetime import datetime
from typing import Literal, Self

from pydantic import Field, SecretStr, field_validator, model_validator

from pmtbench.service.config.schedule import Cron, ZoneName, next_time
from pmtbench.service.config.section import PercentPerKelvin, Section, check_tolerances
from pmtbench.service.names import Name


class AlarmsConfig(Section):
    warning_percent: float = Field(default=2, gt=0)
    critical_percent: float = Field(default=5, gt=0)
    baseline_scans: int = Field(default=10, ge=5, le=100)
    scatter_floor_percent: float = Field(default=0.2, ge=0.01, le=100)
    pedestal_shift_widths: float = Field(default=1, gt=0)
    pedestal_noise_percent: float = Field(default=25, gt=0)
    light_percent: float = Field(default=10, gt=0)
    temperature_coefficient_percent: PercentPerKelvin = 0
    stale_days: float = Field(default=30, gt=0, le=36_500)  # A century back is still a date.

    @model_validator(mode="after")
    def _limits_are_ordered(self) -> Self:
        check_tolerances(self.warning_percent, self.critical_percent)
        return self


class ReceiverConfig(Section):
    url: SecretStr
    least_severity: Literal["warning", "critical"] = "warning"
    recoveries: bool = False


class NotificationsConfig(Section):
    receivers: dict[Name, ReceiverConfig] = Field(default={})
    summary_schedule: Cron | None = None
    timezone: ZoneName = "UTC"

    def summary_after(self, moment: datetime) -> datetime | None:
        return next_time(self.summary_schedule, self.timezone, moment)

    @field_validator("receivers", mode="before")
    @classmethod
    def _receivers_are_urls(cls, receivers: object) -> object:
        """Runs first: later errors would quote a URL, with its password, that stands as a name."""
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
