"""Reads a file's tube, voltages, kind and time from its path, as in `{tube}/{hv}V/*`."""

import re
from collections import Counter
from dataclasses import dataclass
from datetime import datetime
from typing import Any

from pmtbench.calib.errors import InputError
from pmtbench.service.archive.kinds import LED_WORDS, PEDESTAL_WORDS, kind_named
from pmtbench.service.store.spectra import RunKind

_NUMBER = r"(?<!\d)(?<!\d\.)\d+(?:[.,p]\d+)?(?!\d)"
_FIELDS = {
    "tube": "[^/]+?",
    "hv": _NUMBER,
    "led": _NUMBER,
    "kind": "|".join(("led[-_ ]o(?:n|ff)", *PEDESTAL_WORDS, *LED_WORDS)),
    "time": r"(?<!\d)\d{4}(?:[-_.]?\d\d){2}(?:[-_T ]?\d\d[-_.:h]?\d\d(?:[-_.:m]?\d\d)?)?(?!\d)",
}
_WILDCARDS = {"**/": "(?:[^/]+/)*", "**": ".*?", "*": "[^/]*?", "?": "[^/]"}
_TOKEN = re.compile(r"(\{[^{}]*\}|\*\*/|\*\*|[*?])")
_VOLTS_PER = {"mv": 1e-3, "kv": 1e3}
_WITHIN_A_SCAN = {"hv", "led", "kind"}


@dataclass(frozen=True)
class Labels:
    """What is known of a file without opening it. The time may lack a zone."""

    tube: str | None = None
    hv: float | None = None
    led: float | None = None
    kind: RunKind | None = None
    time: datetime | None = None


class PathPattern:
    """Case does not matter, and the extension may be left out. After a colon come ROOT objects."""

    def __init__(self, text: str) -> None:
        self.text = text
        files, _, self.objects = text.replace("\\", "/").partition(":")
        files = files.removeprefix("./").lstrip("/") + ("*" if files.endswith("/") else "")
        self.fields = _fields_in(text)
        self.is_name_only = "/" not in files and "**" not in files
        self.names_one_object = bool(self.objects) and not _TOKEN.search(self.objects)
        extension = r"\.[^./]+" if files.endswith(".*") else r"(?:\.[a-z]\w{0,4})?"
        self._file = _compile(files.removesuffix(".*"), extension)
        self._object = _compile(self.objects)
        self._step_folders = [
            _compile(folder)
            for folder in files.split("/")[:-1]
            if _fields_in(folder) and _fields_in(folder) <= _WITHIN_A_SCAN
        ]

    def match_file(self, path: str) -> dict[str, str] | None:
        return _captures(self._file, path)

    def match_object(self, path: str) -> dict[str, str] | None:
        return _captures(self._object, path)

    def is_step_folder(self, name: str) -> bool:
        """True for folders such as 1400V/ or pedestal/, which divide one scan."""
        return any(folder.fullmatch(name) for folder in self._step_folders)

    def labels(self, captures: dict[str, str]) -> Labels:
        values: dict[str, Any] = dict(captures)
        for field in captures.keys() & {"hv", "led"}:
            unit = self.text.partition(f"{{{field}}}")[2].lstrip("_- ")[:2].lower()
            volts = float(re.sub("[,pP]", ".", captures[field])) * _VOLTS_PER.get(unit, 1)
            values[field] = round(volts, 9)
        if "kind" in captures:
            values["kind"] = kind_named(captures["kind"].lower())
        if "time" in captures:
            values["time"] = _parse_time(captures["time"])
        return Labels(**values)


def _fields_in(text: str) -> set[str]:
    fields = Counter(token[1:-1] for token in _TOKEN.findall(text) if token.startswith("{"))
    known = ", ".join(f"{{{field}}}" for field in _FIELDS)
    for field, times in fields.items():
        if field not in _FIELDS:
            raise InputError(f"--pattern: there is no field {{{field}}}; use {known}")
        if times > 1:
            raise InputError(f"--pattern: {{{field}}} stands twice; write * for one of them")
    return set(fields)


def _compile(text: str, ending: str = "") -> re.Pattern[str]:
    def translate(token: str) -> str:
        if token.startswith("{") and token.endswith("}"):
            return f"(?P<{token[1:-1]}>{_FIELDS[token[1:-1]]})"
        return _WILDCARDS.get(token) or re.escape(token)

    return re.compile("".join(map(translate, _TOKEN.split(text))) + ending, re.IGNORECASE)


def _captures(expression: re.Pattern[str], path: str) -> dict[str, str] | None:
    found = expression.fullmatch(path)
    return None if found is None else found.groupdict()


def _parse_time(text: str) -> datetime:
    digits = re.sub(r"\D", "", text)
    try:
        return datetime.fromisoformat(f"{digits[:8]}T{digits[8:] or '00'}")
    except ValueError:
        raise InputError(f"{text!r} in its path is not a date written year, month, day") from None
