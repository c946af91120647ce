import csv
from itertools import chain

import pytest

from pmtbench.service.alarms.lifecycle import mark_recovered
from pmtbench.service.alarms.monitor import Monitor
from pmtbench.service.config import Config
from pmtbench.service.store.tubes import ensure_tube, find_tube
from tests.service.api.client import column, get, paged, refused_field
from tests.service.api.seeding import StoppedClock, add_alarm, add_gain, add_scan, night, stamp


def review(database, *serials):
    with database.write() as session:
        for serial in serials:
            find_tube(session, serial).review_due = True
    Monitor(database, Config(), StoppedClock()).review()


def test_tubes_are_listed_by_serial_with_the_state_of_their_worst_alarm(api, database):
    with database.write() as session:
        for serial in ("D", "C", "B", "A"):
            add_gain(session, serial, night(0), 0.09)
        ensure_tube(session, "E_1")
        add_alarm(session, "B", night(0))
        add_alarm(session, "C", night(0))
        add_alarm(session, "C", night(0), kind="fits_failing", severity="critical")
        add_alarm(session, "D", night(0))
        mark_recovered(session, "gain_step", night(1), tube_id=find_tube(session, "D").id)
    assert paged(api, "/tubes", "serial", limit=3) == [["A", "B", "C"], ["D", "E_1"]]
    assert column(api, "/tubes", "state") == ["ok", "warning", "critical", "ok", "no_data"]
    assert column(api, "/tubes", "open_alarms") == [0, 1, 2, 1, 0]
    assert get(api, "/tubes")["items"][2] | {"has_gain_curve": False} == get(api, "/tubes/C")
    for search, found in (("c", ["C"]), ("_", ["E_1"]), ("%", []), ("\0", [])):
        assert column(api, "/tubes", "serial", search=search) == found


def test_an_event_starts_a_new_baseline(api, database):
    with database.write() as session:
        for number, gain in enumerate([0.1] * 6 + [0.11]):
            add_gain(session, "A", night(number), gain)
    review(database, "A")
    tube = get(api, "/tubes/A")
    assert (tube["state"], tube["change_percent"]) == ("critical", pytest.approx(10))

    event = {"name": "day shift", "reason": "new base", "new_baseline": True}
    recorded = api.post("/tubes/A/events", json=event | {"at": stamp(night(5.5))})
    assert recorded.status_code == 201
    api.post("/tubes/A/events", json={"name": "day shift", "reason": "looked at it"})
    assert column(api, "/tubes/A/events", "at") == [stamp(night(5.5)), stamp(night(10))]
    review(database)
    assert column(api, "/tubes/A/baselines", "gain") == pytest.approx([0.1, 0.11])
    tube = get(api, "/tubes/A")
    assert (tube["state"], tube["change_percent"]) == ("ok", pytest.approx(0, abs=1e-9))
    assert api.post("/tubes/B/events", json=event).status_code == 404
    assert refused_field(api.post("/tubes/A/events", json=event | {"at": stamp(night(12))})) == "at"


def test_tubes_that_moved_with_their_bench_are_not_shown_as_ok(api, database):
    with database.write() as session:
        for number, gain in enumerate([0.1] * 6 + [0.11]):
            scan = add_scan(session, night(number), bench="bench-1")
            for serial in "AB":
                add_gain(session, serial, night(number), gain, scan=scan)
                find_tube(session, serial).bench = "bench-1"
    review(database, "A", "B")
    assert column(api, "/alarms", "kind", tube="A") == ["bench_change"]
    assert column(api, "/tubes", "state") == ["critical", "critical"]


def test_many_tubes_are_sorted_filtered_and_exported(api, database):
    last_gains = {"steady": (9, 0.1), "up": (8, 0.103), "=down": (7, 0.08), "old": (-150, 0.1001)}
    with database.write() as session:
        for serial, (day, last) in last_gains.items():
            for ago, gain in enumerate([last] + [0.1] * 10):
                add_gain(session, serial, night(day - ago), gain)
        ensure_tube(session, "new")
    review(database, *last_gains)
    orders = {
        "state": ["=down", "up", "old", "new", "steady"],
        "change": ["=down", "up", "old", "steady", "new"],
        "age": ["new", "old", "=down", "up", "steady"],
    }
    for sort, order in orders.items():
        for reverse in (False, True):
            pages = paged(api, "/tubes", "serial", sort=sort, reverse=reverse, limit=2)
            assert list(chain(*pages)) == order[:: -1 if reverse else 1]
    assert column(api, "/tubes", "serial", state=["stale", "no_data"]) == ["new", "old"]
    assert {*column(api, "/tubes", "serial", min_change_percent=2.5)} == {"=down", "up"}
    assert column(api, "/tubes", "serial", min_age_days=30) == ["new", "old"]
    assert column(api, "/tubes", "serial", max_age_days=2.5) == ["steady", "up"]
    text = api.get("/tubes", params={"format": "csv", "limit": 1, "sort": "state"}).text
    first, *others = csv.DictReader(text.splitlines())
    assert (first["serial"], len(others)) == ("'=down", 4)
    assert float(first["change_percent"]) == pytest.approx(-20)

    overview = get(api, "/overview")
    moved = overview["movement_headline"]
    assert (moved["tone"], moved["title"]) == ("bad", "2 tubes have moved")
    assert moved["lines"][0].startswith("=down is -20.0 % from its baseline")
    assert overview["last_night"]["verdict"] == "good"


def test_a_tube_is_stale_by_its_age_even_before_a_review(api, database):
    with database.write() as session:
        add_gain(session, "new", night(9), 0.1)
        add_gain(session, "old", night(-150), 0.1)
    assert column(api, "/tubes", "state") == ["ok", "stale"]
