"""VBScript's values, conversions, operators and built-in functions."""

import math
import operator
import re
from collections.abc import Callable
from dataclasses import dataclass
from typing import TypeAlias

from pmtbench.simulator.instrument import LONGEST_NUMBER, NUMBER
from pmtbench.simulator.quirks import Quirks
from pmtbench.simulator.vbs_syntax import Constant, ScriptError

LONGEST_VALUE = 1_000_000  # Of a string or array, so that no script can use up the memory.


@dataclass(frozen=True)
class Node:
    """An object or property of the scope, by its path below `app`."""

    path: str


# A tuple is a typed array from the scope; a list is a script's own array of variants.
Value: TypeAlias = Constant | Node | list["Value"] | tuple["Value", ...]

_ARITHMETIC: dict[str, Callable[[float, float], float]] = {
    "+": operator.add,
    "-": operator.sub,
    "*": operator.mul,
    "/": operator.truediv,
    "^": math.pow,
    "\\": lambda left, right: math.trunc(round(left) / round(right)),
    "mod": lambda left, right: int(math.fmod(round(left), round(right))),
    "and": lambda left, right: round(left) & round(right),
    "or": lambda left, right: round(left) | round(right),
}
# For each comparison, the results of `Runtime._order` that make it true.
_ORDERS = {"=": (0,), "<>": (-1, 1), "<": (-1,), ">": (1,), "<=": (-1, 0), ">=": (0, 1)}


def to_number(value: Value) -> float:
    if isinstance(value, bool):
        return -int(value)
    if (
        isinstance(value, str)
        and len(value) < LONGEST_NUMBER
        and re.fullmatch(NUMBER, value.strip())
    ):
        value = float(value)
    if not isinstance(value, int | float | None):
        raise ScriptError("Type mismatch")
    if value and not math.isfinite(value):
        raise ScriptError("Overflow")
    return value or 0


def to_boolean(value: Value) -> bool:
    if isinstance(value, str) and value.lower() in ("true", "false"):
        return value.lower() == "true"
    return to_number(value) != 0


def to_array(value: Value) -> list[Value] | tuple[Value, ...]:
    if not isinstance(value, list | tuple):
        raise ScriptError("Type mismatch")
    return value


def _whole(value: Value, bits: int) -> int:
    number = round(to_number(value))
    if not -(2 ** (bits - 1)) <= number < 2 ** (bits - 1):
        raise ScriptError("Overflow")
    return number


def _check_length(length: int) -> None:
    if length > LONGEST_VALUE:
        raise ScriptError("Out of string space")


class Runtime:
    """The operations whose results depend on the scope's locale and firmware."""

    def __init__(self, quirks: Quirks) -> None:
        self._quirks = quirks
        self.functions: dict[str, Callable[..., Value]] = {
            "abs": lambda value: abs(to_number(value)),
            "array": lambda *values: list(values),
            "cbool": to_boolean,
            "cdbl": lambda value: float(to_number(value)),
            "chr": lambda code: bytes([_whole(code, 16)]).decode("latin-1"),
            "cint": lambda value: _whole(value, 16),
            "clng": lambda value: _whole(value, 32),
            "cstr": self.text,
            "int": lambda value: math.floor(to_number(value)),
            "isarray": lambda value: isinstance(value, list | tuple),
            "isempty": lambda value: value is None,
            "join": self._join,
            "lbound": lambda array, _dimension=1: 0 * len(to_array(array)),
            "lcase": lambda value: self.text(value).lower(),
            "left": lambda value, count: self.text(value)[: _whole(count, 32)],
            "len": lambda value: len(self.text(value)),
            "mid": self._mid,
            "not": lambda value: not value if isinstance(value, bool) else ~_whole(value, 32),
            "replace": self._replace,
            "round": lambda value, digits=0: round(to_number(value), _whole(digits, 8)),
            "trim": lambda value: self.text(value).strip(" "),
            "ubound": lambda array, _dimension=1: len(to_array(array)) - 1,
            "ucase": lambda value: self.text(value).upper(),
        }

    def text(self, value: Value) -> str:
        if isinstance(value, (str, int)):
            return str(value)
        if value is None:
            return ""
        digits = f"{to_number(value):.{self._quirks.digits}G}"
        return digits.replace(".", ",") if self._quirks.decimal_comma else digits

    def concatenate(self, values: list[Value]) -> str:
        parts = [each if type(each) is str else self.text(each) for each in values]
        _check_length(sum(map(len, parts)))
        return "".join(parts)

    def apply(self, symbol: str, left: Value, right: Value) -> Value:
        if symbol == "&" or (symbol == "+" and isinstance(left, str) and isinstance(right, str)):
            return self.concatenate([left, right])
        if symbol in _ORDERS:
            return self._order(left, right) in _ORDERS[symbol]
        try:
            result = _ARITHMETIC[symbol](to_number(left), to_number(right))
        except ZeroDivisionError:
            raise ScriptError("Division by zero") from None
        if symbol in ("and", "or") and isinstance(left, bool) and isinstance(right, bool):
            return bool(result)
        return to_number(result if abs(result) < 2**53 else float(result))

    def _order(self, left: Value, right: Value) -> int:
        if isinstance(left, str | None) and isinstance(right, str | None):
            return ((left or "") > (right or "")) - ((left or "") < (right or ""))
        return (to_number(left) > to_number(right)) - (to_number(left) < to_number(right))

    def _join(self, array: Value, separator: Value = " ") -> str:
        if isinstance(array, tuple) and not self._quirks.join_takes_typed_arrays:
            raise ScriptError("Type mismatch: 'join'")
        parts, between = [self.text(item) for item in to_array(array)], self.text(separator)
        _check_length(sum(map(len, parts)) + len(parts) * len(between))
        return between.join(parts)

    def _mid(self, value: Value, start: Value, count: Value = LONGEST_VALUE) -> str:
        return self.text(value)[_whole(start, 32) - 1 :][: _whole(count, 32)]

    def _replace(self, value: Value, old: Value, new: Value) -> str:
        text, before, after = self.text(value), self.text(old), self.text(new)
        _check_length(text.count(before) * len(after))
        return text.replace(before, after) if before else text
