"""No request may get a 5xx, on either database."""

import base64
import json
import os
import re
from urllib.parse import quote

import hypothesis
import pytest
import schemathesis
from schemathesis.checks import not_a_server_error
from schemathesis.specs.openapi.checks import response_schema_conformance, status_code_conformance

from tests.service.api.client import at_root, refused_field
from tests.service.api.seeding import add_alarm, add_plan, add_voltage_scan, night, stamp, upload

JSON = {"Content-Type": "application/json"}
SIGNED = {"name": "night shift"}
BODIES = {
    "/runs": upload(hv=1, led_voltage=1, scan="s", overflow=0, load_ohms=50, amplifier_gain=1),
    "/scans": {"plan": "nightly", "bench": "bench-1"},
    "/tubes/1/events": SIGNED | {"reason": "moved", "at": stamp(night(0))},
    "/alarms/1/acknowledge": SIGNED | {"comment": "seen"},
    "/alarms/1/shelve": SIGNED | {"comment": "seen", "until": stamp(night(20))},
}
AWKWARD_TIMES = ["0001-01-01T00:00Z", "0001-01-01T00:00+23:59", "9999-12-31T23:59:59-23:59"]
AWKWARD_TEXT = ["a\0b", "\ud800", "", *AWKWARD_TIMES, "9999-12-31T23:59:59.999999Z"]
AWKWARD_NUMBERS = [float("nan"), -1e308, 5e-324, 2**31, 10**30]


@pytest.fixture
def filled_api(api, database):
    """Holds a tube, a scan, a run and an alarm that are all called 1."""
    api.post("/runs", json=upload(tube="1"))
    with database.write() as session:
        add_plan(session)
        add_voltage_scan(session, "1", night(0), [1400, 1500])
        add_alarm(session, "1", night(0))
    return api


def cursor_of(*values):
    return base64.urlsafe_b64encode(json.dumps(values).encode()).decode()


def awkward_urls(paths):
    for path, methods in paths.items():
        for parameter in methods.get("get", {}).get("parameters", ()):
            schema = json.dumps(parameter["schema"])
            values = AWKWARD_TEXT if "date-time" in schema else AWKWARD_TEXT[:3]
            for value in AWKWARD_NUMBERS if re.search("integer|number", schema) else values:
                text, name = quote(str(value), errors="surrogatepass"), parameter["name"]
                url = f"{path}?{name}={text}" if parameter["in"] == "query" else path
                yield re.sub(r"{\w+}", "1", url.replace(f"{{{name}}}", text))


@pytest.mark.long
def test_awkward_values_in_any_parameter_or_field(filled_api):
    api = filled_api
    for url in awkward_urls(api.get(at_root(api, "/openapi.json")).json()["paths"]):
        assert api.get(url.removeprefix("/api/v1")).status_code < 500, url
    for path, body in BODIES.items():
        assert api.post(path, json=body).is_success
        for field, usual in body.items():
            for value in AWKWARD_TEXT if isinstance(usual, str) else AWKWARD_NUMBERS:
                text = json.dumps(body | {field: value})
                assert api.post(path, content=text, headers=JSON).status_code < 500, text
    for path in ("/overview", "/runs", "/scans", "/tubes/1/events", "/alarms/1"):
        assert api.get(path).status_code == 200


def test_a_cursor_that_the_list_did_not_give_is_refused(filled_api):
    time = stamp(night(0))
    cursors = ["", "é", "abc", cursor_of(), cursor_of("\0"), cursor_of("\ud800"), cursor_of(None)]
    cursors += [cursor_of(time, x) for x in (2**31, "1", 1.5, None, True)]
    cursors += [cursor_of(AWKWARD_TIMES[1], 1), base64.b64encode(b"[" * 5000).decode()]
    for path in ("/tubes", "/tubes/1/gains", "/scans", "/runs", "/alarms"):
        for cursor in cursors:
            assert refused_field(filled_api.get(path, params={"cursor": cursor})) == "cursor"


def test_unreadable_requests_are_told_what_is_wrong(sqlite_api):
    for content in ("{", "[" * 100_000, b"\xff\xfe\xfd", "9" * 5000, '{"\\ud800": 1}', "null"):
        assert sqlite_api.post("/runs", content=content, headers=JSON).status_code in (400, 422)
    form = {"Content-Type": "application/x-www-form-urlencoded"}  # What `curl -d` sends.
    reply = sqlite_api.post("/runs", content=json.dumps(upload()), headers=form)
    assert "Content-Type: application/json" in reply.text
    assert refused_field(sqlite_api.get("/scans?limit=1001")) == "limit"
    assert refused_field(sqlite_api.get("/scans?since=2026")) == "since"
    assert refused_field(sqlite_api.get("/scans?since=2026-02-01&until=2026-01-01")) == "since"


@pytest.mark.long
def test_schemathesis_finds_no_server_error_and_no_undescribed_reply(filled_api):
    schema = schemathesis.openapi.from_url(str(at_root(filled_api, "/openapi.json")))
    checks = [not_a_server_error, status_code_conformance, response_schema_conformance]
    # With no worker running, /healthz rightly gives 503.
    operations = [x.ok() for x in schema.exclude(path="/healthz").get_all_operations()]
    assert len(operations) > 20
    for operation in operations:
        cases = [operation.as_strategy(generation_mode=x) for x in schemathesis.GenerationMode]

        @hypothesis.settings(
            max_examples=int(os.environ.get("PMTBENCH_FUZZ_EXAMPLES", 8)),
            suppress_health_check=list(hypothesis.HealthCheck),
        )
        @hypothesis.given(hypothesis.strategies.one_of(cases), hypothesis.strategies.booleans())
        def holds(case, of_what_exists):
            if of_what_exists:
                case.path_parameters = dict.fromkeys(case.path_parameters, 1)
            case.call_and_validate(checks=checks)

        holds()
