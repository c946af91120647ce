"""`[bench]`: the instruments and how they are wired."""

from typing import Annotated, Literal, Self

from pydantic import AfterValidator, Field, model_validator

from pmtbench.drivers.link import check_resource
from pmtbench.service.config.section import Section
from pmtbench.service.names import Name

Resource = Annotated[str, AfterValidator(check_resource)]
SCOPE_DIVISIONS = 10


class GeneratorConfig(Section):
    resource: Resource
    max_led_volts: float = Field(gt=0, le=10)
    rate_hz: float = Field(default=500, ge=1, le=1e6)
    width_ns: float = Field(default=20, ge=4.1, le=1e5)
    edge_ns: float = Field(default=2.5, ge=2.5)
    trigger_volts: float = Field(default=1, ge=0.1, le=5)
    load_ohms: float = Field(default=50, ge=0.3, le=1e6)

    @model_validator(mode="after")
    def _pulse_is_possible(self) -> Self:
        if not self.edge_ns < self.width_ns < 1e9 / self.rate_hz:
            raise ValueError("width_ns must be above edge_ns and below the period, 1 / rate_hz")
        return self


class ScopeConfig(Section):
    resource: Resource
    trigger_channel: int = Field(default=2, ge=1, le=4)
    trigger_level_volts: float = Field(default=0.5, gt=0)
    ns_per_division: float = Field(default=20, gt=0)
    trigger_division: float = Field(default=1, ge=0, le=SCOPE_DIVISIONS)
    max_segments: int = Field(default=5000, ge=1, le=10_000)

    @property
    def screen_ns(self) -> tuple[float, float]:
        """The screen's left and right edge, from the trigger."""
        left = 0 - self.trigger_division * self.ns_per_division
        return left, left + SCOPE_DIVISIONS * self.ns_per_division


class SupplyConfig(Section):
    kind: Literal["manual", "caen"] = "manual"
    resource: Resource | None = None
    baud_rate: int = Field(default=9600, ge=1200, le=115_200)
    board: int = Field(default=0, ge=0, le=31)
    ramp_volts_per_s: float = Field(default=50, ge=1, le=500)
    settle_s: float = Field(default=60, ge=0)
    after_scan: Literal["off", "nominal"] = "off"

    @model_validator(mode="after")
    def _resource_matches_kind(self) -> Self:
        if (self.kind == "caen") != (self.resource is not None):
            raise ValueError('kind = "caen" and a resource go together: give both or neither')
        return self


class BenchConfig(Section):
    name: Name = "bench-1"
    visa_backend: str = "@py"
    timeout_s: float = Field(default=15, gt=0, le=60)
    step_attempts: int = Field(default=3, ge=1, le=20)
    retry_wait_s: float = Field(default=30, ge=0, le=3600)
    generator: GeneratorConfig
    scope: ScopeConfig
    supply: SupplyConfig = SupplyConfig()

    @model_validator(mode="after")
    def _trigger_can_fire(self) -> Self:
        if self.scope.trigger_level_volts >= self.generator.trigger_volts:
            raise ValueError("scope.trigger_level_volts must be below generator.trigger_volts")
        return self
