"""One open PyVISA resource, with the weaknesses of pyvisa-py's sockets mended."""

import re
import socket
import time
from contextlib import suppress
from typing import cast

import pyvisa
from pyvisa import rname
from pyvisa.resources import MessageBasedResource, SerialInstrument

from pmtbench.calib.errors import InputError
from pmtbench.drivers import vicp

_EXAMPLES = "VICP::host::INSTR, TCPIP::host::5025::SOCKET, TCPIP::host::inst0::INSTR, ASRL3::INSTR"


def parse_resource(resource: str) -> rname.ResourceName:
    """What to open for `resource`, or InputError if it is malformed. Nothing is contacted."""
    try:
        parsed = rname.parse_resource_name(resource)
    except (ValueError, IndexError):
        raise _malformed(resource, "") from None
    if isinstance(parsed, rname.TCPIPSocket):
        _check_address(resource, parsed.host_address, parsed.port)
    elif isinstance(parsed, rname.VICPInstr | rname.TCPIPInstr):
        host, comma, port = parsed.host_address.partition(",")
        _check_address(resource, host, port if comma else None)
        if isinstance(parsed, rname.VICPInstr):
            return rname.TCPIPSocket(host_address=host, port=port or str(vicp.PORT))
    return parsed


def _check_address(resource: str, host: str, port: str | None) -> None:
    if host.split() != [host]:
        raise _malformed(resource, " (the host is missing or holds a space)")
    if port is not None and not (re.fullmatch("[0-9]{1,5}", port) and 0 < int(port) < 2**16):
        raise _malformed(resource, " (the port must be a number from 1 to 65535)")


def _malformed(resource: str, cause: str) -> InputError:
    return InputError(f"{resource!r} is not a VISA resource string{cause}; examples: {_EXAMPLES}")


class _WatchedSocket(socket.socket):
    """pyvisa-py spins on a closed socket, and waits for ever on one that trickles."""

    deadline = 0.0

    def recv(self, size: int, flags: int = 0, /) -> bytes:
        if time.monotonic() > self.deadline:
            raise TimeoutError
        data = super().recv(size, flags)
        if not data:
            raise ConnectionAbortedError
        return data


class Connection:
    """Every method takes the `time.monotonic()` by which it must be done."""

    def __init__(self, target: rname.ResourceName, backend: str, deadline: float) -> None:
        opened = pyvisa.ResourceManager(backend).open_resource(
            str(target), open_timeout=_milliseconds_until(deadline)
        )
        self._resource = cast(MessageBasedResource, opened)
        self._session = opened.session
        self._pyvisa_py_sessions = getattr(opened.visalib, "sessions", {})
        self._socket = self._watch_socket()

    def set_up_lines(self, baud_rate: int) -> None:
        """Sockets and serial ports have no end-of-message signal but the newline."""
        if isinstance(self._resource, SerialInstrument):
            self._resource.baud_rate = baud_rate
        elif self._resource.resource_class != "SOCKET":
            return
        self._resource.read_termination = "\n"

    def write(self, data: bytes, deadline: float) -> None:
        self._limit_to(deadline)
        self._resource.write_raw(data)

    def read_exactly(self, count: int, deadline: float) -> bytes:
        self._limit_to(deadline)
        return self._resource.read_bytes(count)

    def read_message(self, max_bytes: int, deadline: float) -> bytes:
        self._limit_to(deadline)
        message = self._resource.read_bytes(max_bytes, chunk_size=max_bytes, break_on_termchar=True)
        if len(message) == max_bytes:
            raise ValueError(f"it is longer than {max_bytes:,} bytes")
        return message

    def close(self, deadline: float) -> None:
        if self._socket is not None:
            self._socket.deadline = deadline
            if deadline <= time.monotonic():  # VXI-11 would wait for its goodbye to be answered.
                with suppress(OSError):
                    self._socket.shutdown(socket.SHUT_RDWR)
        with suppress(Exception):
            self._resource.close()
        if self._socket is not None:
            self._socket.close()
        self._pyvisa_py_sessions.pop(self._session, None)  # It would keep them all for ever.

    def _limit_to(self, deadline: float) -> None:
        self._resource.timeout = _milliseconds_until(deadline)
        if self._socket is not None:
            self._socket.deadline = deadline

    def _watch_socket(self) -> _WatchedSocket | None:
        """Swap pyvisa-py's socket for a watched one. Other backends and buses have none."""
        session = self._pyvisa_py_sessions.get(self._session)
        vxi11_client = getattr(session, "interface", None)
        for owner, attribute in ((session, "interface"), (vxi11_client, "sock")):
            plain = getattr(owner, attribute, None)
            if isinstance(plain, socket.socket):
                watched = _WatchedSocket(plain.family, plain.type, fileno=plain.detach())
                setattr(owner, attribute, watched)
                # Without this a query that follows a write waits 40 ms. Some systems refuse it
                # on a failed connection, which the first write then reports.
                with suppress(OSError):
                    watched.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
                return watched
        return None


def _milliseconds_until(deadline: float) -> int:
    remaining = deadline - time.monotonic()
    if remaining <= 0:
        raise TimeoutError
    return int(remaining * 1000) + 1
