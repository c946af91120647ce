"""What readers are asked for, and what they return."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from datetime import datetime

from pmtbench.calib.spectrum import Spectrum
from pmtbench.calib.waveforms import Gate, Waveforms

PIECE_BYTES = 4_000_000  # Small enough to stay in a processor's cache while it is summed.

SINGLE_WAVEFORM = (
    "this is a single waveform, not a spectrum; "
    "save the histogram of the pulse area, or a sequence of many waveforms"
)


@dataclass(frozen=True)
class Reading:
    """A spectrum, and what else its file tells.

    `taken_at` is the scope's clock: local time with no zone. `gate` is set for waveforms,
    whose blank must be read with the same one.
    """

    spectrum: Spectrum
    taken_at: datetime | None = None
    gate: Gate | None = None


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
        return self.pieces()
