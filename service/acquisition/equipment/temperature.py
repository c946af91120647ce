"""The bench's temperature, from the file that the lab's own logger writes."""

import codecs
import csv
import json
import logging
import os
import re
import time
from collections.abc import Sequence
from contextlib import suppress
from datetime import UTC, datetime, timedelta
from pathlib import Path

from pmtbench.drivers.background import in_background
from pmtbench.service.clock import Clock

_STALE_AFTER = timedelta(minutes=30)  # A room moves by under a kelvin in that time.
_WIDEST_ZONE = timedelta(hours=14)  # How far from UTC a time with no zone may be.
_PATIENCE_S = 5  # A network share can hang.
_HEAD_BYTES, _TAIL_BYTES = 4096, 16_384  # A log of years is read as quickly as one line.
_ROWS_TRIED = 3  # Loggers write a blank or NaN now and then.
# Wide enough for cold tests, and without the marks for a failed probe: -127, -999, 85, 9999.
_PLAUSIBLE_C = (-120.0, 80.0)

_NUMBER = r"[-+]?\d+(?:[.,]\d+)?(?:[eE][-+]?\d+)?"
_VALUE = re.compile(rf"({_NUMBER})\s*(?:°|deg)?\s*([CFK])?", re.IGNORECASE)
_NAME = re.compile(r"temp|celsius|°|deg|^t(?:\d*$|[ _(\[/])", re.IGNORECASE)
_NOT_A_NAME = re.compile(r"dew|set|tempo\b|temps\b|[(\[]m?s[)\]]", re.IGNORECASE)
_UNIT = re.compile(r"(?:°|deg|[ _(\[/])\s*([CFK])\b|(fahrenheit|kelvin)", re.IGNORECASE)
_PAIR = re.compile(rf"([^\W\d][\w()\[\]/°]*)\s*[=:]\s*({_NUMBER}(?:\s*°?[CFK]\b)?)")
_ISO_TIME = re.compile(r"\d{4}-\d\d-\d\d[T ]\d\d:\d\d(?::\d\d(?:\.\d+)?)?(?:Z|[-+]\d\d:?\d\d)?")
_UNIX_TIME = re.compile(r"1\d{9}(?:\.\d+)?(?![\d.])")
_MISSING = re.compile(r"nan|n/?a|null|none|err\w*|-*", re.IGNORECASE)

log = logging.getLogger(__name__)


class Thermometer:
    def __init__(self, path: Path, clock: Clock) -> None:
        self._path = path
        self._clock = clock
        self._complaint: str | None = None

    def read(self) -> float | None:
        """In degrees Celsius. A run is stored without one rather than with a doubtful one."""
        try:
            reading = in_background(lambda: read_temperature(self._path, self._clock.now()))
            celsius, self._complaint = reading.result(_PATIENCE_S), None
        except (TimeoutError, ValueError) as error:
            complaint = str(error) or f"it was not read within {_PATIENCE_S} s"
            if complaint != self._complaint:
                log.warning("Runs get no temperature from %s: %s", self._path, complaint)
            celsius, self._complaint = None, complaint
        return celsius


def read_temperature(path: Path, now: datetime) -> float:
    """The newest value, in degrees Celsius. Raises ValueError with the cause."""
    try:
        written_at, (head, tail) = path.stat().st_mtime, _ends_of(path)
    except OSError as error:  # Its own text would repeat the path, with an error number.
        raise ValueError(f"it cannot be read: {error.strerror or error}") from None
    if time.time() - written_at > _STALE_AFTER.total_seconds():
        raise ValueError(
            f"the logger has not written to it for {_STALE_AFTER.seconds // 60} minutes"
        )
    with suppress(ValueError):  # One JSON document, perhaps on several lines.
        if len(tail) > 1 and isinstance(whole := json.loads("".join(tail)), dict | list):
            tail = [json.dumps(whole[-1] if isinstance(whole, list) and whole else whole)]
    # A comment that names no temperature is no header.
    headers = [x for x in head if _is_header(x) and (x[0] != "#" or any(map(_is_name, _cells(x))))]
    header = headers[-1] if headers else None
    rows = [line for line in tail if not (line.startswith("#") or _is_header(line))]
    for row in reversed(rows[-_ROWS_TRIED:]):
        celsius = _celsius_in(row, header)
        if celsius is not None and _PLAUSIBLE_C[0] < celsius < _PLAUSIBLE_C[1]:
            _refuse_stale(row, now)
            return round(celsius, 3)
    raise ValueError(f"its last lines hold no plausible temperature: {rows[-1:] or 'none'}")


def _ends_of(path: Path) -> tuple[list[str], list[str]]:
    """The first and the last whole lines."""
    with path.open("rb") as file:
        head = file.read(_HEAD_BYTES)
        start = max(file.seek(0, os.SEEK_END) - _TAIL_BYTES, 0) // 2 * 2  # Even, for UTF-16.
        file.seek(start)
        tail = file.read()
    wide = {codecs.BOM_UTF16_LE: "utf-16-le", codecs.BOM_UTF16_BE: "utf-16-be"}.get(head[:2])

    def lines(content: bytes) -> list[str]:
        # A degree sign in an older encoding is the one character that matters.
        text = content.decode(wide or "utf-8", "replace").replace("\ufffd", "°")
        return text.lstrip("\ufeff").splitlines(keepends=True)

    last = lines(tail)[1 if start else 0 :]
    if len(last) > 1 and last[-1] == last[-1].rstrip() and _is_cut_short(*last[-2:]):
        last.pop()
    first = lines(head)[: -1 if len(head) == _HEAD_BYTES else None]
    return [each.strip() for each in first], [each.strip() for each in last if each.strip()]


def _is_cut_short(previous: str, unended: str) -> bool:
    """The logger may be in the middle of writing its last line."""
    is_shorter = len(unended) < len(previous.rstrip())
    return is_shorter and not _is_header(previous) and unended[-1] not in "}]"


def _is_header(line: str) -> bool:
    """Words without a value, a time or a date among them."""
    cells = _cells(line.lstrip("# "))
    if any(_VALUE.fullmatch(cell) or cell[:1].isdigit() for cell in cells) or "{" in line:
        return False
    is_label = len(cells) == 1 and not _is_name(line)
    has_pairs = any(_is_name(name) for name, _ in _PAIR.findall(line))
    return not (is_label or has_pairs or all(map(_MISSING.fullmatch, cells)))


def _is_name(text: str) -> bool:
    return bool(_NAME.search(text)) and not _NOT_A_NAME.search(text)


def _cells(line: str) -> list[str]:
    if _VALUE.fullmatch(line):
        return [line]
    separators = "\t;" if re.search(r"\s[-+]?\d+,\d+(\s|$)", line) else "\t;,"  # Decimal commas.
    if separator := next((each for each in separators if each in line), None):
        [cells] = csv.reader([line.replace("\0", "")], delimiter=separator, skipinitialspace=True)
        return [cell.strip() for cell in cells]
    return re.split(r"\s+(?![(\[°]|[CFK]\b)", line)


def _celsius_in(row: str, header: str | None) -> float | None:
    if pairs := _PAIR.findall(_ISO_TIME.sub("", row).replace('"', "")):
        at = _best_name([name for name, _ in pairs])
        return None if at is None else _celsius(pairs[at][1], pairs[at][0])
    cells = _cells(row)
    if header:
        return _from_named_column(cells, _cells(header.lstrip("# ")))
    if marked := [cell for cell in cells if (value := _VALUE.fullmatch(cell)) and value[2]]:
        return _celsius(marked[0], "")
    # With no names, it is the first column that is neither a time, a count nor a label.
    values = [cell for cell in cells if _VALUE.fullmatch(cell) or _MISSING.fullmatch(cell)]
    if len(values) > 1 and values[0] == cells[0] and _is_time_or_count(*values[:2]):
        values = values[1:]
    return _celsius(values[0], "") if values else None


def _is_time_or_count(first: str, second: str) -> bool:
    return bool(re.match(r"\d{4}", first)) or (first.isdigit() and not second.isdigit())


def _best_name(names: Sequence[str]) -> int | None:
    """A small t is the time, unless nothing else could be the temperature."""
    fitting = [index for index, name in enumerate(names) if _is_name(name)]
    return min(fitting, key=lambda index: names[index] == "t", default=None)


def _from_named_column(cells: Sequence[str], names: Sequence[str]) -> float | None:
    if (column := _best_name(names)) is None:
        return None
    # Split at spaces, a date and its time make two cells under one name.
    at = column + max(len(cells) - len(names), 0) * any(":" in cell for cell in cells[1:2])
    return _celsius(cells[at], names[column]) if at < len(cells) else None


def _celsius(cell: str, name: str) -> float | None:
    if not (value := _VALUE.fullmatch(cell)):
        return None
    number, named = float(value[1].replace(",", ".")), _UNIT.search(name)
    unit = (value[2] or (named and (named[1] or named[2][0])) or "").upper()
    if unit == "F":
        return (number - 32) / 1.8
    if unit == "K":
        return number - 273.15
    is_millidegrees = re.fullmatch(r"-?\d{5}", cell)  # As Linux gives 1-Wire and board sensors.
    return number / 1000 if is_millidegrees else number


def _refuse_stale(row: str, now: datetime) -> None:
    """A log that is copied over has a fresh date on the file, whatever it holds."""
    if found := _ISO_TIME.search(row):
        moment = datetime.fromisoformat(found[0])
    elif found := _UNIX_TIME.match(row):
        moment = datetime.fromtimestamp(float(found[0]), UTC)
    else:
        return
    allowance = _STALE_AFTER + (timedelta() if moment.tzinfo else _WIDEST_ZONE)
    if now - moment.replace(tzinfo=moment.tzinfo or UTC) > allowance:
        raise ValueError(f"its newest value is of {found[0]}")
