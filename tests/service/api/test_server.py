import signal
import socket
import threading
from http.client import HTTPConnection

import httpx
import pytest

from pmtbench.calib.errors import InputError, PmtbenchError
from pmtbench.service.api.body_limit import MAX_BODY_BYTES
from pmtbench.service.api.server import require_free_port, serve_http
from pmtbench.service.config import Config


def configured(**server):
    return Config.model_validate({"server": server})


def test_it_serves_from_a_thread_and_leaves_nothing_behind(sqlite_database):
    handlers = [signal.getsignal(number) for number in (signal.SIGINT, signal.SIGTERM)]
    with serve_http(sqlite_database, configured(port=0)) as url:
        assert httpx.get(f"{url}/api/v1/tubes", trust_env=False).json()["items"] == []
        assert [signal.getsignal(x) for x in (signal.SIGINT, signal.SIGTERM)] == handlers
        same_port = configured(port=httpx.URL(url).port)
        with (
            pytest.raises(PmtbenchError, match=rf"port {same_port.server.port} is in use"),
            serve_http(sqlite_database, same_port),
        ):
            pass
        with pytest.raises(PmtbenchError, match="in use"):
            require_free_port(same_port.server)
    require_free_port(same_port.server)
    assert "http" not in [thread.name for thread in threading.enumerate()]
    with serve_http(sqlite_database, same_port) as again:
        assert again == url


@pytest.mark.parametrize("host", ["0.0.0.0", "::", "192.0.2.1", "pmt.example.org"])
def test_an_address_beyond_loopback_is_refused_before_it_is_bound(host, monkeypatch):
    class WouldBindError(Exception):
        pass

    def never_bind(*_, **__):
        raise WouldBindError

    monkeypatch.setattr(socket, "create_server", never_bind)
    with pytest.raises(InputError, match="operate_tokens"), serve_http(None, configured(host=host)):
        pass
    with_tokens = configured(host=host, read_tokens=["0123456789abcdef"])
    with pytest.raises(WouldBindError), serve_http(None, with_tokens):
        pass


@pytest.mark.parametrize("declared", [True, False])
def test_a_large_body_is_refused_before_it_ends(sqlite_api, declared):
    connection = HTTPConnection("127.0.0.1", sqlite_api.base_url.port, timeout=60)
    connection.putrequest("POST", "/api/v1/runs")
    connection.putheader("Content-Type", "application/json")
    if declared:
        connection.putheader("Content-Length", MAX_BODY_BYTES + 1)
        connection.endheaders()
    else:
        connection.putheader("Transfer-Encoding", "chunked")
        connection.endheaders(b"%x\r\n" % (2 * MAX_BODY_BYTES) + b" " * (MAX_BODY_BYTES + 1))
    reply = connection.getresponse()
    assert (reply.status, b"8 MiB" in reply.read()) == (413, True)
    connection.close()
