"""The ASCII protocol of CAEN supplies, over a line that drops commands and delays replies."""

import re

from pmtbench.drivers.errors import ReplyError, SettingError, shorten
from pmtbench.drivers.link import REPORT_ADVICE, Dialect, Link
from pmtbench.drivers.replies import parse_number
from pmtbench.drivers.settings import REFUSED_ADVICE

LOCAL_CONTROL = ("it is under local control", "Set its control mode to REMOTE on the front panel.")

_DIALECT = Dialect(
    terminator="\r\n",
    resends=3,  # It can ignore the first command on a new connection, and then drop another.
    advice="Check that it is switched on, that its address and board number match the "
    "configuration, and that a serial port runs at the expected rate (usually 9600 baud).",
)
_REPLY = re.compile(r"#(?:BD:(\d{1,2}),)?(?:CMD:OK(?:,VAL:(.*))?|(CMD|CH|PAR|VAL|LOC):ERR)")
_REFUSALS = {
    "PAR": ("it does not know the parameter", "Check that it is of the N1470 or DT14xx family."),
    "CH": ("it has no such channel", "Channels count from 0; correct the configuration."),
    "VAL": ("it refused the value", REFUSED_ADVICE),
    "LOC": LOCAL_CONTROL,
}
_GARBLED = "CMD"  # Our commands are well formed, so the line has damaged this one.
_CONTROL_MODES = ("LOCAL", "REMOTE")
_XON_XOFF = str.maketrans("", "", "\x11\x13")
_ATTEMPTS = 4  # Each stale or garbled reply costs one. More would only delay the error.
_QUIET_S = 0.1  # A reply takes 25 ms at 9600 baud.


def question(parameter: str, channel: int | None = None) -> str:
    return f"CMD:MON,{'' if channel is None else f'CH:{channel},'}PAR:{parameter}"


def order(parameter: str, channel: int, value: str | None = None) -> str:
    return f"CMD:SET,CH:{channel},PAR:{parameter}{'' if value is None else f',VAL:{value}'}"


class Board:
    """Replies name neither parameter nor channel, so one stale reply shifts all later ones.

    Each group of requests therefore ends by asking for the control mode, an answer like no other.
    Unless that comes last, and only there, the line is drained and the group is sent again.
    """

    def __init__(self, link: Link, number: int) -> None:
        link.dialect = _DIALECT
        self._link = link
        self._number = number
        self.is_local = False

    def ask(self, *requests: str) -> list[str]:
        """The value in the reply to each request, which must do no harm if it is repeated."""
        commands = [f"$BD:{self._number:02d},{each}" for each in (*requests, question("BDCTR"))]
        for _ in range(_ATTEMPTS):
            replies = [self._link.query(command, str).translate(_XON_XOFF) for command in commands]
            matches = [match for reply in replies if (match := self._understood(reply))]
            modes = [(match[2] or "").upper() in _CONTROL_MODES for match in matches]
            if modes == [False] * len(requests) + [True]:
                self.is_local = matches[-1][2].upper() == "LOCAL"
                return list(map(self._value, commands, matches[:-1]))
            self._link.drain(_QUIET_S)
        self._link.close()
        problem = f"expected CMD:OK from CAEN board {self._number}, in step with the commands"
        found = shorten(" ".join(replies))
        raise ReplyError(self._link.name, f"{problem}, got {found!r}", REPORT_ADVICE, commands[0])

    def numbers(self, *questions: str) -> list[float]:
        """Magnitudes, whatever the polarity."""
        try:
            return [abs(parse_number(value)) for value in self.ask(*questions)]
        except ValueError as fault:
            problem = f"bad reply: {fault}"
            raise ReplyError(self._link.name, problem, REPORT_ADVICE, questions[0]) from None

    def _understood(self, reply: str) -> re.Match[str] | None:
        match = _REPLY.fullmatch(reply.strip())
        ours = match and int(match[1] or self._number) == self._number and match[3] != _GARBLED
        return match if ours else None

    def _value(self, command: str, reply: re.Match[str]) -> str:
        if reply[3]:
            raise SettingError(self._link.name, *_REFUSALS[reply[3]], command)
        return reply[2] or ""
