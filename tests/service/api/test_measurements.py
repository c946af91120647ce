import csv
import json

from pmtbench.calib import Spectrum
from pmtbench.service.store.corrections import Signature, move_scan_to_tube, void_scan
from pmtbench.service.store.runs import NewRun, add_run
from pmtbench.service.store.tubes import ensure_tube
from tests.service.api.client import at_root, column, get, paged
from tests.service.api.measuring import add_values
from tests.service.api.seeding import add_gain, add_scan, night, stamp

BY = Signature(name="Day shift", reason="wrong cable", at=night(9))


def test_the_history_is_filtered_paged_and_ends_in_the_last_good_value(database, api):
    with database.write() as session:
        first, _ = add_values(session, "A", [2500, 2600], details={"threshold_pe": 0.25})
        add_values(session, "A", [9000], first=2, status="suspect", reasons=["noise"])
        add_values(session, "A", [3.6], "rise_ns")
        add_values(session, "B", [700])
    wanted = {"tube": "A", "quantity": "dark_rate_hz"}
    assert paged(api, "/measurements", "value", limit=2, **wanted) == [[2500, 2600], [9000]]
    assert column(api, "/measurements", "value", since=stamp(night(2))) == [9000]
    [point] = get(api, "/measurements", scan=first)["items"]
    assert (point["unit"], point["error"], point["details"]) == ("Hz", 50, {"threshold_pe": 0.25})
    assert column(api, "/tubes/A/quantities", "value") == [2600, 3.6]
    assert "rise_ns" in column(api, "/quantities", "name")
    for unknown in ({"tube": "C"}, {"quantity": "dark\0"}, {"scan": 99}):
        assert api.get("/measurements", params=unknown).status_code == 404


def test_csv_holds_every_row_with_its_threshold_and_no_formula(sqlite_database, sqlite_api, cli):
    with sqlite_database.write() as session:
        add_values(session, "=A", [2500, 2600, 2700], details={"threshold_pe": 0.25})
    text = sqlite_api.get("/measurements", params={"format": "csv", "limit": 1}).text
    rows = [(x["tube"], x["value"], x["threshold_pe"]) for x in csv.DictReader(text.splitlines())]
    assert rows == [("'=A", f"{value}.0", "0.25") for value in (2500, 2600, 2700)]
    assert cli("measurements", "--csv", "--db", sqlite_database.name).stdout == text
    printed = cli("measurements", "=A", "--json", "--db", sqlite_database.name).stdout
    assert json.loads(printed.splitlines()[-1])["value"] == 2700


def test_voided_scans_leave_the_history_and_moved_ones_follow(database, api):
    with database.write() as session:
        _, voided, moved = add_values(session, "A", [2500, 9000, 700])
        void_scan(session, voided, None, BY)
        move_scan_to_tube(session, moved, "A", "B", BY)
    assert column(api, "/measurements", "value", tube="A") == [2500]
    assert column(api, "/tubes/A/quantities", "value") == [2500]
    assert column(api, "/tubes/B/quantities", "value") == [700]


def test_each_quantity_is_a_metric(sqlite_database, sqlite_api):
    with sqlite_database.write() as session:
        add_gain(session, "A", night(0), 0.09)
        add_values(session, "A", [2500, 2600])
    metrics = sqlite_api.get(at_root(sqlite_api, "/metrics")).text
    assert 'pmtbench_quantity{quantity="dark_rate_hz",tube="A"} 2600.0' in metrics


def test_a_scan_shows_the_pulses_of_its_dimmest_run(database, api):
    curves = {"start_ns": -20, "sample_ns": 1, "examples_mv": [[0, 7]], "events": 5}
    curves |= {"height_edges_mv": [0, 10], "height_counts": [5]}
    spectrum = Spectrum([0, 1, 2, 3], [5, 0, 7], unit="nVs")
    with database.write() as session:
        scan_id = add_scan(session, night(0)).id
        for number, volts in enumerate((2.7, 2.5, 2.9, 2.1)):
            summary = curves | {"mean_mv": [0, volts]} if volts > 2.2 else None
            run = NewRun("A", "led", night(number), spectrum, 1500, volts, pulse_summary=summary)
            add_run(session, ensure_tube(session, "A"), scan_id, run)
    assert column(api, f"/scans/{scan_id}/pulses", "mean_mv") == [[0, 2.5]]
