"""`[bench]`: the instruments and how they are wired."""

from typing import Annotated, Any, ClassVar, Literal, Self

from pydantic import AfterValidator, Field, ValidationInfo, field_validator, model_validator

from pmtbench.drivers.link import check_resource
from pmtbench.drivers.plugins import plugin_kinds
from pmtbench.drivers.wavepro.screen import DIVISIONS, INPUTS, MAX_SEGMENTS
from pmtbench.service.config.section import Conditions, Section
from pmtbench.service.names import Name

_MOST_81150A_VOLTS = 10


class _InstrumentConfig(Section):
    """`options` are the keyword arguments of a plug-in, a driver from another package."""

    _BUILT_IN: ClassVar[dict[str, tuple[str, ...]]]  # Each kind, and the keys that it needs.
    _BUILT_IN_KEYS: ClassVar[tuple[str, ...]]  # Keys that only the built-in drivers read.

    kind: str
    resource: Annotated[str, AfterValidator(check_resource)] | None = Field(
        default=None, validate_default=True
    )
    options: dict[str, Any] = Field(default={}, repr=False)

    @property
    def is_plugin(self) -> bool:
        return self.kind not in self._BUILT_IN

    @field_validator("resource", "max_led_volts", check_fields=False)
    @classmethod
    def _given_if_needed(cls, value: object, info: ValidationInfo) -> object:
        kind = info.data.get("kind", "")
        if value is None and info.field_name in cls._BUILT_IN.get(kind, ()):
            raise ValueError(f'missing, and kind = "{kind}" needs it')
        return value

    @model_validator(mode="after")
    def _keys_suit_kind(self) -> Self:
        if self.is_plugin:
            self._check_plugin()
        elif self.options:
            raise ValueError(f'options are for plug-ins, and kind = "{self.kind}" is built in')
        return self

    def _check_plugin(self) -> None:
        if self.kind not in (installed := plugin_kinds()):
            kinds = ", ".join(f'"{kind}"' for kind in (*self._BUILT_IN, *installed))
            raise ValueError(f"kind {self.kind!r} is not installed; there are {kinds}")
        for key in ("resource", *self._BUILT_IN_KEYS):
            if getattr(self, key) != type(self).model_fields[key].default:
                raise ValueError(f"{key} does not reach a plug-in, which takes only its options")


class GeneratorConfig(_InstrumentConfig):
    """The shortest width and edge, and the range of loads, are the 81150A's."""

    _BUILT_IN: ClassVar = {"81150a": ("resource", "max_led_volts")}
    _BUILT_IN_KEYS: ClassVar = ("width_ns", "edge_ns", "trigger_volts", "load_ohms")

    kind: str = "81150a"
    max_led_volts: float | None = Field(default=None, gt=0, validate_default=True)
    rate_hz: float = Field(default=500, ge=1, le=1e6)
    width_ns: float = Field(default=20, ge=4.1, le=1e5)
    edge_ns: float = Field(default=2.5, ge=2.5)
    trigger_volts: float = Field(default=1, ge=0.1, le=5)
    load_ohms: float = Field(default=50, ge=0.3, le=1e6)

    @model_validator(mode="after")
    def _pulse_is_possible(self) -> Self:
        if not self.edge_ns < self.width_ns < 1e9 / self.rate_hz:
            raise ValueError("width_ns must be above edge_ns and below the period, 1 / rate_hz")
        if not self.is_plugin and (self.max_led_volts or 0) > _MOST_81150A_VOLTS:
            raise ValueError(f"max_led_volts: the 81150A gives at most {_MOST_81150A_VOLTS} V")
        return self


class ScopeConfig(_InstrumentConfig):
    """`readout` left out means histograms, unless the digitiser delivers only waveforms."""

    _BUILT_IN: ClassVar = {"wavepro": ("resource",)}
    _BUILT_IN_KEYS: ClassVar = ("trigger_channel", "trigger_level_volts", "max_segments")

    kind: str = "wavepro"
    readout: Literal["histograms", "waveforms"] | None = None
    auto_range: bool = True
    sample_ns: float | None = Field(default=None, gt=0)
    trigger_channel: int = Field(default=2, ge=INPUTS[0], le=INPUTS[-1])
    trigger_level_volts: float = Field(default=0.5, gt=0)
    ns_per_division: float = Field(default=20, gt=0)
    trigger_division: float = Field(default=1, ge=0, le=DIVISIONS)
    max_segments: int = Field(default=5000, ge=1, le=MAX_SEGMENTS)

    @property
    def screen_ns(self) -> tuple[float, float]:
        """The screen's left and right edge, from the trigger."""
        left = 0 - self.trigger_division * self.ns_per_division  # A bare minus could give "-0".
        return left, left + DIVISIONS * self.ns_per_division

    def channel_fault(self, channel: int) -> str | None:
        """Why no tube can be on `channel`. A plug-in judges its channels when it is configured."""
        if self.is_plugin:
            return None
        if channel not in INPUTS:
            return f"the scope's inputs are {INPUTS[0]} to {INPUTS[-1]}"
        return f"C{channel} carries the trigger" if channel == self.trigger_channel else None


class SupplyConfig(_InstrumentConfig):
    """The ranges of board and ramp are the CAEN N1470's."""

    _BUILT_IN: ClassVar = {"manual": (), "caen": ("resource",)}
    _BUILT_IN_KEYS: ClassVar = ("baud_rate", "board")

    kind: str = "manual"
    baud_rate: int = Field(default=9600, ge=1200, le=115_200)
    board: int = Field(default=0, ge=0, le=31)
    ramp_volts_per_s: float = Field(default=50, ge=1, le=500)
    settle_s: float = Field(default=60, ge=0)
    after_scan: Literal["off", "nominal"] = "off"

    @model_validator(mode="after")
    def _resource_is_used(self) -> Self:
        if self.kind == "manual" and self.resource is not None:
            raise ValueError('kind = "caen" and a resource go together: give both or neither')
        return self


class BenchConfig(Section):
    name: Name = "bench-1"
    visa_backend: str = "@py"
    timeout_s: float = Field(default=15, gt=0, le=60)
    step_attempts: int = Field(default=3, ge=1, le=20)
    retry_wait_s: float = Field(default=30, ge=0, le=3600)
    conditions: Conditions = Field(default={})
    temperature_file: str | None = Field(default=None, min_length=1)
    generator: GeneratorConfig
    scope: ScopeConfig
    supply: SupplyConfig = SupplyConfig()

    @model_validator(mode="after")
    def _trigger_can_fire(self) -> Self:
        built_in = not (self.scope.is_plugin or self.generator.is_plugin)
        if built_in and self.scope.trigger_level_volts >= self.generator.trigger_volts:
            raise ValueError("scope.trigger_level_volts must be below generator.trigger_volts")
        return self
