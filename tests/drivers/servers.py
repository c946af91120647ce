"""Loopback servers that answer, or misbehave, as a test tells them."""

import socket
import struct
import threading
from contextlib import contextmanager, suppress
from socketserver import BaseRequestHandler, ThreadingTCPServer

VICP_HEADER = struct.Struct(">BBBxI")
_CREATE_LINK, _WRITE, _READ = 10, 11, 12


@contextmanager
def serving(talk):
    """Run `talk(connection)` for each client; gives the port."""

    class Handler(BaseRequestHandler):
        def handle(self):
            with suppress(OSError, EOFError):
                talk(self.request)

    with ThreadingTCPServer(("127.0.0.1", 0), Handler) as server:
        server.daemon_threads = True
        threading.Thread(target=server.serve_forever, args=(0.005,), daemon=True).start()
        try:
            yield server.server_address[1]
        finally:
            server.shutdown()


def closed_port():
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        return probe.getsockname()[1]


def receive(connection, count):
    data = connection.recv(count, socket.MSG_WAITALL)
    if len(data) < count:
        raise EOFError
    return data


def lines(answer):
    """`answer(command)` gives the reply, or None for silence."""

    def talk(connection):
        for line in connection.makefile("rb"):
            if (reply := answer(line.decode().strip())) is not None:
                connection.sendall(reply.encode() + b"\n")

    return talk


def vicp_frame(payload, sequence, flags=0x81):
    return VICP_HEADER.pack(flags, 1, sequence, len(payload)) + payload


def vicp(answer):
    """`answer(command, sequence)` gives the raw bytes to send."""

    def talk(connection):
        while True:
            _, _, sequence, length = VICP_HEADER.unpack(receive(connection, VICP_HEADER.size))
            connection.sendall(answer(receive(connection, length).decode().strip(), sequence))

    return talk


def vxi11(answer, chunk=1000):
    """The core channel of VXI-11. `answer(command)` gives the reply's bytes, or None."""

    def talk(connection):
        written, pending = b"", b""
        while True:
            (size,) = struct.unpack(">I", receive(connection, 4))
            call = receive(connection, size & 0x7FFFFFFF)
            (procedure,) = struct.unpack_from(">I", call, 20)
            result = struct.pack(">I", 0)
            if procedure == _CREATE_LINK:
                result = struct.pack(">4I", 0, 1, 0, chunk)
            elif procedure == _WRITE:
                flags, length = struct.unpack_from(">2I", call, 52)
                written += call[60 : 60 + length]
                if flags & 8:
                    written, pending = b"", answer(written.decode().strip()) or b""
                result = struct.pack(">2I", 0, length)
            elif procedure == _READ:
                data, pending = pending[:chunk], pending[chunk:]
                error, reason = 0 if data else 15, 0 if pending else 4
                result = struct.pack(">3I", error, reason, len(data)) + data + bytes(-len(data) % 4)
            reply = call[:4] + struct.pack(">5I", 1, 0, 0, 0, 0) + result
            connection.sendall(struct.pack(">I", len(reply) | 1 << 31) + reply)

    return talk
