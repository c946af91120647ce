"""Talking to a LeCroy X-Stream scope: its status registers, and VBScript automation."""

import re
from collections.abc import Callable, Sequence
from typing import TypeVar

from pmtbench.drivers.errors import LinkError, ReplyError, shorten
from pmtbench.drivers.link import REPORT_ADVICE, Dialect, Link
from pmtbench.drivers.replies import parse_block, unexpected
from pmtbench.drivers.settings import ReadBack, Setting, parse_settings, show

T = TypeVar("T")

_MENU = "Utilities > Utilities Setup > Remote"
_DIALECT = Dialect(
    vicp_on_sockets=True,
    advice=f"Check that it is on, that its address is right, and that {_MENU} is TCP/IP for a VICP "
    "resource or LXI for VXI-11. It serves one client at a time: close the other program, or "
    "switch that setting off and on.",
)
_LONGEST_ARRAY = 10_000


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
        self._can_join = True

    def identify(self) -> str:
        identity = self._query("*IDN?", _parse_identity)
        self._query("*OPC?", str)  # On the wrong interface, only *IDN? is answered properly.
        return identity

    def reset(self) -> None:
        self._link.write("*RST")
        self._link.write("CHDR OFF")
        self._query("*OPC?", str)

    def status(self) -> tuple[int, int]:
        """The event status register (ESR) and the device register (DDR). Reading clears them."""
        return self._query("ALST?", _parse_status)

    def trace(self, name: str) -> bytes:
        """A trace as the block that a .trc file holds."""
        self._link.write("CFMT DEF9,WORD,BIN;CORD LO;WFSU SP,0,NP,0,FP,0,SN,0")
        return self._link.query_bytes(f"{name}:WF? ALL", parse_block)

    def exchange(self, read: Sequence[Setting], first: Sequence[str] = ()) -> ReadBack:
        """Run the statements `first`, then read settings back."""
        expressions = [
            # Joined to text, a Boolean would be spelled in the language of the scope's Windows.
            f"CInt(app.{each.address})" if isinstance(each.value, bool) else f"app.{each.address}"
            for each in read
        ]
        return self.parse(self.evaluate(expressions, first), lambda f: parse_settings(read, f))

    def evaluate(self, expressions: Sequence[str], first: Sequence[str] = ()) -> list[str]:
        """The value of each expression: in one exchange, unless the scope cuts long replies."""
        fields = self._fields(' & "|" & '.join(expressions), first)
        if fields is not None and len(fields) == len(expressions):
            return fields
        if fields is not None or len(expressions) == 1:
            raise self._incomplete(expressions[0])
        half = len(expressions) // 2
        return self.evaluate(expressions[:half]) + self.evaluate(expressions[half:])

    def array(self, variable: str, length: int) -> list[str]:
        """The elements of a script variable. Join may reject a typed array; a loop does not."""
        if self._can_join:
            try:
                fields = self._fields(f'join({variable}, "|")')
            except ScriptError:
                fields = None
            if fields is not None:
                return fields
            self._can_join = False
        return self._elements(variable, range(min(length, _LONGEST_ARRAY)))

    def parse(self, fields: list[str], parse: Callable[[list[str]], T]) -> T:
        try:
            return parse(fields)
        except ValueError as fault:
            self._link.close()
            raise ReplyError(
                self._link.name, f"bad reply: {fault}", REPORT_ADVICE, "VBS?"
            ) from None

    def _elements(self, variable: str, indices: range) -> list[str]:
        loop = [
            'text = ""',
            f"for i = {indices.start} to {indices.stop - 1}",
            f'text = text & "|" & {variable}(i)',
            "next",
        ]
        fields = self._fields("text", loop)
        if fields is not None:
            return fields[1:]
        if len(indices) < 2:
            raise self._incomplete(variable)
        half = len(indices) // 2
        return self._elements(variable, indices[:half]) + self._elements(variable, indices[half:])

    def _fields(self, expression: str, first: Sequence[str] = ()) -> list[str] | None:
        """The brackets tell a value from error text, and from a reply cut short (None)."""
        script = " : ".join([*first, f'return = "[" & {expression} & "]"'])
        command = f"VBS? '{script}'"
        reply = self._query(command, lambda text: text.removeprefix("VBS "))
        if not reply.startswith("["):
            raise ScriptError(self._link.name, reply, command)
        return reply[1:-1].split("|") if reply.endswith("]") else None

    def _incomplete(self, expression: str) -> ReplyError:
        self._link.close()
        return ReplyError(self._link.name, "its reply is incomplete", REPORT_ADVICE, expression)

    def _query(self, command: str, parse: Callable[[str], T]) -> T:
        def parse_reply(reply: str) -> T:
            if "CURRENT REMOTE CONTROL INTERFACE" in reply.upper():
                raise LinkError(
                    self._link.name,
                    f"it listens on another remote interface ({shorten(reply)})",
                    f"Set {_MENU} to TCP/IP for a VICP resource, or to LXI for VXI-11.",
                    command,
                )
            return parse(reply)

        return self._link.query(command, parse_reply)


def assignment(setting: Setting) -> str:
    if isinstance(setting.value, bool):
        return f"app.{setting.address} = {setting.value}"
    quote = '"' if isinstance(setting.value, str) else ""
    return f"app.{setting.address} = {quote}{show(setting.value)}{quote}"


def _parse_identity(reply: str) -> str:
    if "LECROY" not in reply.upper():
        raise unexpected(reply, "a LeCroy scope at this address")
    return reply.removeprefix("*IDN ")


def _parse_status(reply: str) -> tuple[int, int]:
    match = re.search(r"ESR,(\d{1,6}),.*DDR,(\d{1,6}),", reply)
    if not match:
        raise unexpected(reply, "the status registers")
    return int(match[1]), int(match[2])
