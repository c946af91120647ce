import os
import re
from datetime import UTC, datetime, timedelta
from pathlib import Path

import pytest
from prometheus_client.parser import text_string_to_metric_families
from sqlalchemy import create_engine, delete

from pmtbench.service.config.urls import parse_url
from pmtbench.service.store import troubles
from pmtbench.service.store.jobs import report_alive
from pmtbench.service.store.tables import Bench, Trouble
from tests.service.api.client import at_root
from tests.service.api.seeding import add_alarm, add_gain, add_plan, add_scan, night, upload

HOUR = timedelta(hours=1)
UNUSED = {"resource": "TCPIP::127.0.0.1::1::SOCKET"}  # The API never contacts an instrument.
WITH_BENCH = {
    "bench": {"name": "own", "scope": UNUSED, "generator": UNUSED | {"max_led_volts": 4}},
    "tubes": [{"serial": "A", "channel": 1}],
}


def metrics(api):
    families = text_string_to_metric_families(api.get(at_root(api, "/metrics")).text)
    return {(x.name, *x.labels.values()): x.value for family in families for x in family.samples}


def test_health_needs_a_worker_its_own_bench_and_no_silent_scheduler(database, connect):
    api = connect(database, **WITH_BENCH)

    def faults():
        reply = api.get(at_root(api, "/healthz"))
        health = reply.json()
        found = [x["detail"] for x in (*health["schedulers"], health["workers"]) if not x["ok"]]
        assert (reply.status_code, health["status"]) == (
            (503, "unhealthy") if found else (200, "ok")
        )
        return " ".join(found)

    def lease(bench, holder, duration):
        with database.write() as session:
            until = datetime.now(UTC) + duration
            session.merge(Bench(name=bench, holder=holder, lease_until=until))

    assert re.fullmatch(r"The scheduler of own is stopped\. No worker is alive.*", faults())
    with database.write() as session:
        report_alive(session, "worker", HOUR)
    lease("own", "serve", HOUR)
    lease("other", None, -HOUR)
    assert faults() == ""
    assert api.head(at_root(api, "/healthz")).status_code == 200
    lease("other", "serve", -HOUR)
    assert faults() == "The scheduler of other has gone silent."


def test_metrics_hold_the_state_and_every_gauge_the_manual_uses(api, database):
    serial = 'a"\\b'
    with database.write() as session:
        add_plan(session, next_due_at=night(11))
        scan = add_scan(session, night(0), bench="bench-1", finished_at=night(0) + HOUR)
        add_gain(session, serial, night(0), 0.09, scan=scan)
        add_alarm(session, serial, night(0), severity="critical")
    expected = {
        ("pmtbench_database_up",): 1,
        ("pmtbench_workers",): 0,
        ("pmtbench_scheduler_up", "bench-1"): 0,
        ("pmtbench_last_scan_timestamp_seconds", "bench-1"): (night(0) + HOUR).timestamp(),
        ("pmtbench_next_scan_timestamp_seconds", "bench-1", "nightly"): night(11).timestamp(),
        ("pmtbench_alarms", "critical", "active"): 1,
        ("pmtbench_alarms", "warning", "active"): 0,
        ("pmtbench_notifications", "pending"): 0,
        ("pmtbench_gain", serial, "nVs"): 0.09,
        ("pmtbench_gain_electrons", serial): 9e6,
    }
    assert metrics(api).items() >= expected.items()
    manual = (Path(__file__).parents[3] / "docs" / "api.md").read_text(encoding="utf-8")
    offered = re.findall(r"# TYPE (\w+)", api.get(at_root(api, "/metrics")).text)
    assert set(re.findall(r"pmtbench_\w+", manual)) == set(offered)


@pytest.fixture
def break_database(database, request):
    """A function that makes this test's database unusable, and gives one that mends it."""

    def spoil_file():
        path = Path(database.name)
        content = path.read_bytes()
        path.write_bytes(b"x" * len(content))
        return lambda: path.write_bytes(content)

    def refuse_connections():
        admin = create_engine(parse_url(os.environ["PMTBENCH_TEST_POSTGRES"]))
        request.addfinalizer(admin.dispose)

        def allow(allowed):
            with admin.begin() as connection:
                name = database.url.database
                connection.exec_driver_sql(f"ALTER DATABASE {name} ALLOW_CONNECTIONS {allowed}")

        allow(False)
        database.close()
        return lambda: allow(True)

    return spoil_file if database.is_sqlite else refuse_connections


def test_a_database_outage_is_a_503_and_passes(api, break_database):
    mend = break_database()
    for reply in (api.get("/tubes/A/gains?format=csv"), api.post("/runs", json=upload())):
        assert (reply.status_code, reply.headers["Retry-After"]) == (503, "5")
    health = api.get(at_root(api, "/healthz"))
    assert (health.status_code, health.json()["database"]["ok"]) == (503, False)
    assert metrics(api) == {("pmtbench_database_up",): 0, ("pmtbench_healthy",): 0}
    mend()
    assert api.post("/runs", json=upload()).status_code == 201


def test_a_trouble_is_unhealthy_for_every_process_while_it_lasts(api, database, monkeypatch):
    def health():
        reply = api.get(at_root(api, "/healthz"))
        return reply.status_code, reply.json()["troubles"]

    with database.write() as session:
        report_alive(session, "worker", HOUR)
    troubles.report_trouble(database, "bench", "The disk is full.")
    assert health() == (503, ["The disk is full."])
    with monkeypatch.context() as another_process:
        another_process.setattr(troubles, "_reported", {})
        assert health() == (503, ["The disk is full."])
    with database.write() as session:  # As if the disk had not taken the row.
        session.execute(delete(Trouble))
    assert health() == (503, ["The disk is full."])
    troubles.clear_trouble(database, "bench")
    assert health() == (200, [])


def test_a_bench_that_never_finished_a_scan_has_a_last_scan_at_zero(sqlite_database, connect):
    found = metrics(connect(sqlite_database, **WITH_BENCH))
    assert found["pmtbench_last_scan_timestamp_seconds", "own"] == 0
