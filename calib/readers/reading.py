"""What every reader returns."""

from dataclasses import dataclass
from datetime import datetime
from typing import TypeAlias

from pmtbench.calib.spectrum import Spectrum

Gate: TypeAlias = tuple[float, float]
"""Start and end of the integration, in nanoseconds after the trigger."""


@dataclass(frozen=True)
class Reading:
    """A spectrum, and what else its file tells.

    `taken_at` is the scope's clock: local time with no zone. `gate` is set for waveforms,
    whose blank must be read with the same one.
    """

    spectrum: Spectrum
    taken_at: datetime | None = None
    gate: Gate | None = None
