"""How messages are delimited on a socket: by newlines, or by VICP headers."""

import struct
from dataclasses import dataclass
from typing import Protocol

from pmtbench.simulator.quirks import Quirks

LONGEST_MESSAGE = 1 << 20  # Bytes. A client that sends more without ending its message is dropped.

_HEADER = struct.Struct(">BBBxI")  # Flags, version, sequence number, a spare byte, length.
_DATA, _CLEAR, _SERIAL_POLL, _END = 0x80, 0x10, 0x04, 0x01
_VERSION = 1


class FramingError(Exception):
    """The stream cannot be followed any further."""


@dataclass(frozen=True)
class Message:
    text: str
    sequence: int = 0
    is_serial_poll: bool = False


class Framing(Protocol):
    def take(self, received: bytearray) -> Message | None:
        """Remove and give the first whole message, if there is one."""

    def wrap(self, reply: bytes, query: Message) -> bytes: ...


class Lines:
    def take(self, received: bytearray) -> Message | None:
        end = received.find(b"\n")
        if end < 0:
            return None
        line = received[:end].decode("latin-1")
        del received[: end + 1]
        return Message(line)

    def wrap(self, reply: bytes, query: Message) -> bytes:
        return reply


class Vicp:
    def __init__(self, quirks: Quirks) -> None:
        self._quirks = quirks
        self._unfinished = bytearray()

    def take(self, received: bytearray) -> Message | None:
        while len(received) >= _HEADER.size:
            flags, version, sequence, length = _HEADER.unpack_from(received)
            if version != _VERSION or len(self._unfinished) + length > LONGEST_MESSAGE:
                raise FramingError
            end = _HEADER.size + length
            if len(received) < end:
                break
            if flags & _CLEAR:
                self._unfinished.clear()
            self._unfinished += received[_HEADER.size : end]
            del received[:end]
            if flags & _SERIAL_POLL:
                return Message("", sequence, is_serial_poll=True)
            if flags & _END:
                text, self._unfinished = self._unfinished.decode("latin-1"), bytearray()
                return Message(text, sequence)
        return None

    def wrap(self, reply: bytes, query: Message) -> bytes:
        size = self._quirks.frame_bytes or len(reply)
        sequence = query.sequence if self._quirks.numbered_replies else 0
        frames: list[bytes | memoryview] = []
        for start in range(0, len(reply), size):
            payload = memoryview(reply)[start : start + size]
            flags = _DATA | (_END if start + size >= len(reply) else 0)
            frames += [_HEADER.pack(flags, _VERSION, sequence, len(payload)), payload]
        return b"".join(frames)
