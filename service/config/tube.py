"""`[[tubes]]`: what is on the bench now."""

from typing import Annotated, Self

from pydantic import Field, field_validator, model_validator

from pmtbench.calib.models import AUTO, candidates
from pmtbench.calib.units import DEFAULT_LOAD_OHMS
from pmtbench.service.config.section import (
    Conditions,
    HighVolts,
    PercentPerKelvin,
    Section,
    check_tolerances,
)
from pmtbench.service.names import Name, Serial


class TubeConfig(Section):
    serial: Serial
    type: Name | None = None
    channel: int = Field(ge=0)
    gate_start_ns: float = 40
    gate_stop_ns: float = 140
    volts_per_division: float = Field(default=0.05, ge=0.002, le=1)  # The WavePro's range.
    offset_volts: float = 0.15
    load_ohms: float = Field(default=DEFAULT_LOAD_OHMS, gt=0)
    amplifier_gain: float = Field(default=1, gt=0)
    model: str = AUTO
    hv: HighVolts | None = None
    # The upper bounds of these two are the most that a CAEN N1470 can be set to.
    max_hv: Annotated[HighVolts, Field(le=8000)] | None = None
    max_current_ua: float | None = Field(default=None, gt=0, le=3000)
    supply_channel: int | None = Field(default=None, ge=0)
    warning_percent: float | None = Field(default=None, gt=0)
    critical_percent: float | None = Field(default=None, gt=0)
    temperature_coefficient_percent: PercentPerKelvin | None = None
    conditions: Conditions = Field(default={})

    @field_validator("model")
    @classmethod
    def _model_exists(cls, model: str) -> str:
        candidates(model)
        return model

    @model_validator(mode="after")
    def _limits_are_ordered(self) -> Self:
        if self.gate_start_ns >= self.gate_stop_ns:
            raise ValueError("gate_start_ns must be before gate_stop_ns")
        if self.hv and self.max_hv and self.hv > self.max_hv:
            raise ValueError(f"hv ({self.hv:g} V) is above max_hv ({self.max_hv:g} V)")
        check_tolerances(self.warning_percent, self.critical_percent)
        return self
