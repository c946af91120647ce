"""LeCroy's binary format, in a .trc file or a reply to `WF?`: a descriptor, then the samples."""

import io
import struct
from collections.abc import Iterator
from datetime import datetime, timedelta
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np
from numpy.typing import NDArray

from pmtbench.calib.errors import InputError
from pmtbench.calib.readers.bins import check_bin_count
from pmtbench.calib.readers.lecroy_text import histogram_unit
from pmtbench.calib.readers.reading import PIECE_BYTES, Reading, Recording, describe_bins
from pmtbench.calib.spectrum import Spectrum
from pmtbench.calib.units import find_unit
from pmtbench.calib.waveforms import NS, Waveforms

_MARK = b"WAVEDESC\0"
_MAX_PREFIX = 64  # Room for the header of a reply, such as "C1:WF ALL,#9000001234".
_DESCRIPTOR_BYTES = 346
_HISTOGRAM_RECORD = 2
_TIME_BYTES = 16  # For each segment: seconds since the first trigger, and its first sample's time.


def is_trc(head: bytes) -> bool:
    return _MARK in head[:_MAX_PREFIX]


def decode_waveforms(block: bytes) -> Waveforms:
    """All segments of a waveform block, with or without the `ALL,#9...` before it."""
    trace = _Trace(io.BytesIO(block))
    if trace.is_histogram:
        raise InputError("the block holds a histogram, not waveforms")
    return trace.waveforms(0, trace.segments)


def decode_histogram(block: bytes) -> Spectrum:
    trace = _Trace(io.BytesIO(block))
    if not trace.is_histogram:
        raise InputError("the block holds waveforms, not a histogram")
    return trace.histogram()


def channel_of(head: bytes) -> int | None:
    """The input that a block came from, unless it is a maths or memory trace."""
    descriptor = head[head.find(_MARK) :][:_DESCRIPTOR_BYTES]
    source = descriptor[344:]  # WAVE_SOURCE. Its two bytes add up to it in either byte order.
    return sum(source) + 1 if len(source) == 2 and sum(source) < 8 else None


def open_trc(path: Path) -> Reading | Recording:
    with path.open("rb") as stream:
        trace = _Trace(stream)
        if trace.is_histogram:
            spectrum = trace.histogram()
            return Reading(spectrum, f"LeCroy binary: {describe_bins(spectrum)}", trace.taken_at)

    def pieces() -> Iterator[Waveforms]:
        with path.open("rb") as stream:
            trace = _Trace(stream)
            count = max(PIECE_BYTES // (trace.points * trace.kind.itemsize), 1)
            for first in range(0, trace.segments, count):
                yield trace.waveforms(first, min(count, trace.segments - first))

    return Recording("LeCroy binary", pieces, trace.taken_at)


class _Trace:
    """A block in a stream. Volts, or counts, are `gain * samples - offset`."""

    def __init__(self, stream: BinaryIO) -> None:
        head = stream.read(_MAX_PREFIX + _DESCRIPTOR_BYTES)
        origin = head.find(_MARK)
        if origin < 0:
            raise InputError("the block has no WAVEDESC descriptor")
        self._stream, self._descriptor = stream, head[origin:]
        if len(self._descriptor) < _DESCRIPTOR_BYTES:
            raise InputError("the file is cut short inside its descriptor")
        self._order = "<" if self._descriptor[34] else ">"
        self._gain, self._offset = self._fields("ff", 156)
        self._interval, self._start = self._fields("fd", 176)
        self.is_histogram = self._fields("h", 316) == (_HISTOGRAM_RECORD,)
        self.segments = max(1, *self._fields("i", 144))

        *sections, data_bytes = self._fields("7I", 36)
        (words,), (points,) = self._fields("h", 32), self._fields("I", 116)
        declared, held = sum(sections) + data_bytes, stream.seek(0, io.SEEK_END) - origin
        if declared > held:
            raise InputError(
                f"the file is cut short: it declares {declared:,} bytes and holds {held:,}"
            )
        sized = words in (0, 1) and 0 < points * (words + 1) <= data_bytes
        if not sized or points % self.segments or sections[0] < _DESCRIPTOR_BYTES:
            raise InputError(
                f"the descriptor is damaged: {points:,} points in {self.segments:,} segments "
                f"do not match {data_bytes:,} bytes"
            )
        self.points, self.kind = points // self.segments, np.dtype(f"{self._order}i{words + 1}")
        self._samples_at = origin + sum(sections)
        timed = sections[3] >= _TIME_BYTES * self.segments
        self._times_at = origin + sum(sections[:3]) if timed else None

    @property
    def taken_at(self) -> datetime | None:
        seconds, minute, hour, day, month, year = self._fields("dBBBBh", 296)
        try:
            minute_start = datetime(year, month, day, hour, minute)  # noqa: DTZ001
            return minute_start + timedelta(seconds=seconds)
        except (ValueError, OverflowError):
            return None

    def waveforms(self, first: int, count: int) -> Waveforms:
        offsets = triggers = None
        if self._times_at is not None:
            times = self._rows(self._times_at, np.dtype(f"{self._order}f8"), 2, first, count)
            triggers = times[:, 0].astype(np.float64)
            # Some programs that write this format leave the array blank.
            offsets = (times[:, 1] - self._start) / NS if times[:, 1].any() else None
        samples = self._rows(self._samples_at, self.kind, self.points, first, count)
        bounds = np.iinfo(self.kind)
        return Waveforms(
            samples.astype(self.kind.newbyteorder("="), copy=False),
            sample_ns=float(str(np.float32(self._interval))) / NS,  # 2e-9, not 1.99999994e-9.
            start_ns=self._start / NS,
            volts_per_step=self._gain,
            zero_volts=-self._offset,
            offsets_ns=offsets,
            trigger_seconds=triggers,
            limits=(bounds.min, 127 << (bounds.bits - 8)),  # 8 bits fill the high byte of a word.
        )

    def histogram(self) -> Spectrum:
        check_bin_count(self.points * self.segments)
        raw = self._rows(self._samples_at, self.kind, self.points, 0, self.segments).ravel()
        first_valid, last_valid = self._fields("ii", 124)  # May cover only the populated bins.
        valid = slice(max(first_valid, 0), max(last_valid + 1, 0))
        counts = np.zeros(raw.size)
        counts[valid] = np.rint(self._gain * raw[valid].astype(np.float64) - self._offset)
        full = self._gain == 1 and (raw[valid] == np.iinfo(raw.dtype).max).any()
        if full or (counts < 0).any():
            raise InputError(
                f"the tallest bins overflowed the file's {8 * raw.itemsize}-bit samples; "
                "save the histogram as text"
            )
        edges = self._start + self._interval * np.arange(raw.size + 1, dtype=np.float64)
        axis_unit = self._descriptor[244:292].split(b"\0")[0].decode("latin-1")
        return Spectrum(edges, counts, unit=find_unit(axis_unit) or histogram_unit(edges))

    def _fields(self, codes: str, position: int) -> tuple[Any, ...]:
        return struct.unpack_from(self._order + codes, self._descriptor, position)

    def _rows(
        self, origin: int, kind: np.dtype[Any], width: int, first: int, count: int
    ) -> NDArray[Any]:
        row_bytes = width * kind.itemsize
        self._stream.seek(origin + first * row_bytes)
        return np.frombuffer(self._stream.read(count * row_bytes), kind).reshape(count, width)
