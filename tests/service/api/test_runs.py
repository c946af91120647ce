import json
from concurrent.futures import ThreadPoolExecutor

import httpx
import numpy as np
import pytest
from pydantic import ValidationError

from pmtbench.calib import Spectrum, occupancy
from pmtbench.calib.spectrum import MAX_BINS
from pmtbench.calib.toys import R1408
from pmtbench.service.schemas.base import MOST_FAULTS
from pmtbench.service.schemas.runs import RunUpload
from pmtbench.service.workers.worker import Worker
from tests.service.api.client import column, get, paged, refused_field
from tests.service.api.seeding import night, stamp, upload
from tests.service.workers.test_worker import work


def body_of(spectrum, **changes):
    return upload(edges=spectrum.edges.tolist(), counts=spectrum.counts.tolist(), **changes)


def test_uploaded_runs_come_back_calibrated_with_their_curves(api, database):
    lit, dark = R1408.spectrum(1.2, 100_000, seed=1), R1408.blank(seed=2)
    shared = {"scan": "monday", "hv": -1500}
    blank = api.post("/runs", json=body_of(dark, kind="pedestal", **shared)).json()
    led = api.post("/runs", json=body_of(lit, led_voltage=2.6, amplifier_gain=10, **shared)).json()
    assert (led["calibration"], led["scan_id"], led["hv"]) == (None, blank["scan_id"], 1500)
    assert get(api, f"/scans/{led['scan_id']}")["fits_waiting"] > 0
    worker = Worker(database, "test")
    while worker.do_one_job():
        pass

    truth = pytest.approx(R1408.response.gain, rel=0.03)
    fit = get(api, f"/runs/{led['id']}")["calibration"]
    assert (fit["status"], fit["gain"]) == ("ok", truth)
    assert fit["occupancy"]["gain"] == pytest.approx(occupancy(lit, dark).gain)
    assert fit["gain_electrons"] == pytest.approx(fit["gain"] * 1e-9 / (50 * 1.602e-19 * 10), 1e-3)
    assert fit["pedestal_run_ids"] == [blank["id"]]
    assert column(api, "/tubes/A/gains", "run_id") == [None]
    assert column(api, "/tubes/A/gains", "run_id", per="run") == [led["id"]]

    scan = get(api, f"/scans/{led['scan_id']}")
    assert [run["calibration"] for run in scan["runs"]] == [None, fit]
    assert [(x["tube"], x["calibration"]["gain"]) for x in scan["gains"]] == [("A", truth)]
    assert scan["fits_waiting"] == 0

    spectrum = get(api, f"/runs/{led['id']}/spectrum")
    assert (spectrum["edges"], spectrum["counts"]) == (lit.edges.tolist(), lit.counts.tolist())
    curve = spectrum["fit"]
    assert sum(curve["expected"]) == pytest.approx(lit.counts.sum(), rel=0.01)
    empty, single = (sum(part["counts"]) for part in curve["components"][:2])
    assert single / empty == pytest.approx(1.2, rel=0.05)
    assert 0.5 < np.std([x for x in curve["residuals"] if x is not None]) < 1.3
    assert get(api, f"/runs/{blank['id']}/spectrum")["fit"] is None


def test_a_run_sent_many_times_is_stored_once_and_never_changed(api):
    with ThreadPoolExecutor(4) as pool:
        replies = list(pool.map(lambda _: api.post("/runs", json=upload()), range(4)))
    assert sorted(reply.status_code for reply in replies) == [200, 200, 200, 201]
    assert {reply.json()["id"] for reply in replies} == set(column(api, "/runs", "id"))
    assert api.post("/runs", json=upload(taken_at="2026-03-01T23:00+01:00")).status_code == 200
    assert api.post("/runs", json=upload(hv=1400)).status_code == 409
    assert len(column(api, "/scans", "id")) == 1


def test_runs_are_listed_oldest_first_and_stored_in_nanovolt_seconds(api):
    bodies = [
        upload(taken_at=stamp(night(2)), unit="pC", underflow=1, overflow=2),
        upload(taken_at=stamp(night(0)), kind="pedestal"),
        upload(taken_at=stamp(night(1)), tube="B"),
    ]
    last, first, middle = (api.post("/runs", json=body).json() for body in bodies)
    assert paged(api, "/runs", "id", limit=2) == [[first["id"], middle["id"]], [last["id"]]]
    assert column(api, "/runs", "id", tube="A", kind="led") == [last["id"]]
    assert column(api, "/runs", "id", scan=middle["scan_id"]) == [middle["id"]]
    assert column(api, "/runs", "id", until=stamp(night(1))) == [first["id"]]
    assert column(api, "/scans", "id", tube="B") == [middle["scan_id"]]
    assert (last["unit"], last["events"]) == ("nVs", 15)
    assert get(api, f"/runs/{last['id']}/spectrum")["edges"] == pytest.approx([0, 0.05, 0.1, 0.15])
    assert api.get("/runs/99").status_code == 404


def test_a_bad_upload_is_told_its_field_and_stores_nothing(api):
    faults = {
        "counts": [[1, float("nan"), 1], [1, -1, 1], [], [1, "2", 3], [1, True, 3], [10**400] * 3],
        "edges": [[0, 2, 1, 3], [0, 1, 1, 3], [0, 1, 2], [0, 1, 2, float("inf")], None],
        "unit": ["furlongs", "\0", "\ud800", None],
        "tube": ["", "a/b", "a\0b", "\ud800", "x" * 101],
        "taken_at": ["2026-03-01T22:00", "0001-01-01T00:00+05:00", "9999-12-31T23:59Z", 20260301],
        "kind": ["dark"],
        "scan": ["\0"],
        "hv": [float("nan"), "1500"],
        "load_ohms": [0],
        "overflow": [-1],
        "high_voltage": [1500],
    }
    faults["taken_at"].append(stamp(night(11.1)))
    faults["counts"].append([0] * (MAX_BINS + 1))
    for field, values in faults.items():
        for value in values:
            text = json.dumps(upload(**{field: value}))
            reply = api.post("/runs", content=text, headers={"content-type": "application/json"})
            assert refused_field(reply) == field, text[:200]
            assert len(reply.content) < 500
    assert get(api, "/tubes")["items"] == []


def test_the_largest_spectrum_fits_within_the_body_limit(sqlite_api):
    rng = np.random.default_rng(0)
    edges, counts = np.linspace(-1e-9, 1e-9, MAX_BINS + 1), rng.random(MAX_BINS)
    body = upload(edges=edges.tolist(), counts=counts.tolist(), unit="Vs")
    assert sqlite_api.post("/runs", json=body).status_code == 201


def test_only_a_few_unknown_keys_are_looked_at():
    with pytest.raises(ValidationError) as refusal:
        RunUpload.model_validate(upload() | {str(key): 0 for key in range(100_000)})
    assert refusal.value.error_count() == MOST_FAULTS


@pytest.mark.parametrize(
    "make", [dict.fromkeys, lambda keys: [[]] * len(keys)], ids=["keys", "lists"]
)
def test_a_body_of_countless_parts_is_refused_unparsed(sqlite_api, make):
    reply = sqlite_api.post("/runs", json=upload(counts=make(range(MAX_BINS))))
    assert reply.status_code == 422
    [fault] = reply.json()["detail"]
    assert (fault["loc"], "far more keys" in fault["msg"]) == (["body"], True)
    few = sqlite_api.post("/runs", json=upload(counts=make(range(2000))))
    assert refused_field(few) == "counts"


def send(api, spectrum, **details):
    histogram = {"edges": spectrum.edges.tolist(), "counts": spectrum.counts.tolist()}
    return api.post("/runs", json=upload(**histogram, **details)).raise_for_status()


def test_a_scan_shows_its_runs_what_was_left_out_and_its_conditions(sqlite_api, sqlite_database):
    send(sqlite_api, R1408.blank(seed=0), kind="pedestal", scan="night")
    for number, mu in enumerate([0.6, 0, 1.5], start=1):
        light = {"led_voltage": 2 + mu, "temperature_c": 20 + number, "hv": 1499 + number}
        send(sqlite_api, R1408.spectrum(mu, seed=number), scan="night", **light)
    assert column(sqlite_api, "/scans", "tubes") == [[{"serial": "A", "verdict": "pending"}]]
    work(sqlite_database)
    assert column(sqlite_api, "/scans", "tubes") == [[{"serial": "A", "verdict": "ok"}]]
    gain = get(sqlite_api, "/tubes/A/gain")
    assert (gain["temperature_c"], gain["hv"], gain["led_voltage"]) == (22, 1501, 3.5)
    assert gain["mu"] == pytest.approx(1.5, rel=0.02)
    per_run = column(sqlite_api, "/tubes/A/gains", "pedestal_width", per="run")
    assert gain["pedestal_width"] == pytest.approx(per_run[0], rel=0.05)
    assert gain["weighted_gain"] > gain["gain"] > gain["gain_systematic"] > 0
    assert len(gain["left_out"]) == 1
    [calibration] = [each["calibration"] for each in get(sqlite_api, "/scans/1")["gains"]]
    assert [(run["run_id"], run["used"]) for run in calibration["runs"]] == [
        (2, True),
        (3, False),
        (4, True),
    ]
    assert (calibration["run_ids"], calibration["left_out"]) == ([2, 4], gain["left_out"])
    for name in ("own_gain", "occupancy_gain"):
        assert calibration["runs"][0][name] == pytest.approx(R1408.gain, rel=0.12)


def above_threshold(seed, scale=1):
    """Events of a tube with its peak at 10 pC, of which a threshold has cut the pedestal."""
    rng = np.random.default_rng(seed)
    electrons = rng.poisson(0.2, 200_000)
    charges = scale * rng.normal(10 * electrons, np.hypot(0.5, 2.5 * np.sqrt(electrons)))
    edges = np.linspace(0, 80, 321)
    return Spectrum(edges + 100, np.histogram(charges[charges > 3.5 * scale], edges)[0])


def test_a_tube_can_be_followed_by_its_peak(sqlite_api, sqlite_database):
    api, database = sqlite_api, sqlite_database

    def send_peak(number, hv, **details):
        spectrum = above_threshold(number, (hv / 1500) ** 7)
        send(api, spectrum, unit="pC", zero=100, hv=hv, taken_at=stamp(night(number)), **details)

    send_peak(0, 1400, method="peak")
    send_peak(1, 1500, scan="two runs")
    send_peak(2, 1500, scan="two runs")
    work(database)
    tube = get(api, "/tubes/A")
    assert (tube["quantity"], tube["tag"], tube["latest_gain"]["gain"]) == (
        "peak_charge",
        "peak",
        None,
    )
    assert tube["latest_gain"]["peak_charge"] == pytest.approx(0.5, rel=0.02)
    single = column(api, "/tubes/A/gains", "peak_charge_error", per="run")[-1]
    assert tube["latest_gain"]["peak_charge_error"] < single
    curve = get(api, "/tubes/A/gain-curve", target=10e-12 / 1.602e-19)
    assert (curve["quantity"], curve["voltage"]) == ("peak_charge", pytest.approx(1500, abs=5))


def test_peaks_never_join_a_history_of_mean_gains(sqlite_api, sqlite_database):
    spectrum = R1408.spectrum(0.5, seed=1)
    send(sqlite_api, spectrum)
    work(sqlite_database)
    assert send(sqlite_api, spectrum, method="peak").status_code == 200
    with pytest.raises(httpx.HTTPStatusError, match="409"):
        send(sqlite_api, spectrum, method="peak", zero=0.01)
    work(sqlite_database)
    assert column(sqlite_api, "/tubes/A/gains", "quantity") == ["gain"]
    assert column(sqlite_api, "/tubes/A/gains", "quantity", tag="peak") == ["peak_charge"]
