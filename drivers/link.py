"""The one path by which commands reach an instrument."""

import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from functools import partial
from typing import TypeVar

from pyvisa import VisaIOError
from pyvisa.constants import StatusCode

from pmtbench.drivers import vicp
from pmtbench.drivers.errors import InstrumentError, LinkError, ReplyError, SilenceError, shorten
from pmtbench.drivers.visa import Connection, parse_resource

T = TypeVar("T")

MAX_REPLY_BYTES = 2**20  # Far above any reply in text, so that an endless one is cut off.
_GOODBYE_S = 1.0  # VXI-11 waits for an answer when it closes, which a hung instrument never gives.
# In a transcript, a binary reply of more bytes than the first is cut to the second, which holds a
# LeCroy descriptor.
_LONGEST_RECORD, _BLOCK_HEAD = 10_000, 400
REPORT_ADVICE = "If it happens again, report it with the file from `pmtbench check --transcript`."


def check_resource(resource: str) -> str:
    """Return `resource`, or raise InputError if it is malformed. Nothing is contacted."""
    parse_resource(resource)
    return resource


@dataclass(frozen=True)
class Dialect:
    """How one kind of instrument talks. Its driver gives this to the link.

    An instrument that drops commands gets each query again after `resend_after_s` of silence, up
    to `resends` times. It may then answer twice, which its driver must notice.
    """

    terminator: str = "\n"
    vicp_on_sockets: bool = False
    resends: int = 0
    resend_after_s: float = 0.5
    advice: str = "Check that it is switched on and connected, and that the address is right."


class Link:
    """A connection that opens on first use, closes after any fault and opens anew when next used.

    So a late reply never answers a later query. `timeout_s` bounds a whole exchange, connecting
    included. `transcript` is given one line for each command, reply and fault.
    """

    def __init__(
        self,
        name: str,
        resource: str,
        *,
        timeout_s: float = 15.0,
        backend: str = "@py",
        baud_rate: int = 9600,
        transcript: Callable[[str], None] | None = None,
    ) -> None:
        self.name = name
        self.resource = resource
        self.dialect = Dialect()
        self._target = parse_resource(resource)
        self.timeout_s = timeout_s
        self._backend = backend
        self._baud_rate = baud_rate
        self._transcript = transcript
        self._connection: Connection | None = None
        self._sequence = 0
        self._lock = threading.RLock()

    def write(self, command: str) -> None:
        with self._exchange(command) as deadline:
            self._send(command, deadline)

    def query(self, command: str, parse: Callable[[str], T], extra_s: float = 0) -> T:
        """Ask, and return `parse(reply)`. A ValueError from `parse` becomes a ReplyError.

        `extra_s` is added to the timeout, for a command that is known to take long.
        """
        with self._exchange(command, extra_s) as deadline:
            return parse(_decode(self._ask(command, deadline, MAX_REPLY_BYTES)).strip())

    def query_bytes(
        self, command: str, parse: Callable[[bytes], T], max_bytes: int = MAX_REPLY_BYTES
    ) -> T:
        with self._exchange(command) as deadline:
            return parse(self._ask(command, deadline, max_bytes))

    def drain(self, quiet_s: float) -> None:
        """Throw away replies until none has come for `quiet_s`."""
        with self._exchange("(waiting for stale replies)") as deadline:
            while self._connection and self._receive_within(self._connection, quiet_s, deadline):
                pass

    def close(self) -> None:
        with self._lock:
            self._disconnect(time.monotonic() + min(self.timeout_s, _GOODBYE_S))

    @contextmanager
    def _exchange(self, command: str, extra_s: float = 0) -> Iterator[float]:
        with self._lock:
            self._record(">", command)
            try:
                yield time.monotonic() + self.timeout_s + extra_s
            except BaseException as fault:
                self._disconnect(deadline=0.0)
                if not isinstance(fault, Exception):
                    raise
                error = self._explain(fault, command, self.timeout_s + extra_s)
                self._record("!", error.problem)
                raise error from None

    @property
    def _framed(self) -> bool:
        return self.dialect.vicp_on_sockets and self._target.resource_class == "SOCKET"

    def _connect(self, deadline: float) -> Connection:
        try:
            self._connection = Connection(self._target, self._backend, deadline)
            if not self._framed:
                self._connection.set_up_lines(self._baud_rate)
        except Exception as fault:  # Backends raise anything here, even bare Exception.
            cause = " ".join(str(fault).split()) or type(fault).__name__
            if time.monotonic() >= deadline:
                cause = f"no answer within {self.timeout_s:g} s"
            problem = f"cannot open {self.resource}: {cause}"
            raise LinkError(self.name, problem, self.dialect.advice) from None
        self._sequence = 0
        return self._connection

    def _disconnect(self, deadline: float) -> None:
        connection, self._connection = self._connection, None
        if connection is not None:
            connection.close(deadline)

    def _send(self, command: str, deadline: float) -> Connection:
        connection = self._connection or self._connect(deadline)
        message = (command + self.dialect.terminator).encode("ascii")
        if self._framed:
            self._sequence = vicp.next_sequence(self._sequence)
            message = vicp.frame(message, self._sequence)
        connection.write(message, deadline)
        return connection

    def _ask(self, command: str, deadline: float, max_bytes: int) -> bytes:
        for _ in range(self.dialect.resends):
            connection = self._send(command, deadline)
            if reply := self._receive_within(connection, self.dialect.resend_after_s, deadline):
                return reply
            self._record(">", command)
        return self._receive(self._send(command, deadline), deadline, max_bytes)

    def _receive_within(self, connection: Connection, wait_s: float, deadline: float) -> bytes:
        """Empty if nothing comes. Only passing `deadline` is a fault."""
        try:
            until = min(time.monotonic() + wait_s, deadline)
            return self._receive(connection, until, MAX_REPLY_BYTES)
        except (TimeoutError, VisaIOError) as fault:
            if not _is_timeout(fault) or time.monotonic() >= deadline:
                raise
            return b""

    def _receive(self, connection: Connection, deadline: float, max_bytes: int) -> bytes:
        if self._framed:
            read_exactly = partial(connection.read_exactly, deadline=deadline)
            reply = vicp.read_reply(read_exactly, self._sequence, max_bytes)
        else:
            reply = connection.read_message(max_bytes, deadline)
        self._record("<", reply)
        return reply

    def _explain(self, fault: Exception, command: str, waited_s: float) -> InstrumentError:
        if isinstance(fault, InstrumentError):
            return fault
        if isinstance(fault, ValueError):
            return ReplyError(self.name, f"bad reply: {fault}", REPORT_ADVICE, command)
        if isinstance(fault, ConnectionRefusedError):
            problem = f"nothing accepts connections at {self.resource}"
        elif isinstance(fault, ConnectionError):
            problem = f"{self.resource} closed the connection"
        elif _is_timeout(fault):
            problem = f"no complete reply from {self.resource} within {waited_s:g} s"
            return SilenceError(self.name, problem, self.dialect.advice, command)
        else:
            problem = f"the link to {self.resource} failed: {shorten(str(fault))}"
        return LinkError(self.name, problem, self.dialect.advice, command)

    def _record(self, direction: str, content: str | bytes) -> None:
        if self._transcript is not None:
            text = content if isinstance(content, str) else _printable(content)
            self._transcript(f"{self.name} {direction} {text}")


def _printable(reply: bytes) -> str:
    """A block of samples is cut after its descriptor, or a transcript would fill the memory."""
    is_block = len(reply) > _LONGEST_RECORD and b"\0" in reply[:_BLOCK_HEAD]
    if is_block:
        return f"{repr(reply[:_BLOCK_HEAD])[2:-1]}... ({len(reply):,} bytes)"
    return repr(reply)[2:-1]


def _decode(reply: bytes) -> str:
    return reply.decode("latin-1")


def _is_timeout(fault: Exception) -> bool:
    if isinstance(fault, VisaIOError):
        return fault.error_code == StatusCode.error_timeout
    return isinstance(fault, TimeoutError)
