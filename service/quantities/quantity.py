"""What the service needs to know of a quantity to measure, show and watch it."""

from collections.abc import Callable
from dataclasses import dataclass
from enum import Enum, auto

from pmtbench.calib.pulses.results import PulseFigures, QuantityEstimate


class Lighting(Enum):
    """The light in which a bench records waveforms."""

    DIM = auto()
    BRIGHT = auto()
    OFF = auto()


@dataclass(frozen=True, kw_only=True)
class Quantity:
    name: str  # In the API, in CSV and in acceptance limits. It ends in its unit.
    label: str
    unit: str
    description: str
    lighting: Lighting
    read: Callable[[PulseFigures], QuantityEstimate | None]
    alarm_percent: float  # How far it may move from its usual value.
    rises_only: bool = True  # A fall is no fault.
    advice: str  # What to check after an alarm.
