import pytest
from sqlalchemy import func, select

from pmtbench.calib.toys import R1408, R7081
from pmtbench.service.store.columns import Base
from pmtbench.service.store.corrections import MOVED_TABLES
from pmtbench.service.store.tables import Calibration, ModelPin, Run, Tube
from pmtbench.service.store.tubes import find_tube, pin_model
from tests.service.api.client import column, get, refused_field
from tests.service.api.seeding import add_gain, add_scan, add_voltage_scan, night, stamp, upload
from tests.service.api.test_tubes import review
from tests.service.store import test_jobs
from tests.service.workers.test_worker import work

BY = {"name": "day shift", "reason": "wrong serial"}


def post(api, path, status=200, **body):
    reply = api.post(path, json=BY | body)
    assert reply.status_code == status, reply.text
    return reply.json()


def count(database, table):
    with database.read() as session:
        return session.scalar(select(func.count()).select_from(table))


@pytest.fixture
def mistaken(database):
    """Scan 7 of tube A is 30 % low, and has raised an alarm."""
    with database.write() as session:
        for number, gain in enumerate([0.1] * 6 + [0.07]):
            add_gain(session, "A", night(number), gain)
        pin_model(session, find_tube(session, "A").id, "original", "polya")
    review(database, "A")


def test_a_voided_scan_leaves_history_and_alarms_until_that_is_undone(api, database, mistaken):
    before = get(api, "/tubes/A/gains")
    assert get(api, "/tubes/A")["state"] == "critical"
    post(api, "/scans/7/void")
    review(database)
    assert column(api, "/tubes/A/gains", "gain") == [0.1] * 6
    assert column(api, "/tubes/A/gains", "voided", include_voided=True) == [False] * 6 + [True]
    assert (get(api, "/tubes/A/gain")["gain"], get(api, "/tubes/A")["state"]) == (0.1, "ok")
    assert column(api, "/alarms", "id", state="open") == []
    assert len(get(api, "/overview")["tubes"][0]["trend"]) == 6
    scan = get(api, "/scans/7")
    assert (scan["gains"], len(scan["void_gains"])) == ([], 1)
    assert scan["tubes"] == [{"serial": "A", "verdict": "void"}]
    assert not api.get("/scans/7/report").is_success
    post(api, "/scans/7/void", 409)

    post(api, "/scans/7/unvoid", reason="it was right")
    review(database)
    assert get(api, "/tubes/A/gains") == before
    assert get(api, "/tubes/A")["state"] == "critical"
    done = [(x["action"], x["name"], x["reason"]) for x in get(api, "/scans/7")["corrections"]]
    assert done == [("void", "day shift", "wrong serial"), ("unvoid", "day shift", "it was right")]
    post(api, "/scans/7/unvoid", 409)
    assert count(database, Calibration) == 7


def test_a_moved_scan_is_the_other_tube_s(api, database, mistaken):
    post(api, "/scans/7/move", to="B")
    review(database)
    assert column(api, "/tubes", "serial") == ["A", "B"]
    assert column(api, "/tubes", "state") == ["ok", "ok"]
    assert [get(api, f"/tubes/{serial}/gain")["gain"] for serial in "AB"] == [0.1, 0.07]
    for serial in "AB":
        assert column(api, f"/tubes/{serial}/corrections", "to_tube") == ["B"]


def test_two_tubes_of_a_scan_are_voided_alone_and_swapped_only_on_request(api, database):
    with database.write() as session:
        scan = add_scan(session, night(0), tube_conditions={"A": {"fibre": "left"}})
        add_gain(session, "A", night(0), 0.1, scan=scan)
        add_gain(session, "B", night(0), 0.2, scan=scan)
        add_scan(session, night(1), state="running")
    assert refused_field(api.post("/scans/1/move", json=BY | {"to": "C"})) == "tube"
    assert "swap" in post(api, "/scans/1/move", 409, tube="A", to="B")["detail"]
    post(api, "/scans/1/move", 409, tube="A", to="C", swap=True)
    post(api, "/scans/1/move", 404, tube="C", to="A")
    post(api, "/scans/2/move", 409, to="A")
    post(api, "/scans/1/void", tube="A")
    post(api, "/scans/1/move", tube="A", to="B", swap=True)
    assert column(api, "/tubes", "serial") == ["A", "B"]
    assert [column(api, f"/tubes/{serial}/gains", "gain") for serial in "AB"] == [[0.2], []]
    assert get(api, "/scans/1")["tube_conditions"] == {"B": {"fibre": "left"}}


def test_a_voided_voltage_scan_gives_no_curve(sqlite_api, sqlite_database):
    with sqlite_database.write() as session:
        add_voltage_scan(session, "A", night(0), [1400, 1500])
    post(sqlite_api, "/scans/1/void")
    assert sqlite_api.get("/tubes/A/gain-curve").status_code == 404


def test_sending_a_moved_run_again_does_not_bring_it_back(api, database):
    api.post("/runs", json=upload())
    post(api, "/scans/1/move", to="B")
    for serial in "AB":
        again = api.post("/runs", json=upload(tube=serial))
        assert (again.status_code, again.json()["tube"]) == (200, "B")
    work(database)
    assert column(api, "/tubes/B/gains", "status") == ["failed"]
    post(api, "/scans/1/move", to="A")
    with database.read() as session:
        assert session.scalars(select(Run.moved_from_id)).all() == [None]
    api.post("/runs", json=upload(tube="B"))
    assert "void this scan" in post(api, "/scans/1/move", 409, to="B")["detail"]


def test_a_model_that_the_wrong_scan_chose_goes_with_it(sqlite_api, sqlite_database):
    def models(serial):
        work(sqlite_database)
        with sqlite_database.read() as session:
            pinned = session.scalar(select(ModelPin.model).join(Tube).where(Tube.serial == serial))
        return pinned, column(sqlite_api, f"/tubes/{serial}/gains", "model")

    for day, tube in enumerate([R7081, R1408, R1408]):
        test_jobs.upload(sqlite_database, day, spectrum=tube.spectrum(1, seed=day))
    assert models("A") == ("smirnov", ["smirnov"] * 3)
    post(sqlite_api, "/scans/1/void")
    assert models("A") == ("polya", ["polya"] * 2)
    post(sqlite_api, "/scans/1/unvoid")
    assert models("A") == ("smirnov", ["smirnov"] * 3)
    post(sqlite_api, "/scans/1/move", to="B")
    assert (models("A"), models("B")) == (("polya", ["polya"] * 2), ("smirnov", ["smirnov"]))

    with sqlite_database.write() as session:  # As bench.toml can.
        pin_model(session, find_tube(session, "B").id, "original", "gauss")
    post(sqlite_api, "/scans/1/void")
    post(sqlite_api, "/scans/1/unvoid")
    assert models("B") == ("gauss", ["gauss"])


def test_a_retired_tube_keeps_its_history_and_leaves_the_overview(api, database, mistaken):
    post(api, "/tubes/A/retire", reason="installed")
    review(database)
    tube = get(api, "/tubes/A")
    assert (tube["state"], tube["retired_at"]) == ("retired", stamp(night(10)))
    assert len(column(api, "/tubes/A/gains", "gain")) == 7
    overview = get(api, "/overview")
    assert (overview["tubes"], overview["movement_headline"]["tone"]) == ([], "quiet")
    post(api, "/tubes/A/retire", 409)
    post(api, "/tubes/A/unretire")
    review(database)
    assert get(api, "/tubes/A")["state"] == "critical"


@pytest.mark.parametrize("field", ["name", "reason"])
def test_a_correction_must_be_signed_in_words(sqlite_api, field):
    for text in ("", "  ", "a\0b"):
        assert refused_field(sqlite_api.post("/scans/1/void", json=BY | {field: text})) == field


def test_a_move_forgets_no_table():
    of_parts = {
        x.name for x in Base.metadata.sorted_tables if {"scan_id", "tube_id"} <= {*x.c.keys()}
    }
    rebuilt_or_kept = {"jobs", "excursions", "corrections"}
    assert of_parts - rebuilt_or_kept == {table.__tablename__ for table in MOVED_TABLES}
