"""The WavePro oscilloscope, as its remote commands see it."""

from collections import deque
from collections.abc import Callable
from datetime import UTC, datetime

import numpy as np

from pmtbench.simulator import scope_syntax as syntax
from pmtbench.simulator import waveform
from pmtbench.simulator.acquisition import Acquisition
from pmtbench.simulator.automation import LONGEST_WAIT, Automation
from pmtbench.simulator.instrument import (
    COMMAND_ERROR,
    DEVICE_ERROR,
    EXECUTION_ERROR,
    OPERATION_COMPLETE,
    POWER_ON,
    Answer,
    CommandError,
    clamp,
    split_unquoted,
)
from pmtbench.simulator.quirks import Latencies, Quirks
from pmtbench.simulator.scope_legacy import SWITCH, LegacySettings
from pmtbench.simulator.scope_settings import CHANNELS, FUNCTIONS, HORIZONTAL, TRIGGER_MODE
from pmtbench.simulator.scope_syntax import Command
from pmtbench.simulator.vbs import Interpreter
from pmtbench.simulator.vbs_syntax import ScriptError
from pmtbench.simulator.wiring import Wiring

_REGISTERS = ("STB", "ESR", "INR", "DDR", "CMR", "EXR", "URR")
_MASKS = ("*ESE", "*SRE", "INE")


class Scope:
    terminator = b"\n"
    error_text = b"Object doesn't support this property or method: 'app.Math.F1.Out.Result'"

    def __init__(
        self,
        wiring: Wiring,
        quirks: Quirks,
        latencies: Latencies,
        rng: np.random.Generator,
        time: float,
    ) -> None:
        self._wiring, self._quirks, self._latencies, self._rng = wiring, quirks, latencies, rng
        self._time = time
        self.power_cycle(time)

    def advance(self, time: float) -> None:
        self._time = time
        self.acquisition.advance(time)
        for channel in self._wiring.overloaded_channels():
            self._registers["DDR"] |= 1 << (channel - 1)
            self._registers["ESR"] |= DEVICE_ERROR

    def handle(self, message: str, time: float) -> Answer:
        replies, seconds, waveform_bytes = [], 0.0, 0
        for text in split_unquoted(message, ";\n"):
            try:
                command = Command.parse(text)
                if (reply := self._execute(command)) is not None:
                    replies.append(_as_bytes(self._header(command)) + _as_bytes(reply))
                    waveform_bytes += len(reply) * (command.header == "WF")
            except CommandError as error:
                self._report(error.code, text)
            seconds += self._latencies.scope_command + self.acquisition.busy_seconds
            self.acquisition.busy_seconds = 0.0
        return Answer(b";".join(replies) if replies else None, seconds, waveform_bytes)

    def power_cycle(self, time: float) -> None:
        self._registers = dict.fromkeys(_REGISTERS + _MASKS, 0) | {"ESR": POWER_ON}
        self._log: deque[str] = deque(maxlen=100)
        self._headers = "SHORT"
        self._transfer = waveform.Transfer(self._quirks.default_format, self._quirks.default_order)
        self.acquisition = Acquisition(self._wiring, self._quirks, self._latencies, self._rng, time)
        self._scripts = Interpreter(Automation(self.acquisition, self._quirks), self._quirks)
        self._traces: dict[str, waveform.Trace] = {}
        self._traces_of: object = None  # The acquisition that `_traces` were sampled from.

    def turn_knob(self, time: float) -> None:
        """Move the trigger position, which slides part of the pulse out of the gate."""
        path = f"{HORIZONTAL}.HorOffset"
        self.acquisition.change(path, self.acquisition.settings.number(path) + 55e-9)

    def status_byte(self) -> int:
        """Bit 0 sums up INR, bit 5 ESR, and bit 6 the byte itself, each through its mask."""
        registers = self._registers
        internal = bool(self.acquisition.internal_events & registers["INE"])
        summary = internal | bool(registers["ESR"] & registers["*ESE"]) << 5
        return summary | bool(summary & registers["*SRE"]) << 6

    def _header(self, command: Command) -> str:
        if self._headers == "OFF":
            return ""
        name = command.header
        name = syntax.LONG_HEADERS.get(name, name) if self._headers == "LONG" else name
        return f"{command.path}:{name} " if command.path else f"{name} "

    def _report(self, code: int, text: str) -> None:
        executing = code >= syntax.FIRST_EXECUTION_ERROR
        register = "EXR" if executing else "CMR"
        self._registers[register] = code
        self._registers["ESR"] |= EXECUTION_ERROR if executing else COMMAND_ERROR
        self._log.append(f"{register} {code}: {' '.join(text[:100].split())}")

    def _execute(self, command: Command) -> str | bytes | None:
        """The reply without its header."""
        if command.path and command.path not in CHANNELS + FUNCTIONS:
            raise CommandError(syntax.BAD_PATH)
        if command.header == "VBS":
            return self._run_script(command)
        if command.is_query and command.header == "WF":
            return self._waveform(command)
        if command.is_query and (query := self._queries(command).get(command.header)):
            return str(query())
        if not command.is_query and (action := self._actions(command).get(command.header)):
            action()
            return None
        return LegacySettings(self.acquisition, self._headers != "OFF").execute(command)

    def _queries(self, command: Command) -> dict[str, Callable[[], object]]:
        header, transfer = command.header, self._transfer
        registers = ("*ESR", "INR", "DDR", "CMR", "EXR", "URR")
        return {
            **dict.fromkeys(registers, lambda: self._read_and_clear(header.lstrip("*"))),
            **dict.fromkeys(_MASKS, lambda: self._registers[header]),
            "*IDN": lambda: f"LECROY,{self._quirks.scope_model},SIM0000001,7.9.0",
            "*OPC": lambda: 1,
            "*OPT": lambda: 0,
            "*STB": self.status_byte,
            "*CAL": self._calibrate,
            "ALST": self._all_status,
            "ACAL": lambda: "ON" if self.acquisition.calibration.automatic else "OFF",
            "DISP": lambda: "ON" if self.acquisition.display_on else "OFF",
            "CHDR": lambda: self._headers,
            "CFMT": lambda: f"DEF9,{transfer.size},BIN",
            "CORD": lambda: transfer.order,
            "WFSU": lambda: ",".join(f"{key},{value}" for key, value in transfer.window.items()),
            "CHL": lambda: self._read_log(command),
        }

    def _actions(self, command: Command) -> dict[str, Callable[[], object]]:
        scope = self.acquisition
        return {
            **dict.fromkeys(_MASKS, lambda: self._set_mask(command)),
            **dict.fromkeys(("CHDR", "CFMT", "CORD", "WFSU"), lambda: self._set_format(command)),
            **dict.fromkeys(("ARM", "*TRG"), lambda: scope.change(TRIGGER_MODE, "Single")),
            "*RST": self._reset,
            "*CLS": self._all_status,
            "*OPC": lambda: self._registers.update(ESR=self._registers["ESR"] | OPERATION_COMPLETE),
            "*WAI": lambda: None,
            "ACAL": lambda: scope.calibration.set_automatic(
                SWITCH[command.keyword(SWITCH)], self._time
            ),
            "DISP": lambda: setattr(scope, "display_on", SWITCH[command.keyword(SWITCH)]),
            "CLSW": scope.clear_sweeps,
            "STOP": lambda: scope.change(TRIGGER_MODE, "Stopped"),
            "FRTR": scope.force_trigger,
            "WAIT": lambda: self._wait(command),
        }

    def _run_script(self, command: Command) -> str | None:
        try:
            text = self._scripts.run(command.script())
        except ScriptError as error:
            text = str(error)
            if not command.is_query and self._quirks.failed_script_sets_error:
                raise CommandError(syntax.UNRESOLVED) from None
        if command.is_query and (text or self._quirks.empty_text_is_sent):
            return text[: self._quirks.longest_script_reply]
        return None

    def _reset(self) -> None:
        self.acquisition.reset()
        if self._quirks.reset_restores_headers:
            self._headers = "SHORT"

    def _calibrate(self) -> int:
        self.acquisition.calibrate()
        return 0

    def _wait(self, command: Command) -> None:
        timeout = sum(syntax.parse_number(word) for word in command.words(0, 1))
        self.acquisition.wait_for_acquisition(clamp(timeout, 0.0, LONGEST_WAIT) or LONGEST_WAIT)

    def _read_and_clear(self, register: str) -> int:
        if register == "STB":
            return self.status_byte()
        if register == "INR":
            value, self.acquisition.internal_events = self.acquisition.internal_events, 0
        else:
            value, self._registers[register] = self._registers[register], 0
        return value

    def _all_status(self) -> str:
        return ",".join(f"{name},{self._read_and_clear(name):06d}" for name in _REGISTERS)

    def _read_log(self, command: Command) -> str:
        text = " | ".join(self._log).replace('"', "'")
        if command.argument and command.keyword(["CLR"]):
            self._log.clear()
        return f'"{text}"'

    def _set_mask(self, command: Command) -> None:
        self._registers[command.header] = _count(command.words(1, 1)[0])

    def _set_format(self, command: Command) -> None:
        if command.header == "CHDR":
            self._headers = command.keyword(("SHORT", "LONG", "OFF"))
        elif command.header == "CORD":
            self._transfer.order = command.keyword(("HI", "LO"))
        elif command.header == "CFMT":
            block, size, encoding = command.words(3, 3)
            syntax.check_keyword(f"{block},{encoding}", ["DEF9,BIN"])
            self._transfer.size = syntax.check_keyword(size, ("WORD", "BYTE"))
        else:
            pairs = command.pairs(self._transfer.window)
            self._transfer.window |= {key: _count(word) for key, word in pairs.items()}

    def _waveform(self, command: Command) -> bytes:
        block = command.keyword(waveform.BLOCKS) if command.argument else "ALL"
        time = self.acquisition.latest[-1].time if self.acquisition.latest else self._time
        taken = datetime.fromtimestamp(time + self._wiring.epoch, UTC)
        trace = self._trace(command.path)
        self.acquisition.busy_seconds += self._latencies.waveform_request
        data = waveform.encode(trace, block, self._transfer, self._quirks.scope_model, taken)
        named = self._headers != "OFF" or self._quirks.block_keeps_name
        return _as_bytes(f"{block}," if named else "") + data

    def _trace(self, name: str) -> waveform.Trace:
        scope, latest = self.acquisition, self.acquisition.latest
        if not name:
            raise CommandError(syntax.BAD_PATH)
        if name in FUNCTIONS and scope.measurements.is_histogram(name):
            return waveform.histogram_trace(scope.measurements.histograms[name], self._quirks)
        if name in FUNCTIONS or not latest:
            raise CommandError(syntax.NOT_POSSIBLE)
        if self._traces_of is not latest:  # Reading one acquisition twice gives the same samples.
            self._traces, self._traces_of = {}, latest
            self._trigger_delays = self._rng.random(latest[0].sweep.segments)
        if name not in self._traces:
            period = self._wiring.generator.channels[2].period
            self._traces[name] = waveform.channel_trace(
                name, latest, self._trigger_delays, period, self._rng
            )
        return self._traces[name]


def _as_bytes(reply: str | bytes) -> bytes:
    return reply if isinstance(reply, bytes) else reply.encode("latin-1", "replace")


def _count(word: str) -> int:
    return int(clamp(syntax.parse_number(word), 0, 2**31 - 1))
