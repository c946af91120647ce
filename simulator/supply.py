"""A four-channel CAEN N1470/DT14xx high-voltage supply and its ASCII protocol."""

import math
import re
from dataclasses import dataclass, replace
from enum import IntFlag

from pmtbench.simulator.faults import Fault, FaultBoard
from pmtbench.simulator.instrument import Response, clamp
from pmtbench.simulator.quirks import Latencies, Quirks

CHANNELS = 4
_DIVIDER_MEGOHMS = 10.0
_NEVER_TRIP = 1000.0
_VOLTAGE_TOLERANCE = 2.5


class _Status(IntFlag):
    ON = 1
    RAMPING_UP = 2
    RAMPING_DOWN = 4
    OVER_CURRENT = 8
    UNDER_VOLTAGE = 32
    AT_MAXV = 64
    TRIPPED = 128


@dataclass(frozen=True)
class _Number:
    default: float
    lowest: float
    highest: float
    digits: int
    decimals: int
    range_names: tuple[str, str, str]  # The parameters that give lowest, highest and decimals.


_NUMBERS = {
    "VSET": _Number(0, 0, 8000, 4, 1, ("VMIN", "VMAX", "VDEC")),
    "ISET": _Number(300, 0, 3000, 4, 2, ("IMIN", "IMAX", "ISDEC")),
    "MAXV": _Number(8100, 0, 8100, 4, 0, ("MVMIN", "MVMAX", "MVDEC")),
    "RUP": _Number(50, 1, 500, 3, 0, ("RUPMIN", "RUPMAX", "RUPDEC")),
    "RDW": _Number(50, 1, 500, 3, 0, ("RDWMIN", "RDWMAX", "RDWDEC")),
    "TRIP": _Number(10, 0, _NEVER_TRIP, 4, 1, ("TRIPMIN", "TRIPMAX", "TRIPDEC")),
}
_WORDS = {"PDWN": ("KILL", "RAMP"), "IMRANGE": ("HIGH", "LOW")}
_COMMAND = re.compile(
    r"\$BD:(?P<board>\d\d?),CMD:(?P<verb>MON|SET)"
    r"(?:,CH:(?P<channel>[^,]*))?(?:,PAR:(?P<name>[^,]*))?(?:,VAL:(?P<value>.*))?"
)


class _RefusedError(Exception):
    """Holds the field that the error reply names: CMD, CH, PAR, VAL or LOC."""


@dataclass(frozen=True)
class SupplyState:
    """One channel of the supply, in volts and microamperes."""

    on: bool = False
    tripped: bool = False
    voltage: float = 0.0
    set_voltage: float = 0.0
    current: float = 0.0
    ramping: bool = False


class SupplyChannel:
    """Its state at any later time follows in closed form from that at the last command."""

    def __init__(self, loaded: bool, time: float) -> None:
        self.numbers = {name: float(number.default) for name, number in _NUMBERS.items()}
        self.words = {name: choices[0] for name, choices in _WORDS.items()}
        self.alarm = False
        self._megohms = _DIVIDER_MEGOHMS if loaded else math.inf
        self._known = SupplyState()
        self._known_at = time
        self._limited_since = math.inf

    def state(self, time: float) -> SupplyState:
        known, since = self._known, self._known_at
        trips_at = self._trips_at()
        if time >= trips_at:
            known, since = self._tripped(self._current_limit), trips_at
        target = min(self._wanted, self._current_limit) if known.on else 0.0
        seconds = max(time - since, 0.0)
        voltage = clamp(
            target,
            known.voltage - self.numbers["RDW"] * seconds,
            known.voltage + self.numbers["RUP"] * seconds,
        )
        voltage = min(voltage, self._current_limit, self.numbers["MAXV"])
        current, ramping = voltage / self._megohms, voltage != target
        return SupplyState(known.on, known.tripped, voltage, self.numbers["VSET"], current, ramping)

    def status(self, time: float) -> int:
        state = self.state(time)
        rising = state.ramping and state.on and state.voltage < self._wanted
        held = state.on and not state.ramping
        bits = {
            _Status.ON: state.on,
            _Status.RAMPING_UP: rising,
            _Status.RAMPING_DOWN: state.ramping and not rising,
            _Status.OVER_CURRENT: held and self._wanted > self._current_limit,
            _Status.UNDER_VOLTAGE: held and state.voltage < state.set_voltage - _VOLTAGE_TOLERANCE,
            _Status.AT_MAXV: held and state.set_voltage > state.voltage >= self.numbers["MAXV"],
            _Status.TRIPPED: state.tripped,
        }
        return sum(bit for bit, is_set in bits.items() if is_set)

    def seconds_to_settle(self, time: float) -> float:
        state = self.state(time)
        if not state.ramping:
            return self._trips_at() - time if time < self._trips_at() < math.inf else 0.0
        gap = (self._wanted if state.on else 0.0) - state.voltage
        return abs(gap) / self.numbers["RUP" if gap > 0 else "RDW"]

    def advance(self, time: float) -> None:
        """Make the state at `time` the known one. Needed before any setting changes."""
        state, limited_from = self.state(time), self._limited_from()
        self.alarm |= time >= self._trips_at()
        self._limited_since = limited_from if state.on and limited_from <= time else math.inf
        self._known, self._known_at = state, time

    def switch(self, on: bool) -> None:
        self._known = replace(self._known, on=on, tripped=self._known.tripped and not on)

    def trip(self, time: float) -> None:
        self.advance(time)
        self._known, self.alarm = self._tripped(self._known.voltage), True

    def clear_alarm(self) -> None:
        self._known, self.alarm = replace(self._known, tripped=False), False

    @property
    def _wanted(self) -> float:
        return min(self.numbers["VSET"], self.numbers["MAXV"])

    @property
    def _current_limit(self) -> float:
        """The voltage at which the load draws ISET."""
        return self.numbers["ISET"] * self._megohms if self._megohms < math.inf else math.inf

    def _limited_from(self) -> float:
        if not self._known.on or self._wanted <= self._current_limit:
            return math.inf
        climb = self._current_limit - self._known.voltage
        if climb > 0:
            return self._known_at + climb / self.numbers["RUP"]
        return min(self._limited_since, self._known_at)

    def _trips_at(self) -> float:
        patience = self.numbers["TRIP"]
        return math.inf if patience >= _NEVER_TRIP else self._limited_from() + patience

    def _tripped(self, voltage: float) -> SupplyState:
        return SupplyState(tripped=True, voltage=voltage if self.words["PDWN"] == "RAMP" else 0.0)


class Supply:
    terminator = b"\r\n"
    error_text = b"#BD:00,CMD:ERR"

    def __init__(
        self,
        loaded: set[int],
        quirks: Quirks,
        latencies: Latencies,
        faults: FaultBoard,
        time: float,
    ) -> None:
        self.channels = [SupplyChannel(number in loaded, time) for number in range(CHANNELS)]
        self.highest_voltages = [0.0] * CHANNELS
        self._quirks = quirks
        self._latencies = latencies
        self._faults = faults
        self._interlock_mode = "CLOSED"

    def handle(self, message: str, time: float) -> Response:
        command = _COMMAND.fullmatch(message.strip())
        if not message.strip() or (command and int(command["board"]) != 0):
            return Response(None, 0.0)  # Other boards on the bus answer for themselves.
        for channel in self.channels:
            channel.advance(time)
        try:
            value = self._execute(command, time)
            reply = "CMD:OK" if value is None else f"CMD:OK,VAL:{value}"
        except _RefusedError as field:
            reply = f"{field}:ERR"
        return Response(f"#BD:00,{reply}".encode(), self._latencies.supply_command)

    def power_cycle(self, time: float) -> None:
        """Settings are kept in non-volatile memory; the outputs come back off."""
        for channel in self.channels:
            channel.trip(time)
            channel.clear_alarm()

    def turn_knob(self, time: float) -> None:
        for channel in self.channels:
            channel.advance(time)
            channel.numbers["VSET"] = max(channel.numbers["VSET"] - 50.0, 0.0)

    def _execute(self, command: re.Match[str] | None, time: float) -> str | None:
        if command is None:
            raise _RefusedError("CMD")
        name, value = command["name"] or "", command["value"] or ""
        if command["verb"] == "MON":
            if name.startswith("BD"):
                return self._read_board(name)
            numbers = self._addressed(command["channel"])
            return ";".join(self._read(self.channels[n], name, time) for n in numbers)
        if self._faults.in_force(Fault.SUPPLY_LOCAL):
            raise _RefusedError("LOC")
        if name.startswith("BD"):
            self._set_board(name, value)
        else:
            for number in self._addressed(command["channel"]):
                self._set(number, name, value)
        return None

    def _addressed(self, text: str | None) -> list[int]:
        """Channel numbers. One past the last channel means all of them."""
        if text is None or not re.fullmatch(f"0?[0-{CHANNELS}]", text):
            raise _RefusedError("CH")
        return list(range(CHANNELS)) if int(text) == CHANNELS else [int(text)]

    def _format(self, value: float, digits: int, decimals: int = 0) -> str:
        width = digits + decimals + bool(decimals) if self._quirks.supply_pads_numbers else 1
        return f"{value:0{width}.{decimals}f}"

    def _read_board(self, name: str) -> str:
        alarms = sum(channel.alarm << bit for bit, channel in enumerate(self.channels))
        values = {
            "BDNAME": "N1470",
            "BDNCH": str(CHANNELS),
            "BDFREL": "01.1",
            "BDSNUM": "SIM01",
            "BDILK": "NO",
            "BDILKM": self._interlock_mode,
            "BDCTR": "LOCAL" if self._faults.in_force(Fault.SUPPLY_LOCAL) else "REMOTE",
            "BDTERM": "OFF",
            "BDALARM": self._format(alarms, 5),
        }
        if name not in values:
            raise _RefusedError("PAR")
        return values[name]

    def _set_board(self, name: str, value: str) -> None:
        if name == "BDCLR":
            for channel in self.channels:
                channel.clear_alarm()
        elif name == "BDILKM" and value in ("OPEN", "CLOSED"):
            self._interlock_mode = value
        else:
            raise _RefusedError("VAL" if name == "BDILKM" else "PAR")

    def _read(self, channel: SupplyChannel, name: str, time: float) -> str:
        state = channel.state(time)
        current_decimals = 2 if channel.words["IMRANGE"] == "HIGH" else 3
        values = channel.words | {
            "VMON": self._format(state.voltage, 4, 1),
            "IMON": self._format(state.current, 4, current_decimals),
            "IMDEC": str(current_decimals),
            "POL": "+",
            "STAT": self._format(channel.status(time), 5),
        }
        for setting, number in _NUMBERS.items():
            lowest, highest, decimals = number.range_names
            values[setting] = self._format(channel.numbers[setting], number.digits, number.decimals)
            values[lowest] = self._format(number.lowest, number.digits, number.decimals)
            values[highest] = self._format(number.highest, number.digits, number.decimals)
            values[decimals] = str(number.decimals)
        if name not in values:
            raise _RefusedError("PAR")
        return values[name]

    def _set(self, number: int, name: str, value: str) -> None:
        channel = self.channels[number]
        if name in ("ON", "OFF"):
            if self._quirks.switching_on_clears_trip or not channel.alarm:
                channel.switch(name == "ON")
        elif value in _WORDS.get(name, ()):
            channel.words[name] = value
        elif name in _NUMBERS and re.fullmatch(r"\d{1,9}(\.\d*)?", value):
            if name == "VSET":
                self.highest_voltages[number] = max(self.highest_voltages[number], float(value))
            allowed = _NUMBERS[name]
            if not allowed.lowest <= float(value) <= allowed.highest:
                raise _RefusedError("VAL")
            channel.numbers[name] = round(float(value), allowed.decimals)
        else:
            raise _RefusedError("VAL" if name in _NUMBERS or name in _WORDS else "PAR")
