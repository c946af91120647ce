"""The gain history as CSV that is safe to open in a spreadsheet."""

import csv
import io
from collections.abc import Iterable, Iterator
from itertools import islice

from pmtbench.service.schemas.gains import Gain

_FORMULA_STARTS = ("=", "+", "-", "@", "\t", "\r")
_ROWS_A_PIECE = 1000


def gains_csv(serial: str, gains: Iterable[Gain]) -> Iterator[str]:
    """The text in pieces, so that a history of any length needs little memory."""
    yield _lines([[*Gain.model_fields, "tube"]])
    rows = ([*gain.model_dump(mode="json").values(), serial] for gain in gains)
    while piece := list(islice(rows, _ROWS_A_PIECE)):
        yield _lines(piece)


def _lines(rows: Iterable[Iterable[object]]) -> str:
    text = io.StringIO()
    csv.writer(text, lineterminator="\n").writerows(map(_cell, row) for row in rows)
    return text.getvalue()


def _cell(value: object) -> object:
    if isinstance(value, list):
        value = "; ".join(value)
    if isinstance(value, str):
        # Where the list separator is ";", a spreadsheet starts a new cell after each.
        return ";".join(_defused(part) for part in value.split(";"))
    return value


def _defused(text: str) -> str:
    return f"'{text}" if text.lstrip(' "').startswith(_FORMULA_STARTS) else text
