"""What the tables of `bench.toml` share: their base class, and values that several have."""

from typing import Annotated, get_args

from pydantic import (
    BaseModel,
    BeforeValidator,
    ConfigDict,
    Field,
    ValidationInfo,
    field_validator,
)

from pmtbench.service.names import Name

USUAL_TARGET_GAIN = 1e7  # In electrons.
_LONGEST_CONDITION = 500  # Characters. It is stored with each scan and printed on certificates.


class Section(BaseModel):
    """A table of `bench.toml`. Strict, so that a typo or `true` for volts is never guessed at."""

    model_config = ConfigDict(
        extra="forbid", frozen=True, strict=True, allow_inf_nan=False, hide_input_in_errors=True
    )

    @field_validator("*", mode="before")
    @classmethod
    def _whole_number(cls, value: object, info: ValidationInfo) -> object:
        """TOML reads a count written as 2.5e5 as a float."""
        wanted = cls.model_fields[info.field_name or ""].annotation
        if isinstance(value, float) and value.is_integer() and int in (wanted, *get_args(wanted)):
            return int(value)
        return value


def check_tolerances(warning_percent: float | None, critical_percent: float | None) -> None:
    if warning_percent and critical_percent and warning_percent > critical_percent:
        raise ValueError("warning_percent must not be above critical_percent")


def _magnitude(volts: object) -> object:
    return -volts if isinstance(volts, int | float) and volts < 0 else volts


def _as_text(value: object) -> object:
    return str(value) if isinstance(value, int | float) else value


# Many bases take negative high voltage. The supply's polarity is wired, so only the size counts.
HighVolts = Annotated[float, Field(gt=0), BeforeValidator(_magnitude)]
# The bounds of these two are wider than any tube needs. They catch a wrong unit or exponent.
TargetGain = Annotated[float, Field(ge=1e4, le=1e10)]
PercentPerKelvin = Annotated[float, Field(ge=-10, le=10)]
Conditions = dict[
    Name, Annotated[str, Field(max_length=_LONGEST_CONDITION), BeforeValidator(_as_text)]
]
