"""How a text file spells its numbers: what parts the cells, and what the commas mean."""

import csv
import re
from collections import Counter
from dataclasses import dataclass
from itertools import pairwise

from pmtbench.calib.errors import InputError

MAX_COLUMNS = 64  # One for each channel of a large digitiser. Wider rows are something else.
SAMPLE_LINES = 24  # From a file's end, away from its titles. A few odd ones are outvoted.

_NUMBER = re.compile(r"[-+]?[.,]?\d(?:[\d.,]|[ ']\d{3})*(?:[eE][-+]?\d+)?(?<!,)", re.ASCII)
_WHOLE_PAIR = re.compile(r"(-?\d{1,18}),(\d{1,18})(?:[eE][-+]?\d+)?", re.ASCII)
_GROUP_SPACE = re.compile(r"(?<=\d)[ '](?=\d{3}(?!\d))")
_PLAIN_ROWS = re.compile(r"(?:-?\d++(?:\.\d++)?(?:e[-+]\d++)?(?:[,;\t\n](?!$)|$))++", re.ASCII)
_DELIMITERS = ("\t", ";", "|", ",")


@dataclass(frozen=True)
class Layout:
    """The cell delimiter (None for blanks) and which cells of a row hold numbers."""

    delimiter: str | None
    columns: tuple[int, ...]


def is_number(cell: str) -> bool:
    return _NUMBER.fullmatch(cell) is not None


def split_cells(line: str, delimiter: str | None) -> list[str]:
    if '"' in line:
        reader = csv.reader(
            [line if delimiter else line.strip()], delimiter=delimiter or " ", skipinitialspace=True
        )
        return [cell.strip() for cell in next(reader)]
    return [cell.strip() for cell in line.split(delimiter)]


def find_layout(sample: list[str]) -> Layout:
    """The layout that makes the most numbers, and the least else, of the last data lines."""
    joined = "".join(sample)
    if _are_decimal_comma_charges(sample):
        return Layout(None, (0,))
    delimiters: list[str | None] = [mark for mark in _DELIMITERS if mark in joined]
    layout = (
        _plain_layout(sample, delimiters)
        or max(
            (_score(sample, delimiter) for delimiter in [*delimiters, None]),
            key=lambda each: each[0],
        )[1]
    )
    if not layout.columns:
        raise InputError("found no rows of numbers: this is not a spectrum")
    if len(layout.columns) > MAX_COLUMNS:
        raise InputError(
            f"the rows hold {len(layout.columns):,} numbers, and the limit is {MAX_COLUMNS}; "
            "put one bin or one charge on each line"
        )
    return layout


def _plain_layout(sample: list[str], delimiters: list[str | None]) -> Layout | None:
    """The short cut for what programs write: equal rows of bare numbers, and one delimiter."""
    if len(delimiters) != 1 or not _PLAIN_ROWS.fullmatch("\n".join(sample)):
        return None
    counts = {line.count(delimiters[0] or "") for line in sample}
    return Layout(delimiters[0], tuple(range(counts.pop() + 1))) if len(counts) == 1 else None


def _score(sample: list[str], delimiter: str | None) -> tuple[tuple[bool, int], Layout]:
    """How well the delimiter suits, and its layout.

    First counts whether half the lines share that layout, and then numbers less other cells.
    """
    patterns: Counter[tuple[int, ...]] = Counter()
    score = 0
    for line in sample:
        cells = split_cells(line, delimiter)
        columns = tuple(index for index, cell in enumerate(cells) if is_number(cell))
        score += 2 * len(columns) - sum(map(bool, cells))
        if columns:
            patterns[columns] += 1
    commonest = max(patterns, key=lambda found: (patterns[found], len(found)), default=())
    return (2 * patterns[commonest] >= len(sample), score), Layout(delimiter, commonest)


def _are_decimal_comma_charges(sample: list[str]) -> bool:
    """Is "12,5" one charge rather than a bin and its count? Only if neither part is in order."""
    pairs = [found for line in sample if (found := _WHOLE_PAIR.fullmatch(line.strip()))]
    if len(pairs) < max(8, len(sample) / 3):
        return False
    for part in (1, 2):
        steps = [int(after[part]) - int(before[part]) for before, after in pairwise(pairs)]
        rising, falling = sum(step > 0 for step in steps), sum(step < 0 for step in steps)
        if max(rising, falling) > 0.8 * len(steps):
            return False
    return True


def with_decimal_points(body: str, layout: Layout, first_line: int) -> str:
    """Respell the numbers of `body`, whose cells no comma parts, the way `float` reads them."""
    if layout.delimiter and (" " in body or "'" in body):
        body = _GROUP_SPACE.sub("", body)
    point, comma = _first_decimal(body, "."), _first_decimal(body, ",")
    if point and comma:
        later = max(point, comma, key=lambda found: found.start())
        line = first_line + body.count("\n", 0, later.start())
        raise InputError(f"line {line}: {later[0]!r} mixes decimal points and decimal commas")
    if comma:
        return body.replace(".", "").replace(",", ".")
    if point:
        return body.replace(",", "")
    # Every mark left, as in 1,234, could group thousands. Among the bare counts of a table it does.
    grouped = re.search(r"\d+([.,])\d{3}", body)
    if grouped is None:
        return body
    if len(layout.columns) > 1 and _stand_among_whole_numbers(body, layout):
        return body.replace(grouped[1], "")
    if grouped[1] == ".":
        return body
    line = first_line + body.count("\n", 0, grouped.start())
    raise InputError(
        f"line {line}: the comma in {grouped[0]!r} may mark decimals or thousands; "
        "save the file with decimal points and no thousands separators"
    )


def _first_decimal(body: str, mark: str) -> re.Match[str] | None:
    """The first number in which `mark` cannot be a thousands separator."""
    if mark not in body:
        return None
    start, end, sign = r"(?<![^\s;|])[-+]?", r"(?![^\s;|])", re.escape(mark)
    other = re.escape("," if mark == "." else ".")
    thousands = rf"[1-9]\d{{0,2}}(?:{sign}\d{{3}})+(?:{other}\d+)?{end}"
    decimal = rf"\d*(?:{other}\d{{3}})*{sign}\d+(?:[eE][-+]?\d+)?{end}"
    return re.search(rf"{start}(?!{thousands}){decimal}", body)


def _stand_among_whole_numbers(body: str, layout: Layout) -> bool:
    """Whether each column that has a point or comma also has some numbers without."""
    rows = [line.split(layout.delimiter) for line in body[:1_000_000].split("\n")]
    for column in layout.columns:
        cells = [row[column].strip(" -") for row in rows if len(row) > column]
        marked = any("." in cell or "," in cell for cell in cells)
        if marked and sum(cell.isdigit() for cell in cells) < 3:
            return False
    return True
