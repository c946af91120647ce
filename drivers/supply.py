"""What the bench needs from a high-voltage supply, and the supply that is set by hand."""

from dataclasses import dataclass
from typing import Protocol


@dataclass(frozen=True)
class ChannelLimits:
    max_volts: float
    current_limit_ua: float
    ramp_volts_per_s: float


@dataclass(frozen=True)
class SupplyReading:
    """Measured magnitudes, whatever the polarity. The current is None where it is not measured."""

    volts: float
    current_ua: float | None
    on: bool
    ramping: bool


class Supply(Protocol):
    """Voltages are magnitudes. No method waits for a ramp: poll `read`."""

    def identify(self) -> str: ...

    def set_voltage(self, channel: int, volts: float) -> None:
        """Start ramping to `volts`, switching the channel on if need be."""

    def read(self, channel: int) -> SupplyReading:
        """Raises TripError if the channel has tripped."""

    def turn_off(self, channel: int) -> None:
        """Start ramping down. A tripped channel is off already, and is left as it is."""

    def close(self) -> None: ...


class ManualSupply:
    """A supply that people set. It only records what it is told."""

    def __init__(self) -> None:
        self._volts: dict[int, float] = {}

    def identify(self) -> str:
        return "set by hand"

    def set_voltage(self, channel: int, volts: float) -> None:
        self._volts[channel] = volts

    def read(self, channel: int) -> SupplyReading:
        on = channel in self._volts
        return SupplyReading(self._volts.get(channel, 0.0), None, on=on, ramping=False)

    def turn_off(self, channel: int) -> None:
        self._volts.pop(channel, None)

    def close(self) -> None:
        """There is nothing to close."""
