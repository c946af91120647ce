"""The form in which any measured quantity's history is handed to the alarms."""

from collections.abc import Sequence
from dataclasses import dataclass
from datetime import datetime
from typing import NamedTuple


class WatchedValue(NamedTuple):
    scan_id: int
    taken_at: datetime
    value: float
    error: float


@dataclass(frozen=True, kw_only=True)
class WatchedSeries:
    """Good values of one tube that can be compared with each other, oldest first."""

    tube_id: int
    name: str
    label: str  # As in a sentence: "dark rate".
    unit: str
    limit_percent: float
    rises_only: bool
    advice: str
    readings: Sequence[WatchedValue]
