"""CSV that is safe to open in a spreadsheet."""

import csv
import io
from collections.abc import Iterable, Iterator
from itertools import islice

_FORMULA_STARTS = ("=", "+", "-", "@", "\t", "\r")
_ROWS_A_PIECE = 1000


def csv_text(headings: Iterable[str], rows: Iterable[Iterable[object]]) -> Iterator[str]:
    """The text in pieces, so that a table of any length needs little memory."""
    yield _lines([headings])
    remaining = iter(rows)
    while piece := list(islice(remaining, _ROWS_A_PIECE)):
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
    """A leading apostrophe makes a spreadsheet show a formula as text."""
    return f"'{text}" if text.lstrip(' "').startswith(_FORMULA_STARTS) else text
