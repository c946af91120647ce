"""What the network needs from an instrument, and parsing that the instruments share."""

import re
from dataclasses import dataclass
from typing import Protocol

NUMBER = r"[+-]?(?:\d+\.?\d*|\.\d+)(?:[eE][+-]?\d+)?"


@dataclass(frozen=True)
class Answer:
    """The reply to one message, if any, without its terminator; and the time it took."""

    reply: bytes | None
    seconds: float
    waveform_bytes: int = 0  # Those of the reply, which travel faster than text.


class Responder(Protocol):
    terminator: bytes
    error_text: bytes

    def handle(self, message: str, time: float) -> Answer: ...

    def power_cycle(self, time: float) -> None: ...

    def turn_knob(self, time: float) -> None: ...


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
