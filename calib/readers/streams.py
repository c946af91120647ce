"""Reads files of any size a piece at a time: binary records, or lines of text."""

import io
from collections.abc import Callable, Iterable, Iterator
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from pmtbench.calib.errors import InputError
from pmtbench.calib.readers.reading import MAX_RECORD_BYTES, PIECE_BYTES, warn
from pmtbench.calib.readers.text import encoding_of, in_ascii
from pmtbench.calib.waveforms import Waveforms

CUT_SHORT = "the last event is cut short and was dropped"


def record_pieces(
    path: Path, start: int, record: np.dtype[Any], warnings: list[str]
) -> Iterator[NDArray[Any]]:
    """Records of one size, from byte `start` to the end of the file."""
    check_record_size(record.itemsize)
    count = max(PIECE_BYTES // record.itemsize, 1)
    with path.open("rb") as stream:
        stream.seek(start)
        while content := stream.read(count * record.itemsize):
            whole, rest = divmod(len(content), record.itemsize)
            if whole:
                yield np.frombuffer(content, record, whole)
            if rest:
                warn(warnings, CUT_SHORT)
                return


def sized_record_pieces(
    path: Path,
    start: int,
    record_of: Callable[[int], np.dtype[Any]],
    warnings: list[str],
) -> Iterator[NDArray[Any]]:
    """Runs of records that tell their own size, in a field "size" which `record_of` is given.

    `record_of(0)` must hold that field too.
    """
    head = record_of(0)
    with path.open("rb") as stream:
        end, count, longest = stream.seek(0, io.SEEK_END), 1, 0
        while start + head.itemsize <= end:
            stream.seek(start)
            size = int(np.frombuffer(stream.read(head.itemsize), head)["size"][0])
            check_record_size(size)
            record = record_of(size)
            count = min(
                count, max(PIECE_BYTES // record.itemsize, 1), (end - start) // record.itemsize
            )
            if not count and end - start > 2 * longest > 0:
                raise InputError(f"the event at byte {start:,} overruns the file: it is damaged")
            if not count:
                break
            stream.seek(start)
            records = np.frombuffer(stream.read(count * record.itemsize), record)
            alike = int(np.append(records["size"] == size, False).argmin())
            yield records[:alike]
            longest = max(longest, record.itemsize)
            start += alike * record.itemsize
            # Reading far ahead pays only while the size stays the same.
            count = alike * (64 if alike == count > 1 else 2)
    if start < end:
        warn(warnings, f"{CUT_SHORT} ({end - start:,} bytes)")


def cut_into_records(
    blocks: Iterable[NDArray[Any]], points: int, warnings: list[str]
) -> Iterator[Waveforms]:
    """Waveforms from samples that follow each other without a mark."""
    left = None
    for block in blocks:
        values = block.ravel() if left is None else np.append(left, block)
        whole = values.size - values.size % points
        left = values[whole:]
        if whole:
            yield Waveforms(values[:whole].reshape(-1, points))
    if left is not None and left.size:
        warn(warnings, f"{CUT_SHORT}; if the file is whole, --record-length is wrong")


def check_record_size(size: int) -> None:
    if size > MAX_RECORD_BYTES:
        raise InputError(f"an event claims a size of {size:,}: the file is damaged")


def text_pieces(path: Path) -> Iterator[tuple[int, str]]:
    """Runs of whole lines, with the number of the first. Only the last may lack its line end."""
    with path.open("rb") as binary:
        encoding = encoding_of(binary.read(200))
        binary.seek(0)
        with io.TextIOWrapper(binary, encoding, errors="replace") as stream:
            line = 1
            while text := stream.read(PIECE_BYTES // 4):
                text += stream.readline(MAX_RECORD_BYTES // 8)
                yield line, in_ascii(text)
                line += text.count("\n")
