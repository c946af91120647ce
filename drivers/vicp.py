"""VICP, the framing that LeCroy scopes use on TCP port 1861.

pyvisa-py's own VICP backend takes no other port and spins for ever when the scope hangs up.
"""

import struct
from collections.abc import Callable

PORT = 1861

_HEADER = struct.Struct(">BBBxI")  # flags, version, sequence number, payload length
_VERSION = 1
_DATA, _SERVICE_REQUEST, _END = 0x80, 0x08, 0x01
_UNNUMBERED = 0  # Old firmware numbers no reply.


def next_sequence(sequence: int) -> int:
    return sequence % 255 + 1


def frame(payload: bytes, sequence: int) -> bytes:
    return _HEADER.pack(_DATA | _END, _VERSION, sequence, len(payload)) + payload


def read_reply(read_exactly: Callable[[int], bytes], sequence: int, max_bytes: int) -> bytes:
    """Join the frames that answer message `sequence`. Raises ValueError if they are not VICP."""
    reply = bytearray()
    received = 0
    while True:
        header = read_exactly(_HEADER.size)
        flags, version, number, length = _HEADER.unpack(header)
        if version != _VERSION:
            raise ValueError(f"{header!r} is not a VICP header")
        received += _HEADER.size + length
        if received > max_bytes:
            raise ValueError(f"it is longer than {max_bytes:,} bytes")
        payload = read_exactly(length)
        if flags & _SERVICE_REQUEST or number not in (sequence, _UNNUMBERED):
            continue
        reply += payload
        if flags & _END:
            return bytes(reply)
