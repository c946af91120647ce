"""Traces as `WF?` sends them: a LECROY_2_3 descriptor, trigger times and samples."""

import math
import struct
from dataclasses import dataclass, field
from datetime import datetime
from typing import Any

import numpy as np
from numpy.typing import NDArray

from pmtbench.calib.spectrum import Floats
from pmtbench.simulator.histogram import Histogram
from pmtbench.simulator.quirks import Quirks
from pmtbench.simulator.sampling import HIGHEST_CODE, TimeAxis, digitise
from pmtbench.simulator.segments import Segments

BLOCKS = ("ALL", "DESC", "TEXT", "TIME", "DAT1", "DAT2")
_DESCRIPTOR_BYTES = 346
_TALLEST = 32_767  # The most that a sample of 16 bits holds.
_COUPLINGS = {"DC50": 0, "Gnd": 1, "DC1M": 2, "AC1M": 4}

_Field = tuple[int, str, *tuple[float | bytes, ...]]  # In the descriptor: offset, format, values.


@dataclass
class Transfer:
    """What CFMT, CORD and WFSU have chosen."""

    size: str
    order: str
    window: dict[str, int] = field(default_factory=lambda: {"SP": 0, "NP": 0, "FP": 0, "SN": 0})


@dataclass(frozen=True, kw_only=True)
class Trace:
    samples: NDArray[np.int8 | np.int16]  # One row a segment.
    gain: float  # Of a word.
    offset: float
    interval: float
    starts: Floats  # Of each segment.
    valid: tuple[int, int]  # Within a segment.
    trigger_period: float = 0.0
    fields: list[_Field]


def histogram_trace(histogram: Histogram, quirks: Quirks) -> Trace:
    counts, gain = histogram.tally[1:-1], 1.0
    populated = np.flatnonzero(counts)
    if quirks.tall_bins == "scaled":
        gain = max(int(counts.max()) / _TALLEST, 1.0)
        counts = np.rint(counts / gain)
    elif quirks.tall_bins == "clipped":
        counts = np.minimum(counts, _TALLEST)
    start = histogram.left_edge + quirks.block_offset_is_bin_centre * histogram.bin_width / 2
    narrowed = quirks.block_valid_only_where_populated and populated.size
    return Trace(
        samples=counts.astype(np.int16)[np.newaxis],
        gain=gain,
        offset=0.0,
        interval=histogram.bin_width,
        starts=np.array([start]),
        valid=(int(populated[0]), int(populated[-1])) if narrowed else (0, counts.size - 1),
        fields=[
            (148, "i", min(histogram.sweeps, 2**31 - 1)),  # SWEEPS_PER_ACQ
            (172, "h", 16),  # NOMINAL_BITS
            (196, "48s48s", b"#", b"Vs"),  # VERTUNIT, HORUNIT
            (316, "hh", 2, 7),  # RECORD_TYPE histogram, PROCESSING_DONE cumulative
            (344, "h", 9),  # WAVE_SOURCE unknown
        ],
    )


def channel_trace(
    name: str, parts: list[Segments], delays: Floats, period: float, rng: np.random.Generator
) -> Trace:
    """The last batch of `parts`. `delays` say how far into a sample each trigger came."""
    sweep = parts[0].sweep
    channel, starts = sweep.inputs[name], sweep.start - delays * sweep.interval
    blocks, done = [], 0
    for part in parts:
        count = min(part.count, sweep.segments)
        events = part.events(name).select(np.arange(part.drawn - count, part.drawn))
        axis = TimeAxis(starts[done : done + count], sweep.interval, sweep.points)
        blocks.append(digitise(events, channel, axis, rng))
        done += count
    timebase = _ladder_index(sweep.seconds_per_division / 1e-12)
    return Trace(
        samples=np.concatenate(blocks),
        gain=channel.step / 256,
        offset=channel.offset,
        interval=sweep.interval,
        starts=starts[:done],
        valid=(0, sweep.points - 1),
        trigger_period=period,
        fields=[
            (148, "i", 1),  # SWEEPS_PER_ACQ
            (172, "h", 8),  # NOMINAL_BITS
            (196, "48s48s", b"V", b"S"),  # VERTUNIT, HORUNIT
            (324, "hh", timebase, _COUPLINGS[channel.coupling]),  # TIMEBASE, VERT_COUPLING
            (332, "h", _ladder_index(channel.scale / 1e-6)),  # FIXED_VERT_GAIN
            (340, "fh", channel.offset, int(name[1]) - 1),  # ACQ_VERT_OFFSET, WAVE_SOURCE
        ],
    )


def encode(trace: Trace, block: str, transfer: Transfer, model: str, taken: datetime) -> bytes:
    """One of BLOCKS, with its `#9` length prefix."""
    order = ">" if transfer.order == "HI" else "<"
    first, points, segment = (transfer.window[key] for key in ("FP", "NP", "SN"))
    stride = max(transfer.window["SP"], 1)
    rows = slice(segment - 1, segment) if 0 < segment <= len(trace.samples) else slice(None)
    words = trace.samples[rows, first::stride][:, : points or None]
    starts = trace.starts[rows] + first * trace.interval
    segments, length = words.shape
    is_word = transfer.size == "WORD"
    samples = np.ascontiguousarray(_resized(words, is_word, order)).reshape(-1).view(np.uint8).data
    triggers = np.column_stack([np.arange(segments) * trace.trigger_period, starts])
    times = triggers.astype(f"{order}f8").tobytes() if segments > 1 else b""
    first_valid = max(math.ceil((trace.valid[0] - first) / stride), 0)
    last_valid = min((trace.valid[1] - first) // stride, length - 1) + (segments - 1) * length
    gain, top = (trace.gain, _TALLEST) if is_word else (trace.gain * 256, HIGHEST_CODE)
    when = taken.second, taken.minute, taken.hour, taken.day, taken.month, taken.year
    fields: list[_Field] = [
        (0, "16s16s", b"WAVEDESC", b"LECROY_2_3"),  # DESCRIPTOR_NAME, TEMPLATE_NAME
        (32, "hh", is_word, order == "<"),  # COMM_TYPE, COMM_ORDER
        (36, "i", _DESCRIPTOR_BYTES),  # WAVE_DESCRIPTOR
        (48, "i", len(times)),  # TRIGTIME_ARRAY
        (60, "i", len(samples)),  # WAVE_ARRAY_1
        (76, "16si", f"LECROY{model}".encode(), 1),  # INSTRUMENT_NAME, INSTRUMENT_NUMBER
        (116, "ii", words.size, words.size),  # WAVE_ARRAY_COUNT, PNTS_PER_SCREEN
        (124, "ii", first_valid, last_valid),  # FIRST_VALID_PNT, LAST_VALID_PNT
        (132, "ii", first, stride),  # FIRST_POINT, SPARSING_FACTOR
        (140, "ii", segment, segments),  # SEGMENT_INDEX, SUBARRAY_COUNT
        (156, "ff", gain, trace.offset),  # VERTICAL_GAIN, VERTICAL_OFFSET
        (164, "ff", top, -top - 1),  # MAX_VALUE, MIN_VALUE
        (174, "hf", segments, trace.interval * stride),  # NOM_SUBARRAY_COUNT, HORIZ_INTERVAL
        (180, "dd", float(starts[0]), float(starts[0])),  # HORIZ_OFFSET, PIXEL_OFFSET
        (296, "d4Bh", *when),  # TRIGGER_TIME
        (328, "f", 1.0),  # PROBE_ATT
        (336, "f", 1.0),  # VERTICAL_VERNIER
    ]
    descriptor = bytearray(_DESCRIPTOR_BYTES)
    for offset, layout, *values in fields + trace.fields:
        struct.pack_into(order + layout, descriptor, offset, *values)
    parts = {"DESC": bytes(descriptor), "TEXT": b"", "TIME": times, "DAT1": samples, "DAT2": b""}
    body: list[Any] = [part for name, part in parts.items() if block in (name, "ALL")]
    return b"".join([b"#9%09d" % sum(map(len, body)), *body])


def _resized(samples: NDArray[Any], is_word: bool, order: str) -> NDArray[Any]:
    """A word's high byte is the eight-bit sample."""
    if samples.itemsize == 1:
        return (samples.astype(np.int16) << 8).astype(f"{order}i2") if is_word else samples
    return samples.astype(f"{order}i2") if is_word else (samples >> 8).astype("i1")


def _ladder_index(value: float) -> int:
    """The place of `value` in 1, 2, 5, 10, 20 and so on, counted from 0."""
    return round(3 * math.log10(value))
