"""CAEN N1470 and DT14xx high-voltage supplies: what their channels' readings mean."""

import math
from collections import defaultdict
from collections.abc import Mapping
from dataclasses import dataclass
from enum import IntFlag

from pmtbench.drivers.caen_board import LOCAL_CONTROL, Board, order, question
from pmtbench.drivers.ceilings import require_channel_ceiling
from pmtbench.drivers.errors import LinkError, ReplyError, SettingError, TripError
from pmtbench.drivers.link import REPORT_ADVICE, Link
from pmtbench.drivers.roles import ChannelLimits, SupplyReading
from pmtbench.drivers.settings import CHANGED_ADVICE, REFUSED_ADVICE, Setting, require, show

_TRIP_AFTER_S = 1.0  # Of over-current: a shorter time spares a tube more, but trips on a surge.
_MOST_STATUS_READS = 8  # To get two alike in a row. One false word makes that take four.
_VOLTS_TOLERANCE = 0.11  # Just over its step of 0.1 V.
_CURRENT_TOLERANCE_UA = 0.06  # For the supply's rounding of a current limit.
_MONITOR_VOLTS = 10  # Five times the monitor's accuracy: further off is not at the set point.
_READS_TO_START_RAMP = 2  # The status may show a new ramp a moment after the command.


class _Status(IntFlag):
    ON = 1 << 0
    RAMPING_UP = 1 << 1
    RAMPING_DOWN = 1 << 2
    OVER_CURRENT = 1 << 3
    UNDER_VOLTAGE = 1 << 5
    AT_CEILING = 1 << 6
    TRIPPED = 1 << 7
    OVER_POWER = 1 << 8
    OVER_TEMPERATURE = 1 << 9
    DISABLED = 1 << 10
    KILLED = 1 << 11
    INTERLOCKED = 1 << 12


_RAMPING = _Status.RAMPING_UP | _Status.RAMPING_DOWN
_TRIP_CAUSES = {
    _Status.TRIPPED: "the current passed its limit",
    _Status.OVER_POWER: "the power passed its limit",
    _Status.OVER_TEMPERATURE: "the supply is too hot",
    _Status.KILLED: "its front-panel switch is on KILL",
    _Status.INTERLOCKED: "the interlock is active",
}


@dataclass(frozen=True)
class _Look:
    """One reading of a channel."""

    status: _Status
    volts: float
    current_ua: float
    set_volts: float

    @property
    def is_dead(self) -> bool:
        """It says "on" without an output: after a breakdown, and for some seconds after OFF."""
        explained = _RAMPING | _Status.OVER_CURRENT | _Status.AT_CEILING
        sunk = _Status.UNDER_VOLTAGE in self.status or self.volts < self.set_volts / 2
        return _Status.ON in self.status and sunk and not self.status & explained


@dataclass
class _History:
    """What tells a ramp down after OFF from one to a lower voltage, and OFF from a breakdown."""

    set_point: Setting | None = None  # As this driver made it.
    lowering: bool = False
    switched_off: bool = False
    reads_to_start_ramp: int = 0
    last_status: _Status | None = None
    trip: str | None = None


class CaenSupply:
    """Gives voltage only to the channels in `limits`.

    ON clears a trip and OFF may, so neither is sent before the status has been read, and neither
    is sent to a channel that was seen tripped since the connection was last closed.
    """

    def __init__(self, link: Link, limits: Mapping[int, ChannelLimits], board: int = 0) -> None:
        self._link = link
        self._board = Board(link, board)
        self._limits = dict(limits)
        self._histories: defaultdict[int, _History] = defaultdict(_History)

    def identify(self) -> str:
        """Model, serial number and firmware, if the supply takes remote commands."""
        identity = self._board.ask(*(question(each) for each in ("BDNAME", "BDSNUM", "BDFREL")))
        if self._board.is_local:
            raise SettingError(self._link.name, *LOCAL_CONTROL)
        return ",".join(["CAEN", *identity])

    def set_voltage(self, channel: int, volts: float) -> None:
        self._require_ceiling(channel, volts, "was asked for")
        limits, history = self._limits[channel], self._histories[channel]
        history.last_status = None
        before = self._look(channel)
        self._require_untripped(channel)
        rounded = min(round(volts, 1), math.floor(limits.max_volts * 10) / 10)
        set_point = Setting(f"channel {channel} voltage", "VSET", rounded, _VOLTS_TOLERANCE)
        history.set_point = None
        self._set(channel, *_protections(channel, limits))
        self._set(channel, set_point)
        # The ON bit outlasts an OFF, so only a channel that holds or gains voltage is surely on.
        if before.status & (_Status.ON | _Status.RAMPING_DOWN) != _Status.ON or before.is_dead:
            self._switch_on(channel)
        self._histories[channel] = _History(
            set_point,
            lowering=rounded < before.volts + _MONITOR_VOLTS,
            reads_to_start_ramp=_READS_TO_START_RAMP,
        )

    def read(self, channel: int) -> SupplyReading:
        look = self._look(channel)
        on = self._is_on(channel, look)
        self._require_untripped(channel)
        if on and channel in self._limits:
            self._require_ceiling(channel, look.set_volts, "is its stored set-point")
        if on and (set_point := self._histories[channel].set_point):
            require(self._link.name, [set_point], {set_point.name: look.set_volts}, CHANGED_ADVICE)
        return SupplyReading(look.volts, look.current_ua, on, bool(look.status & _RAMPING))

    def turn_off(self, channel: int) -> None:
        """Any channel, with limits or not. A tripped one is off already, and is left as it is."""
        history = self._histories[channel]
        history.set_point, history.lowering = None, False
        try:
            self._switch_off(channel)
        except (LinkError, ReplyError):
            self._switch_off(channel)  # The connection may merely have gone stale; this one is new.

    def close(self) -> None:
        self._histories.clear()
        self._link.close()

    def _is_on(self, channel: int, look: _Look) -> bool:
        """Whether it is meant to give voltage. Notes a breakdown as a trip."""
        history = self._histories[channel]
        if look.is_dead and history.set_point and not history.switched_off:
            history.reads_to_start_ramp -= 1
            if history.reads_to_start_ramp < 0:
                history.trip = history.trip or (
                    f"its output fell to {look.volts:g} of {look.set_volts:g} V with no trip "
                    "flag, which points to a breakdown"
                )
            return True
        history.reads_to_start_ramp = 0
        if _Status.RAMPING_DOWN in look.status:
            margin = -_MONITOR_VOLTS if history.lowering else _MONITOR_VOLTS
            history.switched_off |= look.volts < look.set_volts + margin
        else:
            history.switched_off = look.is_dead or _Status.ON not in look.status
            history.lowering &= look.volts > look.set_volts + _MONITOR_VOLTS
        return _Status.ON in look.status and not history.switched_off

    def _switch_on(self, channel: int) -> None:
        status = self._status(channel)
        self._require_untripped(channel)
        if _Status.DISABLED in status:
            problem = f"channel {channel} is disabled"
            raise SettingError(self._link.name, problem, "Move its front-panel switch to ON.")
        if int(self._board.numbers(question("BDALARM"))[0]) >> channel & 1:
            raise TripError(self._link.name, channel, "its alarm has not been cleared")
        self._board.ask(order("ON", channel))
        status = self._status(channel)
        self._require_untripped(channel)
        if _Status.ON not in status:
            problem = f"channel {channel} did not switch on"
            raise SettingError(self._link.name, problem, "Look at its front panel for the cause.")

    def _switch_off(self, channel: int) -> None:
        status = self._status(channel)
        if _Status.ON not in status or _Status.TRIPPED in status:
            return
        self._board.ask(order("OFF", channel))
        self._histories[channel].switched_off = True
        look = self._look(channel)
        falling = _Status.RAMPING_DOWN in look.status or look.volts < _MONITOR_VOLTS
        if _Status.ON in look.status and not falling:
            problem = f"channel {channel} did not switch off"
            raise SettingError(self._link.name, problem, "Switch it off by hand.")

    def _set(self, channel: int, *settings: Setting) -> None:
        self._board.ask(*(order(each.address, channel, show(each.value)) for each in settings))
        values = self._board.numbers(*(question(each.address, channel) for each in settings))
        found = {each.name: value for each, value in zip(settings, values, strict=True)}
        for each in settings:
            if each.address == "VSET":
                self._require_ceiling(channel, found[each.name], "is its stored set-point")
        require(self._link.name, settings, found, REFUSED_ADVICE)

    def _look(self, channel: int) -> _Look:
        """The status comes first, so a ramp that ends meanwhile is not taken for a sunk output."""
        status, values = self._steady_status(channel, "VMON", "IMON", "VSET")
        return _Look(status, *values)

    def _status(self, channel: int) -> _Status:
        """From two fresh reads, for the moments before and after switching."""
        self._histories[channel].last_status = None
        return self._steady_status(channel)[0]

    def _steady_status(self, channel: int, *parameters: str) -> tuple[_Status, list[float]]:
        """Single false status words occur, so only one that repeats the last is believed."""
        history = self._histories[channel]
        for _ in range(_MOST_STATUS_READS):
            word, *values = self._board.numbers(
                *(question(each, channel) for each in ("STAT", *parameters))
            )
            status = _Status(int(word) & 0xFFFF)
            last, history.last_status = history.last_status, status
            if status == last:
                causes = (cause for bit, cause in _TRIP_CAUSES.items() if bit in status)
                history.trip = history.trip or next(causes, None)
                return status, values
        problem = f"the status of channel {channel} is different at every reading"
        raise ReplyError(self._link.name, problem, REPORT_ADVICE)

    def _require_untripped(self, channel: int) -> None:
        if trip := self._histories[channel].trip:
            raise TripError(self._link.name, channel, trip)

    def _require_ceiling(self, channel: int, volts: float, origin: str) -> None:
        require_channel_ceiling(self._link.name, self._limits, channel, volts, origin)


def _protections(channel: int, limits: ChannelLimits) -> list[Setting]:
    name = f"channel {channel}"
    ramp = max(1, math.floor(limits.ramp_volts_per_s))
    current_ua = round(limits.current_limit_ua, 2)
    return [
        Setting(f"{name} current limit", "ISET", current_ua, _CURRENT_TOLERANCE_UA),
        Setting(f"{name} trip time", "TRIP", _TRIP_AFTER_S),
        Setting(f"{name} ramp up", "RUP", ramp),
        Setting(f"{name} ramp down", "RDW", ramp),
        Setting(f"{name} ceiling", "MAXV", math.ceil(limits.max_volts)),
    ]
