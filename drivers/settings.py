"""Settings as data, so that one table serves to make them, read them back and watch them."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import TypeAlias

from pmtbench.drivers.errors import SettingError
from pmtbench.drivers.replies import parse_flag, parse_number
from pmtbench.drivers.roles import ReadBack

Value: TypeAlias = bool | float | str

CHANGED_ADVICE = "Leave its controls alone during a scan, and check whether it lost power."
REFUSED_ADVICE = "Choose values in the configuration that the instrument can do."
ANY = math.inf  # A tolerance for settings that the instrument may choose.

_NAMED_DIFFERENCES = 4  # After a restart dozens differ, which would bury the advice.


@dataclass(frozen=True)
class Setting:
    """`name` is the key in read-backs, `address` the instrument's own name for the setting."""

    name: str
    address: str
    value: Value
    tolerance: float = 0.0

    def parse(self, text: str) -> Value:
        if isinstance(self.value, bool):
            return parse_flag(text)
        if not isinstance(self.value, str):
            return parse_number(text)
        word = text.strip().strip('"')
        # Case varies with firmware, and SCPI may answer PULS with PULSE.
        ending = word.lower().removeprefix(self.value.lower())
        same = len(ending) < len(word) and (not ending or ending.isalpha())
        return self.value if same else word

    def holds(self, found: Value) -> bool:
        if isinstance(self.value, bool | str) or isinstance(found, str):
            return found == self.value
        return math.isclose(found, self.value, rel_tol=1e-6, abs_tol=self.tolerance)


def parse_settings(settings: Sequence[Setting], fields: Sequence[str]) -> ReadBack:
    if len(fields) != len(settings):
        raise ValueError(f"expected {len(settings)} values, got {len(fields)}: {fields[0]!r:.100}")
    return {each.name: each.parse(text) for each, text in zip(settings, fields, strict=True)}


def require(
    instrument: str, settings: Sequence[Setting], found: Mapping[str, Value], advice: str
) -> None:
    """Raise SettingError unless every setting was found as wanted."""
    differences = [
        f"{each.name} ({each.address}) is {show(found[each.name])} instead of {show(each.value)}"
        for each in settings
        if not each.holds(found[each.name])
    ]
    if len(differences) > _NAMED_DIFFERENCES:
        differences[_NAMED_DIFFERENCES:] = [f"{len(differences) - _NAMED_DIFFERENCES} more differ"]
    if differences:
        raise SettingError(instrument, "; ".join(differences), advice)


def show(value: Value) -> str:
    if isinstance(value, bool):
        return "ON" if value else "OFF"
    return value if isinstance(value, str) else f"{value:.10g}"
