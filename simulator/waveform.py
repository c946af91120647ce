"""Traces as `WF?` sends them: a LECROY_2_3 descriptor, trigger times and samples."""

import math
import struct
from dataclasses import dataclass, field
from datetime import datetime

import numpy as np
from numpy.typing import NDArray

from pmtbench.simulator.histogram import Histogram
from pmtbench.simulator.quirks import Quirks
from pmtbench.simulator.scope_settings import HORIZONTAL, Settings
from pmtbench.simulator.signals import Signal

BLOCKS = ("ALL", "DESC", "TEXT", "TIME", "DAT1", "DAT2")
_DESCRIPTOR_BYTES = 346
_TALLEST = 32_767
_COUPLINGS = {"DC50": 0, "Gnd": 1, "DC1M": 2, "AC1M": 4}

_Field = tuple[int, str, *tuple[float | bytes, ...]]  # Offset, struct format, values.


@dataclass
class Transfer:
    """What CFMT, CORD and WFSU have chosen."""

    size: str
    order: str
    window: dict[str, int] = field(default_factory=lambda: {"SP": 0, "NP": 0, "FP": 0, "SN": 0})


@dataclass(frozen=True, kw_only=True)
class Trace:
    words: NDArray[np.int16]  # One row a segment.
    gain: float
    offset: float
    interval: float
    start: float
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
    narrowed = quirks.block_valid_only_where_populated and populated.size
    return Trace(
        words=counts.astype(np.int16)[np.newaxis],
        gain=gain,
        offset=0.0,
        interval=histogram.bin_width,
        start=histogram.left_edge + quirks.block_offset_is_bin_centre * histogram.bin_width / 2,
        valid=(int(populated[0]), int(populated[-1])) if narrowed else (0, counts.size - 1),
        fields=[
            (148, "i", min(histogram.sweeps, 2**31 - 1)),
            (172, "h", 16),
            (196, "48s48s", b"#", b"Vs"),
            (316, "hh", 2, 7),
            (344, "h", 9),
        ],
    )


def channel_trace(
    name: str, signal: Signal, settings: Settings, period: float, rng: np.random.Generator
) -> Trace:
    """Eight-bit samples of pulses like those in the latest acquisition."""
    channel, interval = settings.input(name), 1 / settings.sampling_rate
    times = settings.time_at(0) + interval * np.arange(settings.points + 2, dtype=np.float64)
    pulses = np.outer(signal.draw_heights(rng, settings.segments), signal.shape.heights(times))
    volts = rng.normal(0.0, signal.noise_area(channel, interval) / interval, pulses.shape)
    volts += (pulses + signal.baseline * (channel.coupling != "AC1M")) * channel.response
    step = channel.scale / 32
    codes = np.clip(np.rint((volts + channel.offset) / step), -128, 127)
    timebase = _ladder_index(settings.number(f"{HORIZONTAL}.HorScale") / 1e-12)
    return Trace(
        words=(codes * 256).astype(np.int16),
        gain=step / 256,
        offset=channel.offset,
        interval=interval,
        start=float(times[0]),
        valid=(0, times.size - 1),
        trigger_period=period,
        fields=[
            (148, "i", 1),
            (172, "h", 8),
            (196, "48s48s", b"V", b"S"),
            (324, "hh", timebase, _COUPLINGS[channel.coupling]),
            (332, "h", _ladder_index(channel.scale / 1e-6)),
            (340, "fh", channel.offset, int(name[1]) - 1),
        ],
    )


def encode(trace: Trace, block: str, transfer: Transfer, model: str, taken: datetime) -> bytes:
    """One of BLOCKS, with its `#9` length prefix."""
    order = ">" if transfer.order == "HI" else "<"
    first, points, segment = (transfer.window[key] for key in ("FP", "NP", "SN"))
    stride = max(transfer.window["SP"], 1)
    words = trace.words[segment - 1 : segment] if 0 < segment <= len(trace.words) else trace.words
    words = words[:, first::stride][:, : points or None]
    segments, length = words.shape
    is_word = transfer.size == "WORD"
    samples = (words.astype(f"{order}i2") if is_word else (words >> 8).astype("i1")).tobytes()
    times = b"".join(
        struct.pack(f"{order}dd", index * trace.trigger_period, trace.start)
        for index in range(segments if segments > 1 else 0)
    )
    first_valid = max(math.ceil((trace.valid[0] - first) / stride), 0)
    last_valid = min((trace.valid[1] - first) // stride, length - 1) + (segments - 1) * length
    top = _TALLEST if is_word else 127
    fields: list[_Field] = [
        (0, "16s16shh", b"WAVEDESC", b"LECROY_2_3", is_word, order == "<"),
        (36, "i", _DESCRIPTOR_BYTES),
        (48, "i", len(times)),
        (60, "i", len(samples)),
        (76, "16si", f"LECROY{model}".encode(), 1),
        (
            116,
            "8i",
            words.size,
            words.size,
            first_valid,
            last_valid,
            first,
            stride,
            segment,
            segments,
        ),
        (156, "4f", trace.gain * (1 if is_word else 256), trace.offset, top, -top - 1),
        (
            174,
            "hfdd",
            segments,
            trace.interval * stride,
            *[trace.start + first * trace.interval] * 2,
        ),
        (296, "d4Bh", taken.second, taken.minute, taken.hour, taken.day, taken.month, taken.year),
        (328, "f", 1.0),
        (336, "f", 1.0),
    ]
    descriptor = bytearray(_DESCRIPTOR_BYTES)
    for offset, layout, *values in fields + trace.fields:
        struct.pack_into(order + layout, descriptor, offset, *values)
    parts = {"DESC": bytes(descriptor), "TEXT": b"", "TIME": times, "DAT1": samples, "DAT2": b""}
    body = b"".join(parts.values()) if block == "ALL" else parts[block]
    return b"#9%09d%s" % (len(body), body)


def _ladder_index(value: float) -> int:
    return round(3 * math.log10(value))
