"""The instruments' TCP servers on loopback, and the faults of their links.

No socket ever blocks, so no client can wedge a server. One thread serves all instruments, and any
other thread may `pump` under the same lock to be sure that all it has sent has been acted on.
"""

import contextlib
import logging
import os
import selectors
import socket
import struct
import threading
import time
from collections.abc import Callable
from dataclasses import dataclass, field

from pmtbench.calib.errors import PmtbenchError
from pmtbench.simulator.faults import Fault, FaultBoard, InstrumentName
from pmtbench.simulator.framing import LONGEST_MESSAGE, Framing, FramingError, Message
from pmtbench.simulator.instrument import Responder

HOST = "127.0.0.1"
# Wall seconds between rounds when no socket stirs. A held-back reply must go out promptly.
_IDLE_WAIT, _BUSY_WAIT = 0.05, 0.001
_MOST_IGNORED_CLIENTS = 16  # Beyond this the oldest is dropped, so that sockets cannot pile up.
_SHORTEST_BLOCK = 100  # On the scope, only replies this long are blocks or arrays.
_WRONG_INTERFACE = b"WARNING : CURRENT REMOTE CONTROL INTERFACE IS OFF"
_RESET_ON_CLOSE = struct.pack("HH" if os.name == "nt" else "ii", 1, 0)  # Linger for 0 s.

_log = logging.getLogger(__name__)


@dataclass(eq=False)
class _Client:
    link: socket.socket
    framing: Framing
    ignored: bool  # It came when all slots were taken, and gets no answer.
    received: bytearray = field(default_factory=bytearray)
    unsent: bytearray = field(default_factory=bytearray)
    withheld: bytes = b""  # A late reply, released by the client's next message.
    busy_until: float = 0.0  # Wall time.
    has_spoken: bool = False


@dataclass(kw_only=True)
class Server:
    name: InstrumentName
    instrument: Responder
    new_framing: Callable[[], Framing]
    hear: Callable[[InstrumentName, Message], None]
    execute: Callable[[InstrumentName, Message], tuple[bytes | None, float]]
    faults: FaultBoard
    slots: int
    port: int
    surplus_clients: str = "reset"
    greeting_seconds: float = 0.0  # Wall time.
    ignores_first_command: bool = False
    clients: list[_Client] = field(default_factory=list)
    _last_reply: bytes = b""

    def listen(self, selector: selectors.BaseSelector) -> None:
        try:
            self._listener = socket.create_server((HOST, self.port))
        except OSError as error:
            cause = os.strerror(error.errno) if error.errno else error
            raise PmtbenchError(
                f"the simulated {self.name} cannot listen on {HOST}:{self.port}: {cause}. "
                "Is another simulator running? Choose another port, or 0 for any free one."
            ) from error
        self._listener.setblocking(False)
        self.port = self._listener.getsockname()[1]
        self._selector = selector
        selector.register(self._listener, selectors.EVENT_READ)

    def close(self) -> None:
        self.drop_clients()
        self._listener.close()

    def drop_clients(self) -> None:
        for client in tuple(self.clients):
            self._drop(client, reset=True)

    def pump(self) -> None:
        while True:
            try:
                link = self._listener.accept()[0]
            except OSError:
                link = None
            # Serving comes between accepting and admitting: whoever left has freed a slot.
            for client in tuple(self.clients):
                self._serve(client)
            if link is None:
                return
            self._admit(link)

    def _admit(self, link: socket.socket) -> None:
        ignored = [client for client in self.clients if client.ignored]
        is_full = len(self.clients) - len(ignored) >= self.slots
        is_surplus = is_full or self._suffers(Fault.SLOT_TAKEN)
        client = _Client(link, self.new_framing(), ignored=is_surplus)
        client.busy_until = time.monotonic() + self.greeting_seconds
        self.clients.append(client)
        self._selector.register(link, selectors.EVENT_READ)
        with contextlib.suppress(OSError):
            link.setblocking(False)
            link.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        if self._suffers(Fault.UNREACHABLE):
            self._drop(client, reset=True)
        elif is_surplus and self.surplus_clients != "ignored":
            self._drop(client, reset=self.surplus_clients == "reset")
        elif len(ignored) >= _MOST_IGNORED_CLIENTS:
            self._drop(ignored[0], reset=True)

    def _drop(self, client: _Client, reset: bool) -> None:
        if client in self.clients:
            self.clients.remove(client)
            self._selector.unregister(client.link)
            with contextlib.suppress(OSError), client.link:
                if reset:
                    client.link.setsockopt(socket.SOL_SOCKET, socket.SO_LINGER, _RESET_ON_CLOSE)

    def _serve(self, client: _Client) -> None:
        try:
            has_left = _receive(client)
            # What a client sent before leaving is still carried out: it may be "outputs off".
            while client in self.clients and (_send(client, hurry=has_left) or has_left):
                if (message := client.framing.take(client.received)) is None:
                    break
                self._answer(client, message)
            if has_left:
                self._drop(client, reset=False)
        except FramingError:
            self._drop(client, reset=True)
        except Exception:
            _log.exception("The simulated %s failed on a message", self.name)
            self._drop(client, reset=True)

    def _answer(self, client: _Client, message: Message) -> None:
        client.unsent += client.withheld
        client.withheld = b""
        self.hear(self.name, message)
        is_unheard = self.ignores_first_command and not client.has_spoken
        client.has_spoken = True
        if client not in self.clients or is_unheard or self._suffers(Fault.COMMAND_DROPPED):
            return
        reply, wait = self.execute(self.name, message)
        client.busy_until = time.monotonic() + wait
        if reply is None or client not in self.clients or self._suffers(Fault.SILENCE):
            return
        if not message.is_serial_poll:
            reply = self._garble(reply, message.text.upper()) + self.instrument.terminator
        data = client.framing.wrap(reply, message)
        if self._last_reply and self._suffers(Fault.STALE_REPLY):
            client.unsent += self._last_reply
        self._last_reply = data
        reset = self._suffers(Fault.LINK_RESET)
        if reset or self._suffers(Fault.LINK_CLOSED):
            client.unsent += data[: len(data) - (len(reply) + 1) // 2]  # Half of the reply.
            _send(client, hurry=True)
            self._drop(client, reset)
        elif (late := self.faults.take(Fault.LATE_REPLY, self.name)) and late.delay is None:
            client.withheld = data
        else:
            client.unsent += data
            client.busy_until += late.delay if late and late.delay else 0.0

    def _garble(self, reply: bytes, query: str) -> bytes:
        is_scope = self.name == "scope"
        if "*IDN?" not in query and self._suffers(Fault.WRONG_INTERFACE):
            return _WRONG_INTERFACE
        if ("VBS?" in query or not is_scope) and self._suffers(Fault.ERROR_TEXT):
            return (b"VBS " if reply.startswith(b"VBS ") else b"") + self.instrument.error_text
        if (len(reply) >= _SHORTEST_BLOCK or not is_scope) and self._suffers(Fault.SHORT_BLOCK):
            return reply[: len(reply) // 2]
        return reply

    def _suffers(self, fault: Fault) -> bool:
        return self.faults.take(fault, self.name) is not None


def _receive(client: _Client) -> bool:
    """Read all that has arrived; gives whether the client has left."""
    try:
        while data := client.link.recv(1 << 16):
            if not client.ignored:
                client.received += data
            if len(client.received) > 2 * LONGEST_MESSAGE:
                raise FramingError
            if quick_ack := getattr(socket, "TCP_QUICKACK", None):
                # Otherwise a client without TCP_NODELAY stalls for 40 ms after each write.
                client.link.setsockopt(socket.IPPROTO_TCP, quick_ack, 1)
    except BlockingIOError:
        return False
    except OSError:
        pass
    return True


def _send(client: _Client, hurry: bool) -> bool:
    """Send what is due; gives whether the client's next message may be taken."""
    if not hurry and time.monotonic() < client.busy_until:
        return False
    with contextlib.suppress(OSError):  # A lost client is noticed on the next read.
        while client.unsent:
            del client.unsent[: client.link.send(client.unsent)]
    return not client.unsent


class Network:
    def __init__(self, servers: list[Server], before_serving: Callable[[], None]) -> None:
        self.lock = threading.RLock()
        self._servers = servers
        self._before_serving = before_serving
        self._running = False
        self._cleanup = contextlib.ExitStack()

    def start(self) -> None:
        with contextlib.ExitStack() as cleanup:
            selector = cleanup.enter_context(selectors.DefaultSelector())
            for server in self._servers:
                server.listen(selector)
                cleanup.callback(server.close)
            woken, self._waker = map(cleanup.enter_context, socket.socketpair())
            selector.register(woken, selectors.EVENT_READ)
            self._running = True
            thread = threading.Thread(
                target=self._run, args=[selector], name="simulator", daemon=True
            )
            thread.start()
            cleanup.callback(thread.join)
            self._cleanup = cleanup.pop_all()

    def stop(self) -> None:
        with self.lock:
            self.pump()
            self._running = False
        self._waker.close()
        self._cleanup.close()

    def pump(self) -> None:
        with self.lock:
            if self._running:
                self._before_serving()
                for server in self._servers:
                    server.pump()

    def _run(self, selector: selectors.BaseSelector) -> None:
        while self._running:
            with self.lock:
                now = time.monotonic()
                self.pump()
                clients = [client for server in self._servers for client in server.clients]
                busy = any(each.unsent or each.busy_until > now for each in clients)
            with contextlib.suppress(OSError):  # Another thread may close a socket meanwhile.
                selector.select(_BUSY_WAIT if busy else _IDLE_WAIT)
