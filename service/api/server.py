"""Serves the application from a thread, leaving signals to whoever owns the process."""

import errno
import socket
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from ipaddress import ip_address

import uvicorn

from pmtbench.calib.errors import InputError, PmtbenchError
from pmtbench.service.api.app import create_app
from pmtbench.service.api.parameters import TellBench, no_bench
from pmtbench.service.clock import Clock
from pmtbench.service.config import Config
from pmtbench.service.config.server import ServerConfig
from pmtbench.service.store.database import Database
from pmtbench.service.store.restore import in_use

_GRACE_S = 3  # For requests under way at a stop. A slow download must not delay it for long.


@contextmanager
def serve_http(
    database: Database, config: Config, clock: Clock | None = None, tell_bench: TellBench = no_bench
) -> Iterator[str]:
    """Gives the URL once it answers."""
    with _listen(config.server) as listener, in_use(database):
        url = _url(listener)
        server = uvicorn.Server(
            uvicorn.Config(
                create_app(database, config, clock, tell_bench),
                log_config=None,
                access_log=False,
                server_header=False,
                lifespan="off",
                ws="none",
                timeout_graceful_shutdown=_GRACE_S,
            )
        )
        thread = threading.Thread(target=server.run, args=([listener],), name="http", daemon=True)
        thread.start()
        try:
            while not server.started:
                thread.join(0.01)
                if not thread.is_alive():
                    raise PmtbenchError(f"the web server at {url} did not start")
            yield url
        finally:
            server.should_exit = True
            thread.join()


def require_free_port(server: ServerConfig) -> None:
    """For a command that has long work to do before it serves."""
    _listen(server).close()


def _listen(server: ServerConfig) -> socket.socket:
    if not (server.has_tokens or _is_loopback(server.host)):
        raise InputError(
            f"server.host: {server.host} can be reached from other computers, so it needs "
            "server.read_tokens or server.operate_tokens; 127.0.0.1 needs none"
        )
    family = socket.AF_INET6 if ":" in server.host else socket.AF_INET
    try:
        listener = socket.create_server((server.host, server.port), family=family)
    except OSError as error:
        if error.errno == errno.EADDRINUSE:
            raise PmtbenchError(
                f"port {server.port} is in use, perhaps by another pmtbench; "
                "stop that, or choose another with --port"
            ) from None
        raise InputError(f"cannot listen on {server.host}: {error.strerror}") from None
    # Connections inherit this. Without it, each reply on a kept connection waits 40 ms.
    listener.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
    return listener


def _is_loopback(host: str) -> bool:
    try:
        return ip_address(host).is_loopback
    except ValueError:
        return host == "localhost"


def _url(listener: socket.socket) -> str:
    host, port = listener.getsockname()[:2]
    host = {"0.0.0.0": "127.0.0.1", "::": "::1"}.get(host, host)
    return f"http://[{host}]:{port}" if ":" in host else f"http://{host}:{port}"
