import csv
import io
from datetime import timedelta
from urllib.parse import quote

import pytest
from sqlalchemy import update

from pmtbench.service.api.routes import gains as routes
from pmtbench.service.queries import gains as queries
from pmtbench.service.store.tables import Calibration
from pmtbench.service.store.tubes import find_tube
from tests.service.api.client import column, get, paged, refused_field
from tests.service.api.seeding import add_gain, add_voltage_scan, night, stamp


def test_history_is_oldest_first_with_every_status_and_can_be_narrowed(api, database):
    with database.write() as session:
        add_gain(session, "A", night(2), None, status="failed")
        add_gain(session, "A", night(0), 0.090)
        add_gain(session, "A", night(1), 0.091, status="suspect")
        add_gain(session, "A", night(1), 0.092)
        add_gain(session, "B", night(1), 0.5)
    first, suspect, _, failed = get(api, "/tubes/A/gains")["items"]
    assert (
        first.items()
        >= {
            "taken_at": "2026-03-01T22:00:00Z",
            "gain": 0.09,
            "gain_error": 0.09 * 0.002,
            "unit": "nVs",
            "gain_electrons": 9e6,
            "hv": 1500,
            "status": "ok",
            "scan_id": 2,
            "reasons": [],
        }.items()
    )
    assert (suspect["status"], suspect["reasons"]) == ("suspect", ["poor fit", "no valley"])
    assert (failed["status"], failed["gain"]) == ("failed", None)

    # A page ends between two gains of one time.
    assert paged(api, "/tubes/A/gains", "gain", limit=2) == [[0.090, 0.091], [0.092, None]]
    period = {"since": stamp(night(1)), "until": stamp(night(2))}
    assert column(api, "/tubes/A/gains", "gain", **period) == [0.091, 0.092]
    assert column(api, "/tubes/A/gains", "gain", until="2026-03-02") == [0.090]
    unescaped_plus = api.get("/tubes/A/gains?since=2026-03-03T23:00:00+01:00")
    assert [gain["status"] for gain in unescaped_plus.json()["items"]] == ["failed"]
    assert "known tubes include A, B" in api.get("/tubes/C/gains").json()["detail"]


def test_history_follows_the_tubes_tag_unless_another_is_named(api, database):
    with database.write() as session:
        add_gain(session, "A", night(0), 0.090)
        add_gain(session, "A", night(0), 0.095, tag="refit")
    assert column(api, "/tubes/A/gains", "gain") == [0.090]
    assert column(api, "/tubes/A/gains", "gain", tag="refit") == [0.095]
    assert get(api, "/tubes/A/gain", tag="refit")["gain"] == 0.095
    unknown = api.get("/tubes/A/gains?tag=refti")
    assert (unknown.status_code, "original, refit" in unknown.text) == (404, True)
    with database.write() as session:
        find_tube(session, "A").tag = "refit"
    assert column(api, "/tubes/A/gains", "gain") == [0.095]
    assert get(api, "/tubes/A")["latest_gain"]["gain"] == 0.095


def test_the_valid_gain_is_the_last_good_operating_one(api, database):
    with database.write() as session:
        add_gain(session, "A", night(0), 0.090)
        add_gain(session, "A", night(2), 0.092)
        add_gain(session, "A", night(3), 0.2, status="suspect")
        add_voltage_scan(session, "A", night(4), [1400, 1500], at_1500=0.093)

    def valid(**params):
        return get(api, "/tubes/A/gain", **params)["gain"]

    assert valid() == get(api, "/tubes/A")["latest_gain"]["gain"] == 0.092
    assert valid(at=stamp(night(2))) == 0.092
    assert valid(at=stamp(night(2) - timedelta(microseconds=1))) == 0.090
    assert valid(hv=1500) == valid(hv=-1500) == 0.093
    assert valid(hv=1500, at=stamp(night(3))) == 0.092
    assert api.get("/tubes/A/gain?at=2026-03-01").status_code == 404
    assert api.get("/tubes/A/gain?hv=1450").status_code == 404


def test_csv_holds_the_whole_history_or_says_where_the_rest_is(api, database, monkeypatch):
    monkeypatch.setattr(routes, "DEFAULT_GAINS", 2)
    monkeypatch.setattr(queries, "_BATCH", 2)
    gains = [0.09 + number / 3000 for number in range(7)]
    with database.write() as session:
        for number, gain in enumerate(gains):
            add_gain(session, "A", night(number), gain)

    def gains_in(reply):
        assert reply.headers["content-type"].startswith("text/csv")
        return [float(row["gain"]) for row in csv.DictReader(io.StringIO(reply.text))]

    whole = api.get("/tubes/A/gains?format=csv")
    assert whole.text.startswith("taken_at,gain,gain_error,unit,gain_electrons,hv,status,scan_id")
    assert (gains_in(whole), whole.links) == (gains, {})
    part = api.get("/tubes/A/gains?format=csv&limit=4")
    assert gains_in(part) + gains_in(api.get(part.url.join(part.links["next"]["url"]))) == gains


def test_a_serial_stays_text_in_csv_and_in_its_file_name(sqlite_api, sqlite_database):
    cells = {
        "<b>=1+1": "<b>=1+1",
        "=1+1": "'=1+1",
        "@SUM(A1)": "'@SUM(A1)",
        "a;=1+1": "a;'=1+1",
        '-é,"%?#': "'-é,\"%?#",
    }
    for serial, cell in cells.items():
        with sqlite_database.write() as session:
            add_gain(session, serial, night(0), 0.09)
        reply = sqlite_api.get(f"/tubes/{quote(serial)}/gains?format=csv")
        assert [row["tube"] for row in csv.DictReader(io.StringIO(reply.text))] == [cell]
    assert reply.headers["content-disposition"] == 'attachment; filename="gains--______.csv"'


def test_the_gain_curve_is_that_of_the_latest_voltage_scan(api, database):
    with database.write() as session:
        old = add_voltage_scan(session, "A", night(0), [1300, 1400, 1450], at_1500=0.05)
        new = add_voltage_scan(session, "A", night(1), [1600, 1400, 1500])
        add_gain(session, "A", night(1), 9.0, hv=1700, status="suspect", scan=new)
        add_gain(session, "A", night(2), 0.2)
        add_voltage_scan(session, "A", night(3), [1519, 1521])  # Only rounds of tuning.
    curve = get(api, "/tubes/A/gain-curve")
    assert (curve["scan_id"], curve["target_gain"], curve["unit"]) == (new.id, 1e7, "electrons")
    assert [point["hv"] for point in curve["points"]] == [1400, 1500, 1600]
    assert curve["exponent"] == pytest.approx(8)
    assert curve["amplitude"] * 1500**8 == pytest.approx(9e6)
    assert curve["voltage"] == pytest.approx(1500 * (1e7 / 9e6) ** (1 / 8))
    assert 0.1 < curve["voltage_error"] < 0.5
    assert not curve["extrapolated"]
    assert get(api, "/tubes/A/gain-curve", target=5e7)["extrapolated"]
    assert get(api, "/tubes/A/gain-curve", scan=old.id)["voltage"] == pytest.approx(1500 * 2**0.125)
    for absurd in (0, "nan", 1e308, 1e-308):
        assert refused_field(api.get(f"/tubes/A/gain-curve?target={absurd}")) == "target"


def test_without_a_voltage_scan_the_curve_takes_the_latest_gains_of_one_model(api, database):
    with database.write() as session:
        add_gain(session, "A", night(0), 30.0, hv=1300, unit="ADC", model="gauss")
        add_gain(session, "A", night(1), 11.0, hv=1400, unit="ADC")
        add_gain(session, "A", night(2), 10.0, hv=1400, unit="ADC")
        add_gain(session, "A", night(3), 10 * (15 / 14) ** 7, hv=1500, unit="ADC")
        add_gain(session, "one voltage", night(0), 0.09)
        add_gain(session, "falling", night(0), 0.09, hv=1400)
        add_gain(session, "falling", night(1), 0.08, hv=1500)
    curve = get(api, "/tubes/A/gain-curve")
    assert curve["exponent"] == pytest.approx(7)
    assert (curve["unit"], curve["scan_id"], curve["voltage"]) == ("ADC", None, None)
    assert get(api, "/tubes/A/gain-curve", target=10)["voltage"] == pytest.approx(1400)
    assert api.get("/tubes/one voltage/gain-curve").status_code == 404
    assert api.get("/tubes/falling/gain-curve").status_code == 409
    offered = [get(api, f"/tubes/{x}")["has_gain_curve"] for x in ("A", "one voltage", "falling")]
    assert offered == [True, False, False]


def test_gains_are_filtered_by_voltage_and_status(api, database):
    with database.write() as session:
        for number, hv in enumerate([1500, 1501.5, 1400, None]):
            add_gain(session, "A", night(number), 0.1, hv=hv)
        add_gain(session, "A", night(4), 0.1, status="suspect")
    assert column(api, "/tubes/A/gains", "hv", hv=-1500, status="ok") == [1500, 1501.5]
    assert column(api, "/tubes/A/gains", "scan_id", status="suspect") == [5]
    assert get(api, "/tubes/A/gain", hv=1500)["scan_id"] == 2


def test_both_errors_reach_the_csv_and_the_voltage(sqlite_api, sqlite_database):
    with sqlite_database.write() as session:
        add_voltage_scan(session, "A", night(0), [1400, 1500, 1600])
        session.execute(update(Calibration).values(gain_systematic=0.02 * Calibration.gain))
    rows = list(csv.DictReader(sqlite_api.get("/tubes/A/gains?format=csv").text.splitlines()))
    assert list(rows[0])[14:16] == ["pedestal_width", "reasons"]
    assert list(rows[0])[16] == "tube"
    assert float(rows[1]["gain_systematic"]) == pytest.approx(0.0018)
    assert float(rows[1]["gain_electrons_systematic"]) == pytest.approx(1.8e5)
    curve = get(sqlite_api, "/tubes/A/gain-curve", target=9e6)
    assert curve["voltage_systematic"] == pytest.approx(1500 * 0.02 / 8, rel=0.02)


def test_an_unknown_parameter_is_ignored_with_a_warning(sqlite_api, sqlite_database):
    with sqlite_database.write() as session:
        add_gain(session, "A", night(0), 0.1)
    assert "Warning" not in sqlite_api.get("/tubes/A/gains?since=2020-01-01&limit=5").headers
    for format in ("json", "csv"):
        reply = sqlite_api.get("/tubes/A/gains", params={"sinse": 1, 'é"\r\n': 2, "format": format})
        assert reply.status_code == 200
        assert (
            "ignored: sinse, %C3%A9%22%0D%0A; this route takes cursor," in reply.headers["Warning"]
        )


def test_a_curve_from_scans_far_apart_allows_for_the_tube_s_change(api, database):
    with database.write() as session:
        add_gain(session, "A", night(-330), 0.09)
        for number, hv in enumerate([1520.4, 1519.7, 1520]):
            add_gain(session, "A", night(number), 0.97 * 0.09 * (hv / 1500) ** 8, hv=hv)
    curve = get(api, "/tubes/A/gain-curve")
    assert [point["hv"] for point in curve["points"]] == [1500, 1520]
    assert curve["exponent"] == pytest.approx(8, abs=2 * curve["exponent_error"])
    assert "may have changed by 1.8 %" in curve["notes"][0]
    event = {"name": "day shift", "reason": "new base", "new_baseline": True}
    api.post("/tubes/A/events", json=event | {"at": stamp(night(-1))})
    assert api.get("/tubes/A/gain-curve").status_code == 404
