"""Turns a text file, as programs, people and spreadsheets save it, into columns of numbers."""

import codecs
import math
import re
from collections.abc import Iterator
from dataclasses import dataclass, replace
from itertools import islice
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from pmtbench.calib.errors import InputError
from pmtbench.calib.readers.dialect import (
    SAMPLE_LINES,
    Layout,
    find_layout,
    is_number,
    split_cells,
    with_decimal_points,
)
from pmtbench.calib.spectrum import Floats

# Far beyond any spectrum. They keep a file given by mistake from taking all memory or minutes.
MAX_TEXT_MB = 64
MAX_LINES = 5_000_000
MAX_LINE_LENGTH = 10_000
MAX_TITLE_LINES = 1000

_BLOCK = 32_768  # Characters parsed at once. One odd line sends its whole block the slow way.
_BYTE_ORDER_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
_TO_ASCII = (
    {code + 0xFEE0: chr(code) for code in range(0x21, 0x7F)}  # Full-width forms.
    | dict.fromkeys([0x2212, 0x2013], "-")
    | dict.fromkeys([0xA0, 0x2009, 0x202F, 0x3000], " ")
    | {0x2019: "'", 0xFEFF: ""}
)
_SPREADSHEET_ERROR = r"#(?:DIV/0!|N/A|VALUE!|REF!|NUM!|NAME\?|NULL!)"
_COMMENT = re.compile(rf"(?!{_SPREADSHEET_ERROR})(?:#|//).*")
_SPOILT_NUMBER = re.compile(
    rf"(?:[-+]?(?:nan|inf|infinity)|n/?a|null|{_SPREADSHEET_ERROR}|\([\d.]+\)|[\d.]+-)?", re.I
)
_DIGIT = re.compile(r"\d")
# The heading that pandas writes for an index and unnamed columns, such as ",0,1".
_PANDAS = re.compile(r'(?:"")?[,;\t] ?"?0"?(?:[,;\t] ?"?\d?\d?"?)*$')
_NO_DATA = re.compile(r"""[\s,;|"]*(?:$|%|```|(?:totals?|sum)\b)""", re.IGNORECASE)


@dataclass(frozen=True)
class Table:
    """Columns of numbers. From text also the lines above them, and the line of each row.

    `headings` holds the words over each column. `last_edge` is a number alone on the last line.
    """

    columns: Floats
    header: tuple[str, ...] = ()
    headings: tuple[tuple[str, ...], ...] = ()
    lines: NDArray[np.int_] | None = None
    last_edge: float | None = None

    def place(self, row: int) -> str:
        return f"index {row}" if self.lines is None else f"line {self.lines[row]}"

    def refuse(self, faulty: NDArray[np.bool_], fault: str) -> None:
        if faulty.any():
            raise InputError(f"{self.place(int(faulty.argmax()))}: {fault}")


def encoding_of(head: bytes) -> str:
    for mark, name in _BYTE_ORDER_MARKS.items():
        if head.startswith(mark):
            return name
    head = head[:200]  # In UTF-16 without a mark, every other byte of plain text is zero.
    even, odd = head[::2].count(0), head[1::2].count(0)
    if max(even, odd) > 0.4 * len(head) and min(even, odd) < 0.1 * len(head):
        return "utf-16-le" if even < odd else "utf-16-be"
    return "utf-8"


def in_ascii(text: str) -> str:
    """With the digits, signs and blanks of word processors made plain."""
    return text if text.isascii() else text.translate(_TO_ASCII)


def is_text(head: bytes) -> bool:
    """Text may have a stray control character, but binary data has many."""
    text = head[:4000].decode(encoding_of(head), errors="replace")[:1000]
    return len(re.findall(r"[\x00-\x08\x0e-\x19]", text)) <= 3


def decode(content: bytes) -> str:
    """Text with plain line ends and ASCII signs. A code page can only affect its titles."""
    encoding = encoding_of(content)
    try:
        text = content.decode(encoding)
    except UnicodeDecodeError:
        text = content.decode("cp1252" if encoding == "utf-8" else encoding, errors="replace")
    text = in_ascii(text)
    if "\r" in text:
        text = text.replace("\r\n", "\n").replace("\r", "\n")
    return text.rstrip("\x1a \n")


def read_text(path: Path) -> str:
    size_mb = path.stat().st_size / 1e6
    if size_mb > MAX_TEXT_MB:
        raise InputError(
            f"the file has {size_mb:,.1f} MB; the limit for its kind is {MAX_TEXT_MB} MB "
            "(there is none for a column of samples, with --record-length)"
        )
    return decode(path.read_bytes())


def parse_table(text: str) -> Table:
    if not text.strip():
        raise InputError("the file is empty")
    if text.count("\n") >= MAX_LINES:
        raise InputError(f"the file has more than {MAX_LINES:,} lines")
    layout = find_layout(_last_data_lines(text))
    header = _header(text, layout)
    first_line = len(header) + 1
    body = text[sum(map(len, header)) + len(header) :]
    headings = _headings(header, layout)
    if "#" in body or "/" in body:
        body = _COMMENT.sub("", body)
    if '"' in body:
        body, layout = _unquoted(body, layout, first_line), replace(layout, delimiter="\t")
    if layout.delimiter != ",":
        body = with_decimal_points(body, layout, first_line)
    body, last_edge = _split_last_edge(body, layout)
    blocks = [_parse_block(lines, number, layout) for number, lines in _blocks(body, first_line)]
    rows, numbers = (np.concatenate(part) for part in zip(*blocks, strict=True))
    return Table(np.ascontiguousarray(rows.T), tuple(header), headings, numbers, last_edge)


def _blocks(text: str, first_line: int, size: int = _BLOCK) -> Iterator[tuple[int, list[str]]]:
    """Runs of lines with the number of the first, so that a long file is never split at once."""
    start = 0
    while start <= len(text):
        end = text.find("\n", start + size)
        end = len(text) if end < 0 else end
        lines = text[start:end].split("\n")
        if len(longest := max(lines, key=len)) > MAX_LINE_LENGTH:
            raise InputError(
                f"line {first_line + lines.index(longest)}: longer than {MAX_LINE_LENGTH:,} "
                "characters; put one bin or one charge on each line"
            )
        yield first_line, lines
        start, first_line = end + 1, first_line + len(lines)


def _last_data_lines(text: str) -> list[str]:
    for length in (800, _BLOCK):
        tail = _COMMENT.sub("", text[-length:]).split("\n")[len(text) > length :]
        data = (line for line in tail[::-1] if _DIGIT.search(line) and not _NO_DATA.match(line))
        lines = list(islice(data, SAMPLE_LINES))[::-1]
        if len(lines) == SAMPLE_LINES:
            break
    if not lines:
        next(_blocks(text, 1))  # One endless line is better refused as such.
    return lines


def _header(text: str, layout: Layout) -> list[str]:
    """The lines before the first that is, or was meant to be, a row of data."""
    header: list[str] = []
    under_names, titles = False, 0
    for _, lines in _blocks(text, 1, size=500):  # Most headers end within a few lines.
        for line in lines:
            cells = split_cells(_COMMENT.sub("", line), layout.delimiter)
            wanted = [cells[column] for column in layout.columns if column < len(cells)]
            # Blanks part the words of a title too, which may well begin with a number.
            title = layout == Layout(None, (0,)) and len(cells) > 1 and not is_number(cells[1])
            if len(wanted) == len(layout.columns) and any(wanted) and not title:
                if _look_like_data(wanted, under_names) and (
                    under_names or not _PANDAS.match(line)
                ):
                    return header
                under_names = all(wanted) and not any(map(is_number, wanted))
            header.append(line)
            titles += any(cells)  # Comments do not count: LeCroy writes one for each segment.
        if titles > MAX_TITLE_LINES:
            break
    raise InputError(f"found no rows of numbers within {MAX_TITLE_LINES:,} lines of the start")


def _look_like_data(cells: list[str], under_names: bool) -> bool:
    """`under_names` says that the line above held the columns' names."""
    if all(is_number(cell) or _SPOILT_NUMBER.fullmatch(cell) for cell in cells):
        return True
    numeric = any(map(is_number, cells)) and all(re.search(r"\b\d", cell) for cell in cells)
    return numeric and (under_names or is_number(cells[0]))


def _headings(header: list[str], layout: Layout) -> tuple[tuple[str, ...], ...]:
    """Each column's name and unit, from the last two header lines that have a cell for it."""
    lines = [line.lstrip("#%/ ")[:2000] for line in header[-6:] if line.strip(" \t,;|#-=")][-2:]
    if layout.delimiter is None:  # Keep "charge [nV s]" in one piece.
        lines = [re.sub(r"\s*[(\[].*?[)\]]", lambda m: m[0].replace(" ", ""), x) for x in lines]
    width = layout.columns[-1] + 1
    rows = []
    for line in reversed(lines):
        cells = [line.strip('" ')] if width == 1 and not layout.delimiter else []
        cells = cells or split_cells(line, layout.delimiter)
        if len(cells) < width or (layout.delimiter is None and len(cells) > width):
            break
        rows.append(cells)
    return tuple(tuple(row[column] for row in rows[::-1]) for column in layout.columns)


def _unquoted(body: str, layout: Layout, first_line: int) -> str:
    return "\n".join(
        "\t".join(cell.replace("\t", " ") for cell in split_cells(line, layout.delimiter))
        for _, lines in _blocks(body, first_line)
        for line in lines
    )


def _split_last_edge(body: str, layout: Layout) -> tuple[str, float | None]:
    before, _, last = body.rpartition("\n")
    if before and len(layout.columns) == 2 and len(last) <= MAX_LINE_LENGTH:
        cells = [cell for cell in split_cells(last, layout.delimiter) if cell]
        if len(cells) == 1 and math.isfinite(edge := _to_float(cells[0])):
            return before, edge
    return body, None


def _parse_block(
    lines: list[str], first_line: int, layout: Layout
) -> tuple[Floats, NDArray[np.int_]]:
    rows = _parse_clean(lines, layout)
    if rows is not None:
        return rows, np.arange(first_line, first_line + len(lines))
    parsed = {
        number: _parse_row(line, number, layout)
        for number, line in enumerate(lines, first_line)
        if not _NO_DATA.match(line)
    }
    rows = np.array(list(parsed.values()), dtype=np.float64).reshape(-1, len(layout.columns))
    return rows, np.array(list(parsed), dtype=np.int_)


def _parse_clean(lines: list[str], layout: Layout) -> Floats | None:
    """The fast way, for lines that hold nothing but the expected numbers."""
    if not lines[0].strip():
        return None
    try:
        rows = np.loadtxt(lines, delimiter=layout.delimiter, comments=None, ndmin=2)
    except ValueError:
        return None
    complete = rows.shape == (len(lines), len(layout.columns)) and np.isfinite(rows).all()
    return rows if complete else None


def _parse_row(line: str, number: int, layout: Layout) -> list[float]:
    cells = split_cells(line, layout.delimiter)
    values = [_to_float(cell) for cell in cells]
    expected = len(layout.columns)
    for column in layout.columns:
        if column >= len(cells) or not cells[column]:
            raise InputError(f"line {number}: a number is missing in {line.strip()[:60]!r}")
        if not math.isfinite(values[column]):
            raise InputError(f"line {number}: {cells[column][:40]!r} is not a finite number")
    if (found := sum(map(math.isfinite, values))) > expected:
        raise InputError(f"line {number}: {found} numbers, where the other lines have {expected}")
    return [values[column] for column in layout.columns]


def _to_float(cell: str) -> float:
    try:
        return math.nan if "_" in cell else float(cell)
    except ValueError:
        return math.nan
