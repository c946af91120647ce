"""Talking to a LeCroy X-Stream scope: its status registers, and VBScript automation."""

import re
from collections.abc import Callable, Sequence
from typing import NamedTuple, TypeVar

from pmtbench.drivers.errors import LinkError, ReplyError, SettingError, SilenceError, shorten
from pmtbench.drivers.link import REPORT_ADVICE, Dialect, Link
from pmtbench.drivers.replies import parse_block, parse_count, parse_flag, unexpected
from pmtbench.drivers.roles import ReadBack
from pmtbench.drivers.settings import Setting, parse_settings, show

T = TypeVar("T")

_MENU = "Utilities > Utilities Setup > Remote"
_DIALECT = Dialect(
    vicp_on_sockets=True,
    advice=f"Check that it is on, that its address is right, and that {_MENU} is TCP/IP for a VICP "
    "resource or LXI for VXI-11. It serves one client at a time: close the other program, or "
    "switch that setting off and on.",
)
_CALIBRATION_S = 10  # What the manual says to allow.
_MOST_TRACE_BYTES = 2**26  # Three times the largest batch that is asked for, in words.
_LONGEST_LIST = 100_000  # Characters; 2000 bins of ten digits take 22,000.
_INPUT_BUFFER = 256  # Bytes. The manual says that longer messages work, but not how long.
_LONG_MESSAGE = 10_000  # Above the longest that the driver sends.


class Status(NamedTuple):
    """The registers ESR, INR and DDR."""

    events: int
    internal: int
    device: int


class ScriptError(ReplyError):
    """The scope answered a script with error text."""

    def __init__(self, instrument: str, text: str, command: str) -> None:
        self.text = text
        super().__init__(instrument, f"it answered {shorten(text)!r}", REPORT_ADVICE, command)


class XStream:
    """Replies are understood with or without headers, since a restart turns them back on."""

    def __init__(self, link: Link) -> None:
        link.dialect = _DIALECT
        self._link = link
        self._takes_long_messages: bool | None = None

    def identify(self) -> str:
        identity = self._query("*IDN?", _parse_identity)
        self._query("*OPC?", str)  # On the wrong interface, only *IDN? is answered properly.
        return identity

    def reset(self) -> None:
        """Leaves auto-calibration off: it would shift the baseline in the middle of a run."""
        self._link.write("*RST")
        self._link.write("CHDR OFF")
        self._query("*OPC?", str)
        self._forbid_auto_calibration()
        if self._takes_long_messages is None:
            self._takes_long_messages = self._answers_long_message()

    def calibrate(self) -> int:
        """Returns the scope's code for what failed, or 0."""
        self._forbid_auto_calibration()
        return self._query("*CAL?", lambda reply: parse_count(_value_in(reply)), _CALIBRATION_S)

    def status(self) -> Status:
        """Reading clears it."""
        return self._query("ALST?", _parse_status)

    def wait_until_idle(self, first: Sequence[str] = ()) -> None:
        self.evaluate(["app.WaitUntilIdle(5)"], first)

    def trace(self, name: str, *, as_bytes: bool = False) -> bytes:
        """A trace as the block that a .trc file holds. Bytes are the high halves of its words."""
        size = "BYTE" if as_bytes else "WORD"
        self._link.write(f"CFMT DEF9,{size},BIN;CORD LO;WFSU SP,0,NP,0,FP,0,SN,0")
        return self._link.query_bytes(f"{name}:WF? ALL", parse_block, _MOST_TRACE_BYTES)

    def exchange(self, read: Sequence[Setting], first: Sequence[str] = ()) -> ReadBack:
        """Run the statements `first`, then read settings back."""
        expressions = [
            # Joined to text, a Boolean would be spelled in the language of the scope's Windows.
            f"CInt(app.{each.address})" if isinstance(each.value, bool) else f"app.{each.address}"
            for each in read
        ]
        return self.parse(self.evaluate(expressions, first), lambda f: parse_settings(read, f))

    def evaluate(self, expressions: Sequence[str], first: Sequence[str] = ()) -> list[str]:
        """The value of each expression: in one exchange, unless the scope cuts long messages."""
        expression = ' & "|" & '.join(expressions)
        too_long = (
            not self._takes_long_messages and len(_script(expression, first)) >= _INPUT_BUFFER
        )
        if too_long and first:
            for statement in first:
                self._text("0", [statement])
            return self.evaluate(expressions)
        text = None if too_long and len(expressions) > 1 else self._text(expression, first)
        if text is not None and len(fields := text.split("|")) == len(expressions):
            return fields
        if text is not None or len(expressions) == 1:
            raise self._incomplete(expressions[0])
        half = len(expressions) // 2
        return self.evaluate(expressions[:half]) + self.evaluate(expressions[half:])

    def listed(self, variable: str, length: int) -> list[str]:
        """The values in a script variable of `length` characters, which `listing` has filled."""
        if length > _LONGEST_LIST:
            raise self._incomplete(variable)
        return self._characters(variable, 1, length).split("|")[1:]

    def parse(self, fields: list[str], parse: Callable[[list[str]], T]) -> T:
        try:
            return parse(fields)
        except ValueError as fault:
            self._link.close()
            raise ReplyError(
                self._link.name, f"bad reply: {fault}", REPORT_ADVICE, "VBS?"
            ) from None

    def _forbid_auto_calibration(self) -> None:
        self._link.write("ACAL OFF")
        if self._query("ACAL?", lambda reply: parse_flag(_value_in(reply))):
            advice = 'Use readout = "waveforms", which a moving baseline does not disturb.'
            raise SettingError(self._link.name, "its auto-calibration stays on", advice)

    def _answers_long_message(self) -> bool:
        try:
            return self._text(f'len("{"x" * _LONG_MESSAGE}")') == str(_LONG_MESSAGE)
        except (ScriptError, SilenceError):
            return False

    def _characters(self, variable: str, start: int, length: int) -> str:
        text = self._text(f"mid({variable}, {start}, {length})")
        if text is not None:
            return text
        if length < 2:
            raise self._incomplete(variable)
        half = length // 2
        head = self._characters(variable, start, half)
        return head + self._characters(variable, start + half, length - half)

    def _text(self, expression: str, first: Sequence[str] = ()) -> str | None:
        """The brackets tell a value from error text, and from a reply cut short (None)."""
        command = _script(expression, first)
        reply = self._query(command, lambda text: text.removeprefix("VBS "))
        if not reply.startswith("["):
            raise ScriptError(self._link.name, reply, command)
        return reply[1:-1] if reply.endswith("]") else None

    def _incomplete(self, expression: str) -> ReplyError:
        self._link.close()
        return ReplyError(self._link.name, "its reply is incomplete", REPORT_ADVICE, expression)

    def _query(self, command: str, parse: Callable[[str], T], extra_s: float = 0) -> T:
        def parse_reply(reply: str) -> T:
            if "CURRENT REMOTE CONTROL INTERFACE" in reply.upper():
                raise LinkError(
                    self._link.name,
                    f"it listens on another remote interface ({shorten(reply)})",
                    f"Set {_MENU} to TCP/IP for a VICP resource, or to LXI for VXI-11.",
                    command,
                )
            return parse(reply)

        return self._link.query(command, parse_reply, extra_s)


def assignment(setting: Setting) -> str:
    if isinstance(setting.value, bool):
        return f"app.{setting.address} = {setting.value}"
    quote = '"' if isinstance(setting.value, str) else ""
    return f"app.{setting.address} = {quote}{show(setting.value)}{quote}"


def listing(array: str, variable: str) -> str:
    """A statement that lists `array` as text. Indexing or joining a typed array may fail."""
    return f'{variable} = "" : for each v in {array} : {variable} = {variable} & "|" & v : next'


def _script(expression: str, first: Sequence[str]) -> str:
    statements = " : ".join([*first, f'return = "[" & {expression} & "]"'])
    return f"VBS? '{statements}'"


def _value_in(reply: str) -> str:
    return reply.rpartition(" ")[2]


def _parse_identity(reply: str) -> str:
    if "LECROY" not in reply.upper():
        raise unexpected(reply, "a LeCroy scope at this address")
    return reply.removeprefix("*IDN ")


def _parse_status(reply: str) -> Status:
    match = re.search(r"ESR,(\d{1,6}),INR,(\d{1,6}),DDR,(\d{1,6}),", reply)
    if not match:
        raise unexpected(reply, "the status registers")
    return Status(*map(int, match.groups()))
