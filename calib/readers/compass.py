"""CAEN CoMPASS's lists of events, binary or CSV: the board's own charges, and perhaps waveforms."""

import re
from collections.abc import Callable, Iterator
from functools import cache, partial
from itertools import groupby
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from pmtbench.calib.errors import InputError
from pmtbench.calib.readers.charges import bin_pieces
from pmtbench.calib.readers.parts import Labelled, of_one_channel
from pmtbench.calib.readers.reading import Holds, Reading, Recording, Request, warn
from pmtbench.calib.readers.streams import (
    CUT_SHORT,
    record_pieces,
    sized_record_pieces,
    text_pieces,
)
from pmtbench.calib.waveforms import Waveforms

# The low bits of the first word, 0xCAEx, say which fields an event has.
_ENERGY, _SHORT, _WAVEFORM = 1, 4, 8
_HEADINGS = re.compile(r"(?m)^(?=.{0,99}\b(?:ENERGY|FLAGS)\b).{0,99}\bTIMETAG\b.*$", re.IGNORECASE)
_PICOSECOND = 1e-12

Events = Any  # Whatever gives the arrays "time", "energy" and "samples" by name.


class BinaryLayout(NamedTuple):
    start: int
    fields: int
    has_code: bool  # The kind of waveform. Version 1 wrote neither that nor the first word.

    def record(self, points: int) -> np.dtype[Any]:
        fields: list[Any] = [("board", "<u2"), ("channel", "<u2"), ("time", "<u8")]
        optional = [("energy", "<u2"), ("calibrated", "<f8"), ("short", "<u2")]
        fields += [field for bit, field in enumerate(optional) if self.fields >> bit & 1]
        fields += [("flags", "<u4")]
        if self.fields & _WAVEFORM:
            fields += [("code", "u1")] * self.has_code
            fields += [("size", "<u4"), ("samples", "<u2", (points,))]
        return np.dtype(fields)

    def first_records(self, head: bytes) -> NDArray[Any]:
        content, record = head[self.start :], self.record(0)
        if self.fields & _WAVEFORM and len(content) >= record.itemsize:
            points = int(np.frombuffer(content, record, 1)["size"][0])
            record = self.record(min(points, len(content)))
        return np.frombuffer(content, record, len(content) // record.itemsize)


def is_marked(head: bytes) -> bool:
    return len(head) > 2 and head[1] == 0xCA and head[0] >> 4 == 0xE


def binary_layout(head: bytes) -> BinaryLayout | None:
    """Told by the first word, where there is one.

    Files of version 1 and the later parts of a split run have none. For them, the first layout is
    taken that gives small board and channel numbers, mostly rising times and one record length.
    """
    if is_marked(head):
        return BinaryLayout(2, head[0] & 0xF, True)
    for fields in (_ENERGY | _SHORT, _ENERGY):
        for waveform, has_code in ((_WAVEFORM, False), (_WAVEFORM, True), (0, False)):
            layout = BinaryLayout(0, fields | waveform, has_code)
            records = layout.first_records(head)
            if (
                records.size >= 4
                and max(records["board"].max(), records["channel"].max()) < 64
                and np.mean(records["time"][1:] > records["time"][:-1]) > 0.6
                and (not waveform or np.ptp(records["size"]) == 0)
            ):
                return layout
    return None


def csv_headings(text: str) -> str | None:
    found = _HEADINGS.search(text) if "TIMETAG" in text.upper() else None
    return found[0] if found else None


def open_binary(request: Request, head: bytes, layout: BinaryLayout) -> Reading | Recording:
    warnings: list[str] = []

    def blocks() -> Iterator[Labelled[Events]]:
        if layout.fields & _WAVEFORM:
            pieces = sized_record_pieces(request.path, layout.start, cache(layout.record), warnings)
        else:
            pieces = record_pieces(request.path, layout.start, layout.record(0), warnings)
        for records in pieces:
            yield records["board"], records["channel"], records

    first = layout.first_records(head)
    has_samples = bool(layout.fields & _WAVEFORM) and not (first.size and first["size"][0] == 0)
    use_samples = _use_samples(request, has_samples, bool(layout.fields & _ENERGY))
    return _opened("binary", request, blocks, use_samples, warnings)


def open_csv(request: Request, headings: str) -> Reading | Recording:
    delimiter = max(";,\t|", key=headings.count)
    names = [name.strip(' "').upper() for name in headings.split(delimiter)]
    use_samples = _use_samples(request, "SAMPLES" in names, "ENERGY" in names)
    warnings: list[str] = []
    blocks = partial(_csv_blocks, request, names, delimiter, use_samples, warnings)
    return _opened("CSV", request, blocks, use_samples, warnings)


def _use_samples(request: Request, has_samples: bool, has_energy: bool) -> bool:
    if has_samples and request.holds != Holds.CHARGES:
        return True
    if not has_energy:
        raise InputError("CoMPASS saved no uncalibrated ENERGY in this file")
    return False


def _opened(
    form: str,
    request: Request,
    blocks: Callable[[], Iterator[Labelled[Events]]],
    use_samples: bool,
    warnings: list[str],
) -> Reading | Recording:
    read_as = f"CAEN CoMPASS {form}" + (f", channel {request.part}" if request.part else "")

    def pieces() -> Iterator[Waveforms]:
        first = None
        for events, rows in of_one_channel(blocks, request.part):
            times = events["time"][rows].astype(np.float64)
            first = times[0] if first is None else first
            yield Waveforms(events["samples"][rows], trigger_seconds=(times - first) * _PICOSECOND)

    if use_samples:
        return Recording(read_as, pieces, warnings=warnings)
    chosen = of_one_channel(blocks, request.part)
    spectrum = bin_pieces((events["energy"][rows].astype(float) for events, rows in chosen), "ADC")
    read_as += f": the ENERGY of {spectrum.events:,.0f} events"
    return Reading(spectrum, read_as, warnings=tuple(warnings))


def _csv_blocks(
    request: Request, names: list[str], delimiter: str, use_samples: bool, warnings: list[str]
) -> Iterator[Labelled[Events]]:
    for rows in _csv_rows(request, len([*filter(None, names)]), delimiter, warnings):
        # Channels may differ in their record length.
        for cells, alike in groupby(rows, key=lambda row: row[1].count(delimiter) + 1):
            block = list(alike)
            if "SAMPLES" not in names and cells > len(names):
                raise InputError(f"line {block[0][0]}: it has more cells than there are headings")
            read = partial(_csv_columns, block, delimiter)
            board, channel = (
                read([names.index(name)])[:, 0] if name in names else np.zeros(len(block), int)
                for name in ("BOARD", "CHANNEL")
            )
            if use_samples:
                events = {"samples": read(list(range(names.index("SAMPLES"), cells)))}
                events["time"] = read([names.index("TIMETAG")])[:, 0]
            else:
                events = {"energy": read([names.index("ENERGY")])[:, 0]}
            yield board, channel, events


def _csv_rows(
    request: Request, least_cells: int, delimiter: str, warnings: list[str]
) -> Iterator[list[tuple[int, str]]]:
    """Runs of the lines that hold an event, with their numbers."""
    started, longest = False, 0
    for first_line, text in text_pieces(request.path):
        rows = []
        for number, line in enumerate(text.replace('"', "").split("\n"), first_line):
            if "TIMETAG" in line[:110].upper():  # Files that were joined repeat their headings.
                started = True
            elif started and line.strip(f" \x1a{delimiter}") and not line.startswith(("# ", "```")):
                rows.append((number, line.rstrip(f" {delimiter}")))
        counts = [line.count(delimiter) + 1 for _, line in rows]
        longest = max([longest, least_cells, *counts[-100:]])
        if rows and not text.endswith("\n") and _is_cut(rows[-1][1], delimiter, longest):
            warn(warnings, CUT_SHORT)
            del rows[-1], counts[-1]
        if counts and min(counts) < least_cells:
            raise InputError(f"line {rows[counts.index(min(counts))][0]}: a cell is missing")
        yield rows


def _is_cut(line: str, delimiter: str, cells: int) -> bool:
    """Whether it lacks cells, or its last sample lacks digits."""
    *others, last = line.split(delimiter)
    return len(others) + 1 < cells or (len(others) > 8 and len(last) < len(others[-1]))


def _csv_columns(rows: list[tuple[int, str]], delimiter: str, columns: list[int]) -> NDArray[Any]:
    """If a cell is bad, the rows are halved until its line is found."""
    read = partial(np.loadtxt, delimiter=delimiter, usecols=columns, comments=None)
    try:
        values = np.asarray(read([line for _, line in rows], ndmin=2))
        if not (values % 1 != 0).any():
            return values
    except ValueError:
        pass
    if len(rows) == 1:
        raise InputError(f"line {rows[0][0]}: a cell is not a whole number")
    halves = rows[: len(rows) // 2], rows[len(rows) // 2 :]
    return np.vstack([_csv_columns(half, delimiter, columns) for half in halves])
