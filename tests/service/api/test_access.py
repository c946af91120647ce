import logging
import re

import pytest
from pydantic import ValidationError

from pmtbench.service.config.server import ServerConfig
from tests.service.api.client import at_root, get
from tests.service.api.seeding import add_plan

READ, OPERATE = "read-0123456789abcdef", "operate-0123456789abcdef"
TOKENS = {"read_tokens": [READ], "operate_tokens": [OPERATE]}


def bearer(token):
    return {"Authorization": f"Bearer {token}"}


@pytest.fixture
def bench_database(sqlite_database):
    with sqlite_database.write() as session:
        add_plan(session)
    return sqlite_database


def test_every_route_with_data_needs_a_token_and_every_post_an_operators(
    bench_database, connect, caplog
):
    caplog.set_level(logging.DEBUG, "pmtbench")
    api = connect(bench_database, server=TOKENS)
    paths = api.get(at_root(api, "/openapi.json")).json()["paths"]
    del paths["/healthz"], paths["/api/v1/access"]
    assert len(paths) > 20
    for path, methods in paths.items():
        url = at_root(api, re.sub(r"{\w+}", "1", path))
        for method in methods:
            statuses = [
                api.request(method, url, headers=headers).status_code
                for headers in ({}, bearer(READ[:-1]), bearer(READ), bearer(OPERATE))
            ]
            assert statuses[:2] == [401, 401], path
            assert (statuses[2] == 403) == (method == "post"), path
            assert statuses[3] not in (401, 403), path
    assert READ[:-1] not in caplog.text
    assert OPERATE not in caplog.text


def test_a_token_is_told_its_role_and_the_pages_need_none(bench_database, connect):
    api = connect(bench_database, server=TOKENS)
    for token, role in ((READ, "read"), (OPERATE, "operate"), ("wrong", None)):
        access = api.get("/access", headers={"Authorization": f"bearer {token}"}).json()
        assert access == {"role": role, "tokens_required": True}
    for header in (OPERATE, f"Basic {OPERATE}", "Bearer", "Bearer é".encode()):
        refusal = api.get("/tubes", headers={"Authorization": header})
        assert (refusal.status_code, refusal.headers["WWW-Authenticate"]) == (401, "Bearer")
    for public in ("/", "/docs"):
        assert api.get(at_root(api, public)).status_code == 200
    assert api.get(at_root(api, "/healthz")).json()["database"]["ok"]


def test_a_page_from_another_site_cannot_start_a_scan(bench_database, connect):
    api = connect(bench_database)
    assert get(api, "/access") == {"role": "operate", "tokens_required": False}
    own = f"127.0.0.1:{api.base_url.port}"
    for origin in ("http://other.example", "null", "http://127.0.0.1:1", f"http://{own}.example"):
        assert api.post("/scans", headers={"Origin": origin}).status_code == 403
    # Its name now leads to this server, so the browser takes it for the same site.
    rebound = {"Host": "other.example", "Origin": "http://other.example"}
    assert api.post("/scans", headers=rebound).status_code == 403
    for host in ("other.example", "localhost.other.example", "127.0.0.1.other.example", "["):
        assert "server.allowed_hosts" in api.get("/tubes", headers={"Host": host}).text
    assert get(api, "/scans")["items"] == []

    tunnelled = {"Host": "localhost:9000", "Origin": "http://localhost:9000"}
    for headers in ({}, {"Origin": f"http://{own}"}, tunnelled, {"Host": "[::1]:8000"}):
        assert api.post("/scans", headers=headers).status_code == 201


def test_a_reverse_proxy_can_be_named(bench_database, connect):
    api = connect(bench_database, server={"allowed_hosts": ["PMT.example.org"]})
    origin = {"Origin": "https://pmt.example.org"}
    assert api.post("/scans", headers=origin | {"Host": "pmt.example.org"}).status_code == 201
    assert api.post("/scans", headers=origin).status_code == 201
    assert api.post("/scans", headers={"Origin": "https://pmt.example.org:1"}).status_code == 403


def test_weak_tokens_and_urls_for_hosts_are_refused_without_showing_a_token():
    for setting in (
        {"read_tokens": ["hunter2"]},
        {"operate_tokens": ["hunter2 hunter2 hunter2"]},
        {"allowed_hosts": ["https://pmt.example.org"]},
    ):
        with pytest.raises(ValidationError, match=next(iter(setting))) as refusal:
            ServerConfig(**setting)
        assert "hunter2" not in str(refusal.value)
    assert "0123" not in repr(ServerConfig(**TOKENS))
