import httpx

from pmtbench.service.api.server import serve_http
from pmtbench.service.config import Config
from pmtbench.service.queries import scans as queries
from pmtbench.service.store import database as database_module
from pmtbench.service.store.scans import LiveSpectrum, Progress
from pmtbench.service.store.schema import open_database
from pmtbench.service.store.tables import Step
from tests.service.api.client import column, get, paged, refused_field
from tests.service.api.seeding import add_plan, add_scan, night, stamp, upload


def test_a_scan_is_queued_by_its_plans_name_alone(api, database):
    assert api.post("/scans").status_code == 404
    with database.write() as session:
        add_plan(session, schedule="0 22 * * *", next_due_at=night(11), mu=[1.0, 2.0])
    queued = api.post("/scans")
    assert queued.status_code == 201
    expected = {"plan": "nightly", "state": "queued", "steps_total": 2, "due_at": stamp(night(10))}
    assert queued.json().items() >= expected.items()

    with database.write() as session:
        add_plan(session, "curve", mu=[1.0], hv=[1400.0, 1500.0, 1600.0])
    plans = [(x["name"], x["kind"], x["steps"]) for x in get(api, "/plans")["items"]]
    assert plans == [("curve", "voltage", 3), ("nightly", "gain", 2)]
    assert api.post("/scans", json={}).status_code == 409
    assert api.post("/scans", json={"plan": "weekly"}).status_code == 404
    for setting in ("hv", "led_volts", "definition"):
        assert refused_field(api.post("/scans", json={"plan": "curve", setting: [9e3]})) == setting
    assert api.post("/scans", json={"plan": "curve", "bench": "bench-1"}).status_code == 201
    assert paged(api, "/scans", "plan", limit=1) == [["curve"], ["nightly"]]


def test_a_running_scan_shows_its_progress_and_takes_requests(api, database):
    live = LiveSpectrum(tube="A", low=-0.1, high=1.0, counts=[3, 4])
    progress = Progress(activity="LED run", step=3, seconds_left=60, spectra=[live]).model_dump()
    with database.write() as session:
        ended = add_scan(session, night(0), progress=progress).id
        running = add_scan(session, night(1), state="running", bench="b", progress=progress).id
        queued = add_scan(session, night(2), state="queued").id
        session.add(Step(scan_id=running, number=2, skipped_because="no trigger", summary={}))
        session.add(Step(scan_id=running, number=1, summary={}))
    scan = get(api, f"/scans/{running}")
    assert scan["progress"] == progress
    assert [step["skipped_because"] for step in scan["steps"]] == [None, "no trigger"]
    assert column(api, "/scans", "progress") == [None, progress, None]
    assert column(api, "/scans", "id", state="done") == [ended]
    assert column(api, "/scans", "id", bench="b") == [running]

    for action, request in (("pause", "pause"), ("resume", None), ("abort", "abort")):
        assert api.post(f"/scans/{running}/{action}").json()["request"] == request
        assert get(api, f"/scans/{running}")["request"] == request
    assert api.post(f"/scans/{queued}/abort").json()["state"] == "aborted"
    assert api.post(f"/scans/{ended}/pause").status_code == 409
    assert api.post("/scans/99/pause").status_code == 404


def test_a_huge_scan_is_cut_short_openly(sqlite_api, monkeypatch):
    monkeypatch.setattr(queries, "MAX_ROWS_IN_SCAN", 2)
    for serial in "ABC":
        sqlite_api.post("/runs", json=upload(tube=serial, scan="all"))
    whole, part = get(sqlite_api, "/scans/1"), get(sqlite_api, "/scans/1", tube="C")
    assert (len(whole["runs"]), whole["truncated"]) == (2, True)
    assert ([run["tube"] for run in part["runs"]], part["truncated"]) == (["C"], False)


def test_an_abort_reaches_the_bench_although_the_database_is_locked(sqlite_url, monkeypatch):
    monkeypatch.setattr(database_module, "BUSY_TIMEOUT_S", 0.05)
    told = []
    config = Config(server={"port": 0})

    def tell_bench(*request):
        told.append(request)
        return True

    with (
        open_database(sqlite_url, create=True) as database,
        serve_http(database, config, None, tell_bench) as url,
        database.write() as session,
    ):
        session.connection()
        reply = httpx.post(f"{url}/api/v1/scans/1/abort", trust_env=False, timeout=60)
    assert (told, reply.status_code) == ([(1, "abort")], 503)
    assert reply.json()["detail"].startswith("the bench will abort")
