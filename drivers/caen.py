"""CAEN N1470 and DT14xx high-voltage supplies, over their ASCII protocol."""

import math
import re
from collections.abc import Callable, Mapping
from enum import IntFlag
from typing import TypeVar

from pmtbench.drivers.errors import LinkError, ReplyError, SafetyError, SettingError, TripError
from pmtbench.drivers.link import Dialect, Link
from pmtbench.drivers.replies import parse_count, parse_number, unexpected
from pmtbench.drivers.settings import CHANGED_ADVICE, REFUSED_ADVICE, Setting, require, show
from pmtbench.drivers.supply import ChannelLimits, SupplyReading

T = TypeVar("T")

_DIALECT = Dialect(
    terminator="\r\n",
    advice="Check that it is switched on, that its address and board number match the "
    "configuration, and that a serial port runs at the expected rate (usually 9600 baud).",
)
_TRIP_AFTER_S = 1.0
_REPLY = re.compile(r"#(?:BD:(\d{1,2}),)?(?:CMD:OK(?:,VAL:(.*))?|(CH|PAR|VAL|LOC):ERR)")
_REFUSALS = {
    "PAR": ("it does not know the parameter", "Check that it is of the N1470 or DT14xx family."),
    "CH": ("it has no such channel", "Channels count from 0; correct the configuration."),
    "VAL": ("it refused the value", REFUSED_ADVICE),
    "LOC": ("it is under local control", "Set its control mode to REMOTE on the front panel."),
}


class _Status(IntFlag):
    ON = 1 << 0
    RAMPING_UP = 1 << 1
    RAMPING_DOWN = 1 << 2
    TRIPPED = 1 << 7
    OVER_POWER = 1 << 8
    OVER_TEMPERATURE = 1 << 9
    DISABLED = 1 << 10
    KILLED = 1 << 11
    INTERLOCKED = 1 << 12


_TRIP_CAUSES = {
    _Status.TRIPPED: "the current passed its limit",
    _Status.OVER_POWER: "the power passed its limit",
    _Status.OVER_TEMPERATURE: "the supply is too hot",
    _Status.KILLED: "its front-panel switch is on KILL",
    _Status.INTERLOCKED: "the interlock is active",
}


class CaenSupply:
    """Drives only the channels in `limits`.

    ON clears a trip and OFF may, so neither is sent before the status has been read, and neither
    is ever sent to a channel that was seen tripped and off.
    """

    def __init__(self, link: Link, limits: Mapping[int, ChannelLimits], board: int = 0) -> None:
        link.dialect = _DIALECT
        self._link = link
        self._limits = dict(limits)
        self._board = board
        self._set_points: dict[int, Setting] = {}
        self._trips: dict[int, str] = {}

    def identify(self) -> str:
        """Model, serial number and firmware, if the supply takes remote commands."""
        name, serial, firmware, control = (
            self._monitor(None, parameter, str)
            for parameter in ("BDNAME", "BDSNUM", "BDFREL", "BDCTR")
        )
        if control.upper() == "LOCAL":
            raise SettingError(self._link.name, *_REFUSALS["LOC"])
        return f"CAEN,{name},{serial},{firmware}"

    def set_voltage(self, channel: int, volts: float) -> None:
        limits = self._limits_of(channel)
        self._refuse_above_ceiling(channel, volts, "was asked for")
        self._untripped_status(channel)
        rounded = min(round(volts, 1), math.floor(limits.max_volts * 10) / 10)
        set_point = Setting(f"channel {channel} voltage", "VSET", rounded, 0.11)
        self._set_points.pop(channel, None)
        for setting in (*_protections(channel, limits), set_point):
            self._set(channel, setting.address, show(setting.value))
            found = self._monitor(channel, setting.address, _parse_magnitude)
            if setting is set_point:
                self._refuse_above_ceiling(channel, found, "is its stored set-point")
            require(self._link.name, [setting], {setting.name: found}, REFUSED_ADVICE)
        self._switch_on(channel)
        self._set_points[channel] = set_point

    def read(self, channel: int) -> SupplyReading:
        self._limits_of(channel)
        volts = self._monitor(channel, "VMON", _parse_magnitude)
        current = self._monitor(channel, "IMON", _parse_magnitude)
        status = self._untripped_status(channel)
        if _Status.ON in status:
            self._verify_set_point(channel)
        ramping = bool(status & (_Status.RAMPING_UP | _Status.RAMPING_DOWN))
        return SupplyReading(volts, current, on=_Status.ON in status, ramping=ramping)

    def turn_off(self, channel: int) -> None:
        self._limits_of(channel)
        self._set_points.pop(channel, None)
        try:
            self._switch_off(channel)
        except (LinkError, ReplyError):
            self._switch_off(channel)  # The connection may merely have gone stale; this one is new.

    def close(self) -> None:
        self._link.close()

    def _limits_of(self, channel: int) -> ChannelLimits:
        if channel not in self._limits:
            problem = f"channel {channel} has no voltage ceiling"
            raise SafetyError(self._link.name, problem, "Configure a tube on that channel.")
        return self._limits[channel]

    def _refuse_above_ceiling(self, channel: int, volts: float, origin: str) -> None:
        ceiling = self._limits[channel].max_volts
        if not 0 <= volts <= ceiling:
            raise SafetyError(
                self._link.name,
                f"channel {channel} may have 0 to {ceiling:g} V, but {volts:g} V {origin}",
                "Lower the voltage, or raise the tube's ceiling if its data sheet allows that.",
            )

    def _verify_set_point(self, channel: int) -> None:
        found = self._monitor(channel, "VSET", _parse_magnitude)
        self._refuse_above_ceiling(channel, found, "is its stored set-point")
        if set_point := self._set_points.get(channel):
            require(self._link.name, [set_point], {set_point.name: found}, CHANGED_ADVICE)

    def _switch_on(self, channel: int) -> None:
        status = self._untripped_status(channel)
        if _Status.ON in status:
            return
        if _Status.DISABLED in status:
            problem = f"channel {channel} is disabled"
            raise SettingError(self._link.name, problem, "Move its front-panel switch to ON.")
        if self._monitor(None, "BDALARM", parse_count) >> channel & 1:
            raise TripError(self._link.name, channel, "its alarm has not been cleared")
        self._set(channel, "ON")
        if _Status.ON not in self._untripped_status(channel):
            problem = f"channel {channel} did not switch on"
            raise SettingError(self._link.name, problem, "Look at its front panel for the cause.")

    def _switch_off(self, channel: int) -> None:
        status = self._status(channel)
        if _Status.ON not in status or _Status.TRIPPED in status:
            return
        self._set(channel, "OFF")
        status = self._status(channel)
        if _Status.ON in status and _Status.RAMPING_DOWN not in status:
            problem = f"channel {channel} did not switch off"
            raise SettingError(self._link.name, problem, "Switch it off by hand.")

    def _status(self, channel: int) -> _Status:
        status = _Status(self._monitor(channel, "STAT", parse_count) & 0xFFFF)
        for bit, cause in _TRIP_CAUSES.items():
            if bit in status:
                self._trips.setdefault(channel, cause)
        return status

    def _untripped_status(self, channel: int) -> _Status:
        status = self._status(channel)
        if channel in self._trips:
            raise TripError(self._link.name, channel, self._trips[channel])
        return status

    def _monitor(self, channel: int | None, parameter: str, parse: Callable[[str], T]) -> T:
        where = "" if channel is None else f"CH:{channel},"
        return self._ask(f"CMD:MON,{where}PAR:{parameter}", parse)

    def _set(self, channel: int, parameter: str, value: str | None = None) -> None:
        ending = "" if value is None else f",VAL:{value}"
        self._ask(f"CMD:SET,CH:{channel},PAR:{parameter}{ending}", str)

    def _ask(self, request: str, parse: Callable[[str], T]) -> T:
        command = f"$BD:{self._board:02d},{request}"

        def parse_reply(reply: str) -> T:
            match = _REPLY.fullmatch(reply)
            if not match or int(match[1] or self._board) != self._board:
                raise unexpected(reply, f"CMD:OK from CAEN board {self._board}")
            if match[3]:
                raise SettingError(self._link.name, *_REFUSALS[match[3]], command)
            return parse(match[2] or "")

        return self._link.query(command, parse_reply)


def _protections(channel: int, limits: ChannelLimits) -> list[Setting]:
    name = f"channel {channel}"
    ramp = max(1, math.floor(limits.ramp_volts_per_s))
    return [
        Setting(f"{name} current limit", "ISET", round(limits.current_limit_ua, 2), 0.06),
        Setting(f"{name} trip time", "TRIP", _TRIP_AFTER_S),
        Setting(f"{name} ramp up", "RUP", ramp),
        Setting(f"{name} ramp down", "RDW", ramp),
        Setting(f"{name} ceiling", "MAXV", math.ceil(limits.max_volts)),
    ]


def _parse_magnitude(text: str) -> float:
    return abs(parse_number(text))
