"""`[acceptance.TYPE]`: the limits that tubes of one type must meet."""

from typing import Any, Self

from pydantic import ConfigDict, Field, model_validator

from pmtbench.service.config.section import USUAL_TARGET_GAIN, Section, TargetGain
from pmtbench.service.quantities import QUANTITIES

# Limits can be set on these, which follow from the gain fits, and on every measured quantity.
FROM_FITS = ("voltage", "gain_electrons", "peak_to_valley", "resolution")


class Limit(Section):
    min: float | None = None
    max: float | None = None

    @model_validator(mode="after")
    def _is_a_range(self) -> Self:
        if self.min is None and self.max is None:
            raise ValueError("give min, max or both, as in { max = 8000 }")
        if self.min is not None and self.max is not None and self.min > self.max:
            raise ValueError(f"min ({self.min:g}) is above max ({self.max:g})")
        return self


class AcceptanceConfig(Section):
    """Each key besides `target_gain` and `serials` names a quantity, and holds its limits."""

    model_config = ConfigDict(extra="allow")
    __pydantic_extra__: dict[str, Limit] = Field(init=False)

    target_gain: TargetGain = USUAL_TARGET_GAIN
    serials: list[str] = Field(default=[])  # Patterns, for tubes that have no type of their own.

    @property
    def limits(self) -> dict[str, Limit]:
        return self.__pydantic_extra__

    @model_validator(mode="before")
    @classmethod
    def _keys_are_known(cls, table: Any) -> Any:
        if not isinstance(table, dict):
            return table
        known = (*FROM_FITS, *QUANTITIES)
        limited = [key for key in table if key not in cls.model_fields]
        for key in limited:
            if key not in known:
                raise ValueError(f"no limit can be set on {key!r}; choose from {', '.join(known)}")
            if not isinstance(table[key], dict | Limit):
                raise ValueError(f"write {key} as {{ min = ... }}, {{ max = ... }} or both")
        if not limited:
            raise ValueError("has no limit, so every tube would pass; add one or remove the table")
        return table
