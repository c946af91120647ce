"""The ceilings of bench.toml, which hold whoever wrote the driver."""

import math
from collections.abc import Mapping

from pmtbench.drivers.errors import ReplyError, SafetyError, SettingError
from pmtbench.drivers.roles import ChannelLimits, LightSource, ReadBack, Supply, SupplyReading


def require_led_ceiling(instrument: str, volts: float, ceiling: float) -> None:
    if not 0 <= volts <= ceiling:
        raise SafetyError(
            instrument,
            f"{volts:g} V for the LED is outside 0 to {ceiling:g} V",
            "Lower the plan's voltage, or raise the ceiling if the LED can take it.",
        )


def require_channel_ceiling(
    instrument: str, limits: Mapping[int, ChannelLimits], channel: int, volts: float, origin: str
) -> None:
    if channel not in limits:
        problem = f"channel {channel} has no voltage ceiling"
        raise SafetyError(instrument, problem, "Configure a tube on that channel.")
    ceiling = limits[channel].max_volts
    if not 0 <= volts <= ceiling:
        raise SafetyError(
            instrument,
            f"channel {channel} may have 0 to {ceiling:g} V, but {volts:g} V {origin}",
            "Lower the voltage, or raise the tube's ceiling if its data sheet allows that.",
        )


class CappedLight:
    """Another package's light source, held under `max_led_volts`."""

    def __init__(self, name: str, light: LightSource, ceiling_volts: float | None) -> None:
        self._name = name
        self._light = light
        self._ceiling = ceiling_volts

    @property
    def level_range(self) -> tuple[float, float] | None:
        levels = self._light.level_range
        return levels and (levels[0], min(levels[1], self._required_ceiling()))

    def identify(self) -> str:
        return self._light.identify()

    def configure(self, rate_hz: float) -> None:
        self._light.configure(rate_hz)

    def trigger(self) -> None:
        self._light.trigger()

    def flash(self, volts: float | None) -> None:
        if volts is not None:
            require_led_ceiling(self._name, volts, self._required_ceiling())
        self._light.flash(volts)

    def verify(self) -> ReadBack:
        return self._light.verify()

    def turn_off(self) -> None:
        self._light.turn_off()

    def close(self) -> None:
        self._light.close()

    def _required_ceiling(self) -> float:
        if self._ceiling is None:
            advice = "Set bench.generator.max_led_volts from the light's data sheet."
            raise SettingError(self._name, "its level can be set, but has no ceiling", advice)
        return self._ceiling


class CappedSupply:
    """Another package's supply, held under each tube's `max_hv`."""

    def __init__(self, name: str, supply: Supply, limits: Mapping[int, ChannelLimits]) -> None:
        self._name = name
        self._supply = supply
        self._limits = limits

    def identify(self) -> str:
        return self._supply.identify()

    def set_voltage(self, channel: int, volts: float) -> None:
        require_channel_ceiling(self._name, self._limits, channel, volts, "was asked for")
        self._supply.set_voltage(channel, volts)

    def read(self, channel: int) -> SupplyReading:
        reading = self._supply.read(channel)
        if not _is_usable(reading):
            problem = f"the reading of channel {channel} is {reading!r}"
            raise ReplyError(self._name, problem, "Its driver must give a voltage, or raise.")
        return reading

    def turn_off(self, channel: int) -> None:
        self._supply.turn_off(channel)

    def close(self) -> None:
        self._supply.close()


def _is_usable(reading: SupplyReading) -> bool:
    """No comparison finds NaN too far from a voltage, so it would pass for the right one."""
    try:
        return not reading.on or math.isfinite(reading.volts)
    except (AttributeError, TypeError):
        return False
