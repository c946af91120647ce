"""CAEN WaveDump's files: binary or text, with or without the header before each event.

They tell neither the sampling rate nor the scale.
"""

import re
import struct
from collections.abc import Callable, Iterator
from functools import cache, partial
from itertools import groupby
from typing import Any

import numpy as np
from numpy.typing import NDArray

from pmtbench.calib.errors import InputError
from pmtbench.calib.readers.parts import Labelled, of_one_channel
from pmtbench.calib.readers.reading import MAX_RECORD_BYTES, Recording, Request, warn
from pmtbench.calib.readers.streams import (
    CUT_SHORT,
    cut_into_records,
    record_pieces,
    sized_record_pieces,
    text_pieces,
)
from pmtbench.calib.waveforms import Waveforms

_HEADER = struct.Struct("<6I")  # bytes with the header, board, pattern, channel, event, time tag
_X742_LENGTHS = (136, 256, 520, 1024)  # Newer versions give those boards two more header words.
_EVENT_START = re.compile(r"Record Length\s*:", re.IGNORECASE)
_TEXT_HEADER = re.compile(r"\s*(\d{1,9})[^\n]*\n((?:[^\n:]*:[^\n]*\n|\s*\n)*)", re.ASCII)
_SAMPLE = re.compile(r"\s*(?:[-+]?\d{1,30}(?:\.\d*)?(?:[eE][-+]?\d\d?)?\s*)?", re.ASCII)

Blocks = Iterator[Labelled[NDArray[Any]]]


def is_binary(request: Request, head: bytes) -> bool:
    """There is no mark, but the first header must be plausible and lead to another like it."""
    if (size := _size_if_header(head)) is None:
        return False
    with request.path.open("rb") as stream:
        stream.seek(size)
        following = stream.read(_HEADER.size)
    if len(following) == _HEADER.size:
        return _size_if_header(following) is not None
    return size <= request.path.stat().st_size


def is_text(text: str) -> bool:
    words = text.lower()
    return ("boardid" in words or "event number" in words) and bool(_EVENT_START.search(text))


def is_bare_text(text: str) -> bool:
    return all(map(_SAMPLE.fullmatch, text.split("\n")[:-1]))


def open_binary(request: Request, head: bytes) -> Recording:
    first_size, warnings = _HEADER.unpack_from(head)[0], list[str]()
    longer = (first_size - _HEADER.size - 8) / 4 in _X742_LENGTHS
    header_bytes = _HEADER.size + 8 * (longer and _sample_type(head[32:first_size]).kind == "f")
    sample = _sample_type(head[header_bytes:first_size])

    @cache
    def record_of(size: int) -> np.dtype[Any]:
        points, rest = divmod(max(size - header_bytes, 0), sample.itemsize)
        if rest or 0 < size <= header_bytes:
            raise InputError(f"an event claims a size of {size:,}: the file is damaged")
        words = [(name, "<u4") for name in ("size", "board", "pattern", "channel")]
        return np.dtype([*words, ("rest", f"V{header_bytes - 16}"), ("samples", sample, (points,))])

    def blocks() -> Blocks:
        for records in sized_record_pieces(request.path, 0, record_of, warnings):
            if not records["size"][0]:
                warn(warnings, "the file ends in zeros, which were dropped")
                return
            yield records["board"], records["channel"], records["samples"]

    channel = request.part or _HEADER.unpack_from(head)[3]
    return _recording(f"CAEN WaveDump binary, channel {channel}", blocks, request.part, warnings)


def open_text(request: Request) -> Recording:
    warnings: list[str] = []
    channel = f", channel {request.part}" if request.part else ""
    blocks = partial(_text_blocks, request, warnings)
    return _recording(f"CAEN WaveDump text{channel}", blocks, request.part, warnings)


def open_bare_binary(request: Request, head: bytes, points: int) -> Recording:
    request.refuse_part()
    sample, warnings = _sample_type(head), list[str]()

    def pieces() -> Iterator[Waveforms]:
        return map(Waveforms, record_pieces(request.path, 0, np.dtype((sample, points)), warnings))

    return Recording(f"bare {sample.name} samples", pieces, warnings=warnings)


def open_bare_text(request: Request, points: int) -> Recording:
    request.refuse_part()
    warnings: list[str] = []

    def pieces() -> Iterator[Waveforms]:
        blocks = (_numbers(text, line) for line, text in text_pieces(request.path))
        return cut_into_records(blocks, points, warnings)

    return Recording("a column of bare samples", pieces, warnings=warnings)


def _recording(
    read_as: str, blocks: Callable[[], Blocks], channel: str | None, warnings: list[str]
) -> Recording:
    def pieces() -> Iterator[Waveforms]:
        return (Waveforms(block[rows]) for block, rows in of_one_channel(blocks, channel))

    return Recording(read_as, pieces, warnings=warnings)


def _size_if_header(content: bytes) -> int | None:
    if len(content) < _HEADER.size:
        return None
    size, board, _, channel, *_ = _HEADER.unpack_from(content)
    plausible = _HEADER.size + 4 <= size <= MAX_RECORD_BYTES and board < 256 and channel < 256
    return size if plausible else None


def _sample_type(content: bytes) -> np.dtype[Any]:
    """Most boards give 16-bit samples, the x742 floats, and the x721 and x731 bytes."""
    content = content[: len(content) // 4 * 4]
    if len(content) < 32:
        return np.dtype("<u2")
    low, high = np.frombuffer(content, "<u2").astype(int).reshape(-1, 2).T
    floats = np.frombuffer(content, "<f4")
    # 12-bit levels, whose two halves are not alike as neighbouring samples would be.
    if np.mean((floats > 8) & (floats < 8192)) > 0.9 and np.median(np.abs(low - high)) > 500:
        return np.dtype("<f4")
    low, high = np.frombuffer(content, "u1").astype(int).reshape(-1, 2).T
    # The high byte of a 16-bit sample is much calmer than the low one.
    as_lively = np.count_nonzero(np.diff(high)) > 0.5 * np.count_nonzero(np.diff(low))
    return np.dtype("u1" if as_lively and np.median(np.abs(low - high)) <= 3 else "<u2")


def _text_blocks(request: Request, warnings: list[str]) -> Blocks:
    for events in _text_events(request, warnings):
        for _, alike in groupby(events, key=lambda event: event[1].size):
            channels, samples = zip(*alike, strict=True)
            yield np.zeros(len(channels), dtype=int), np.array(channels), np.array(samples)


def _text_events(request: Request, warnings: list[str]) -> Iterator[list[tuple[int, NDArray[Any]]]]:
    """Runs of events, each as its channel and its samples."""
    unfinished, line = None, 1
    for _, text in text_pieces(request.path):
        first, *texts = _EVENT_START.split(text)
        if unfinished is None:
            line += first.count("\n")
        else:
            texts.insert(0, unfinished + first)
        unfinished, events = texts.pop() if texts else None, []
        for each in texts:
            if (event := _text_event(each, line)) is None:
                raise InputError(f"line {line}: the event has fewer samples than it announces")
            events.append(event)
            line += each.count("\n")
        yield events
    # A file that was cut short may end within the next event's first words, or within a number.
    last = re.sub(r"(?<=\n)[A-Za-z][A-Za-z ]*$", "", unfinished or "")
    before, final = ["", "", *map(str.strip, last[-40:].split("\n"))][-2:]
    event = None if 0 < len(final) < len(before) else _text_event(last, line)
    if event is None or last != unfinished:
        warn(warnings, CUT_SHORT)
    if event is not None:
        yield [event]


def _text_event(text: str, line: int) -> tuple[int, NDArray[Any]] | None:
    """None if it is incomplete."""
    header = _TEXT_HEADER.match(text)
    if header is None or "\n" not in text[header.end() :]:
        return None
    samples = _numbers(text[header.end() :], line + header[0].count("\n"))
    if samples.size > int(header[1]):
        raise InputError(f"line {line}: the event has more samples than it announces")
    channel = re.search(r"(?i)Channel\s*:\s*(\d{1,9})", header[2], re.ASCII)
    return (int(channel[1]) if channel else 0, samples) if samples.size == int(header[1]) else None


def _numbers(text: str, first_line: int) -> NDArray[Any]:
    cells = text.rstrip("\x1a").split()
    try:
        values = np.array(cells, dtype=np.float64)
        if np.isfinite(values).all() and len(cells) <= text.count("\n") + 1:
            return values
    except ValueError:
        pass
    for number, line in enumerate(text.split("\n"), first_line):
        if not _SAMPLE.fullmatch(line):
            raise InputError(f"line {number}: {line.strip()[:40]!r} is not one sample")
    raise InputError(f"after line {first_line}: the samples are not plain numbers")
