"""LeCroy's binary format (.trc): a WAVEDESC descriptor, then the samples."""

import struct
from datetime import datetime, timedelta
from typing import Any

import numpy as np
from numpy.typing import NDArray

from pmtbench.calib.errors import InputError
from pmtbench.calib.readers.bins import check_bin_count
from pmtbench.calib.readers.lecroy_text import histogram_unit
from pmtbench.calib.readers.reading import Gate, Reading
from pmtbench.calib.readers.waveforms import SINGLE_WAVEFORM, integrate
from pmtbench.calib.spectrum import Spectrum
from pmtbench.calib.units import find_unit

MARK = b"WAVEDESC\0"
MAX_PREFIX = 64

_DESCRIPTOR_BYTES = 346
_HISTOGRAM_RECORD = 2


class Trace:
    """A decoded block. Volts, or counts, are `gain * samples - offset`."""

    def __init__(self, content: bytes) -> None:
        self._block = memoryview(content)[content.index(MARK) :]
        if len(self._block) < _DESCRIPTOR_BYTES:
            raise InputError("the file is cut short inside its descriptor")
        self._order = "<" if self._block[34] else ">"
        self.gain, self.offset = self._fields("ff", 156)
        self.interval, self.start = self._fields("fd", 176)
        self.first_valid, self.last_valid = self._fields("ii", 124)
        self.is_histogram = self._fields("h", 316) == (_HISTOGRAM_RECORD,)
        self.axis_unit = bytes(self._block[244:292]).split(b"\0")[0].decode("latin-1")
        self.samples = self._samples()

    @property
    def taken_at(self) -> datetime | None:
        seconds, minute, hour, day, month, year = self._fields("dBBBBh", 296)
        try:
            minute_start = datetime(year, month, day, hour, minute)  # noqa: DTZ001
            return minute_start + timedelta(seconds=seconds)
        except (ValueError, OverflowError):
            return None

    def _fields(self, codes: str, position: int) -> tuple[Any, ...]:
        return struct.unpack_from(self._order + codes, self._block, position)

    def _samples(self) -> NDArray[np.signedinteger]:
        """One row a segment."""
        *sections, data_bytes = self._fields("7I", 36)
        (words,), (points,) = self._fields("h", 32), self._fields("I", 116)
        segments = max(1, *self._fields("i", 144))
        end = sum(sections) + data_bytes
        if end > len(self._block):
            raise InputError(
                f"the file is cut short: it declares {end:,} bytes and holds {len(self._block):,}"
            )
        sized = words in (0, 1) and 0 < points * (words + 1) <= data_bytes
        if not sized or points % segments or sections[0] < _DESCRIPTOR_BYTES:
            raise InputError(
                f"the descriptor is damaged: {points:,} points in {segments:,} segments "
                f"do not match {data_bytes:,} bytes"
            )
        kind = f"{self._order}i{words + 1}"
        return np.frombuffer(self._block, kind, points, sum(sections)).reshape(segments, -1)


def read_trc(content: bytes, gate: Gate | None) -> Reading:
    trace = Trace(content)
    if trace.is_histogram:
        return Reading(_histogram(trace), trace.taken_at)
    if len(trace.samples) == 1:
        raise InputError(SINGLE_WAVEFORM)
    spectrum, gate = integrate(
        trace.samples,
        trace.start,
        trace.interval,
        gate,
        volts_per_step=trace.gain,
        zero_volts=-trace.offset,
    )
    return Reading(spectrum, trace.taken_at, gate)


def _histogram(trace: Trace) -> Spectrum:
    raw = trace.samples.ravel()
    check_bin_count(raw.size)
    # The valid range may cover only the populated bins.
    valid = slice(max(trace.first_valid, 0), max(trace.last_valid + 1, 0))
    counts = np.zeros(raw.size)
    counts[valid] = np.rint(trace.gain * raw[valid].astype(np.float64) - trace.offset)
    full = trace.gain == 1 and (raw[valid] == np.iinfo(raw.dtype).max).any()
    if full or (counts < 0).any():
        raise InputError(
            f"the tallest bins overflowed the file's {8 * raw.itemsize}-bit samples; "
            "save the histogram as text"
        )
    edges = trace.start + trace.interval * np.arange(raw.size + 1, dtype=np.float64)
    return Spectrum(edges, counts, unit=find_unit(trace.axis_unit) or histogram_unit(edges))
