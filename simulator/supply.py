"""A four-channel CAEN N1470/DT14xx high-voltage supply and its ASCII protocol."""

import re

from pmtbench.simulator.faults import Fault, FaultBoard
from pmtbench.simulator.instrument import Answer
from pmtbench.simulator.quirks import Latencies, Quirks
from pmtbench.simulator.supply_channel import NUMBERS, WORDS, SupplyChannel

OUTPUTS = 4
_COMMAND = re.compile(
    r"\$BD:(?P<board>\d\d?),CMD:(?P<verb>MON|SET)"
    r"(?:,CH:(?P<channel>[^,]*))?(?:,PAR:(?P<name>[^,]*))?(?:,VAL:(?P<value>.*))?"
)


class _RefusedError(Exception):
    """Holds the field that the error reply names: CMD, CH, PAR, VAL or LOC."""


class SimulatedSupply:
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
        self.channels = [
            SupplyChannel(number in loaded, quirks.on_bit_lingers, time)
            for number in range(OUTPUTS)
        ]
        self.highest_voltages = [0.0] * OUTPUTS
        self._quirks = quirks
        self._latencies = latencies
        self._faults = faults
        self._interlock_mode = "CLOSED"

    def handle(self, message: str, time: float) -> Answer:
        command = _COMMAND.fullmatch(message.strip())
        if not message.strip() or (command and int(command["board"]) != 0):
            return Answer(None, 0.0)  # Other boards on the bus answer for themselves.
        for channel in self.channels:
            channel.advance(time)
        try:
            value = self._execute(command, time)
            reply = "CMD:OK" if value is None else f"CMD:OK,VAL:{value}"
        except _RefusedError as field:
            reply = f"{field}:ERR"
        return Answer(f"#BD:00,{reply}".encode(), self._latencies.supply_command)

    def power_cycle(self, time: float) -> None:
        """Settings are kept in non-volatile memory; the outputs come back off."""
        for channel in self.channels:
            channel.trip(time)
            channel.clear_alarm()

    def turn_knob(self, time: float) -> None:
        """Lower every set voltage by 50 V."""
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
        if text is None or not re.fullmatch(f"0?[0-{OUTPUTS}]", text):
            raise _RefusedError("CH")
        return list(range(OUTPUTS)) if int(text) == OUTPUTS else [int(text)]

    def _format(self, value: float, digits: int, decimals: int = 0) -> str:
        width = digits + decimals + bool(decimals) if self._quirks.supply_pads_numbers else 1
        return f"{value:0{width}.{decimals}f}"

    def _read_board(self, name: str) -> str:
        alarms = sum(channel.alarm << bit for bit, channel in enumerate(self.channels))
        values = {
            "BDNAME": "N1470",
            "BDNCH": str(OUTPUTS),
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
        if name == "STAT" and (injection := self._faults.take(Fault.FALSE_STATUS, "supply")):
            return self._format(injection.size, 5)
        state = channel.state(time)
        error = self._quirks.voltage_reading_error if state.voltage else 0.0
        current_decimals = 2 if channel.words["IMRANGE"] == "HIGH" else 3
        values = channel.words | {
            "VMON": self._format(max(state.voltage + error, 0.0), 4, 1),
            "IMON": self._format(state.current, 4, current_decimals),
            "IMDEC": str(current_decimals),
            "POL": "+",
            "STAT": self._format(channel.status(time), 5),
        }
        for setting, number in NUMBERS.items():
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
        elif value in WORDS.get(name, ()):
            channel.words[name] = value
        elif name in NUMBERS and re.fullmatch(r"\d{1,9}(\.\d*)?", value):
            if name == "VSET":
                self.highest_voltages[number] = max(self.highest_voltages[number], float(value))
            allowed = NUMBERS[name]
            if not allowed.lowest <= float(value) <= allowed.highest:
                raise _RefusedError("VAL")
            channel.numbers[name] = round(float(value), allowed.decimals)
        else:
            raise _RefusedError("VAL" if name in NUMBERS or name in WORDS else "PAR")
