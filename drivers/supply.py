"""The supply that is set by hand."""

from pmtbench.drivers.roles import SupplyReading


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
