"""What the network needs from an instrument, and parsing that the instruments share."""

import re
from dataclasses import dataclass
from typing import Protocol

NUMBER = r"[+-]?(?:\d+\.?\d*|\.\d+)(?:[eE][+-]?\d+)?"
# Bits of *ESR, which IEEE 488.2 gives to the scope and the generator alike.
POWER_ON, COMMAND_ERROR, EXECUTION_ERROR, DEVICE_ERROR, OPERATION_COMPLETE = 128, 32, 16, 8, 1
LONGEST_NUMBER = 256  # Characters. The time to match NUMBER grows with their square.


@dataclass(frozen=True)
class Answer:
    """The reply to one message, if any, without its terminator; and the time it took."""

    reply: bytes | None
    seconds: float
    waveform_bytes: int = 0  # Those of the reply, which travel faster than text.


class Responder(Protocol):
    terminator: bytes
    error_text: bytes  # What `Fault.ERROR_TEXT` puts in place of a reply.

    def handle(self, message: str, time: float) -> Answer: ...

    def power_cycle(self, time: float) -> None: ...

    def turn_knob(self, time: float) -> None:
        """Change a setting that matters to a run, as someone at the front panel might."""


class CommandError(Exception):
    """A refused command, with the code that the instrument records or sends for it."""

    def __init__(self, code: int) -> None:
        super().__init__(code)
        self.code = code


def split_unquoted(text: str, separators: str) -> list[str]:
    """The parts of `text` between separators outside quotes, stripped, empty ones dropped."""
    parts = re.findall(rf"""(?:'[^']*'?|"[^"]*"?|[^'"{separators}]+)+""", text)
    return [part.strip() for part in parts if part.strip()]


def clamp(value: float, lowest: float, highest: float) -> float:
    return min(max(value, lowest), highest)
