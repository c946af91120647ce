"""What readers are asked for, and what they return."""

import math
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from datetime import datetime
from enum import StrEnum
from pathlib import Path
from typing import TypedDict

from pmtbench.calib.errors import InputError
from pmtbench.calib.spectrum import Spectrum
from pmtbench.calib.waveforms import Gate, Waveforms

PIECE_BYTES = 4_000_000  # Small enough to stay in a processor's cache while it is summed.
MAX_RECORD_BYTES = 256_000_000  # One waveform is always read whole.

SINGLE_WAVEFORM = (
    "this is a single waveform, not a spectrum; give the folder that holds all such traces, "
    "a sequence of many, or the histogram of their areas"
)


class Holds(StrEnum):
    """What a file's numbers are, where its format leaves that open."""

    CHARGES = "charges"  # one for each event
    COUNTS = "counts"  # of a histogram's bins
    WAVEFORMS = "waveforms"


class ReadOptions(TypedDict, total=False):
    """The keywords of `read_spectrum`."""

    unit: str | None
    gate: Gate | None
    holds: str | None
    record_length: int | None
    sample_ns: float | None


@dataclass(frozen=True)
class Request:
    """A file, the part of it that follows the colon, and what the user says of its content."""

    path: Path
    part: str | None = None
    holds: Holds | None = None
    record_length: int | None = None
    sample_ns: float | None = None

    def __post_init__(self) -> None:
        if self.record_length is not None and not 2 <= self.record_length <= MAX_RECORD_BYTES // 8:
            raise InputError(f"--record-length cannot be {self.record_length:,} samples")
        if self.sample_ns is not None and not 0 < self.sample_ns < math.inf:
            raise InputError(f"--sample-ns must be above zero, got {self.sample_ns}")

    def refuse_part(self) -> None:
        if self.part is not None:
            raise InputError(f"it has no channels or parts, so it takes no ':{self.part}'")


@dataclass(frozen=True)
class Reading:
    """A spectrum, how its file was read, and what else the file tells.

    `taken_at` is the instrument's clock: local time with no zone. `gate` is set for waveforms,
    whose blank must be read with the same one.
    """

    spectrum: Spectrum
    read_as: str
    taken_at: datetime | None = None
    gate: Gate | None = None
    warnings: tuple[str, ...] = ()


@dataclass(frozen=True)
class Recording:
    """The waveforms of one channel of a file. Each iteration reads it anew, a few MB at a time.

    All pieces have the same time axis. `warnings` is complete once the last has been read.
    """

    read_as: str
    pieces: Callable[[], Iterator[Waveforms]]
    taken_at: datetime | None = None
    warnings: list[str] = field(default_factory=list)

    def __iter__(self) -> Iterator[Waveforms]:
        points = None
        for piece in self.pieces():
            if points not in (None, piece.points):
                raise InputError(
                    f"the waveforms change from {points:,} to {piece.points:,} samples"
                )
            points = piece.points
            yield piece
        if points is None:
            raise InputError("the file holds no complete waveform")


def warn(warnings: list[str], warning: str) -> None:
    """Adds the warning once, however often the file is read."""
    if warning not in warnings:
        warnings.append(warning)


@contextmanager
def library_errors(form: str) -> Iterator[None]:
    """Libraries report a damaged file with errors of many kinds."""
    try:
        yield
    except InputError:
        raise
    except Exception as error:
        cause = " ".join(str(error).split())[:200] or type(error).__name__
        raise InputError(f"it is not a readable {form} file ({cause})") from None


def describe_bins(spectrum: Spectrum) -> str:
    return f"a histogram of {spectrum.events:,.0f} events in {spectrum.counts.size:,} bins"
