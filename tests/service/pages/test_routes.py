import re
from importlib.resources import files

import httpx
import pytest

from pmtbench.service.pages.routes import STATIC
from tests.service.serving import serving


@pytest.fixture
def client(sqlite_database):
    with serving(sqlite_database) as url, httpx.Client(base_url=url, trust_env=False) as client:
        yield client


def test_only_this_servers_files_may_run_as_scripts(client):
    policy = client.get("/tubes/any").headers["Content-Security-Policy"].split("; ")
    assert {"default-src 'none'", "script-src 'self'", "frame-ancestors 'none'"} <= set(policy)


def test_plotly_comes_from_its_wheel_and_is_sent_once(client):
    first = client.get("/assets/plotly.min.js")
    assert first.content == (files("plotly") / "package_data" / "plotly.min.js").read_bytes()
    assert first.headers["Content-Type"].startswith("text/javascript")
    again = client.get("/assets/plotly.min.js", headers={"If-None-Match": first.headers["ETag"]})
    assert (again.status_code, again.content) == (304, b"")


@pytest.mark.parametrize("name", ["missing.js", "views", "..%2Froutes.py"])
def test_nothing_else_is_served(client, name):
    assert client.get(f"/assets/{name}").status_code == 404


def test_no_script_turns_text_into_markup():
    scripts = {path: path.read_text(encoding="utf-8") for path in STATIC.rglob("*.js")}
    assert STATIC / "main.js" in scripts
    markup = re.compile(r"(inner|outer|insertAdjacent)HTML|document\.write")
    assert [name for name, text in scripts.items() if markup.search(text)] == []
