import csv
import json

import pytest
import tomli_w

from pmtbench.calib.nature import R1408
from pmtbench.service.store.corrections import Signature, void_scan
from pmtbench.service.store.runs import NewRun, upload_run
from pmtbench.service.store.tubes import ensure_tube
from pmtbench.service.workers.worker import Worker
from tests.service.api.client import get, paged
from tests.service.api.measuring import add_values
from tests.service.api.seeding import add_gain, add_voltage_scan, night

LIMITS = {
    "R7081": {
        "serials": ["ZN*"],
        "voltage": {"min": 1200, "max": 1600},
        "dark_rate_hz": {"max": 8000},
    }
}


def fill(database):
    with database.write() as session:
        for serial, at_1500, rates in [
            ("ZN1", 0.1, [9000, 2500]),
            ("ZN2", 0.1, [2500, 9000]),
            ("ZN3", 0.04, []),
            ("ZN4", 0.1, []),
            ("OTHER", 0.1, [9000]),
        ]:
            add_voltage_scan(session, serial, night(0), [1400, 1600, 1800], at_1500)
            add_values(session, serial, rates)


def test_each_tube_passes_fails_with_its_reason_or_is_not_yet_measured(database, connect):
    fill(database)
    api = connect(database, acceptance=LIMITS)
    states = [x for page in paged(api, "/acceptance", "state", limit=1) for x in page]
    assert states == ["passed", "failed", "failed", "not_measured"]
    assert get(api, "/tubes/ZN2/acceptance")["reasons"] == [
        "Dark rate is 9000 ± 180 Hz, above the limit of 8000."
    ]
    voltage, dark_rate = get(api, "/tubes/ZN3/acceptance")["checks"]
    assert voltage["value"] == pytest.approx(1500 * 2.5 ** (1 / 8))
    assert (voltage["state"], dark_rate["state"]) == ("failed", "not_measured")
    assert get(api, "/tubes/OTHER/acceptance")["state"] is None
    assert get(api, "/acceptance", type="R5912")["items"] == []


def test_without_limits_no_tube_is_judged(sqlite_database, sqlite_api):
    fill(sqlite_database)
    assert get(sqlite_api, "/acceptance") == {"items": [], "next": None}
    assert get(sqlite_api, "/tubes/ZN2/acceptance")["state"] is None


def test_a_voided_value_does_not_count_and_a_suspect_one_withholds_a_pass(sqlite_database, connect):
    fill(sqlite_database)
    with sqlite_database.write() as session:
        [scan] = add_values(session, "ZN4", [2500])
        void_scan(session, scan, None, Signature(name="A", reason="no HV", at=night(9)))
        add_values(session, "ZN1", [20_000], first=5, status="suspect", reasons=["noise"])
    api = connect(sqlite_database, acceptance=LIMITS)
    assert get(api, "/tubes/ZN4/acceptance")["state"] == "not_measured"
    doubted = get(api, "/tubes/ZN1/acceptance")
    assert doubted["state"] == "not_measured"
    assert "later, suspect value" in doubted["reasons"][0]


@pytest.mark.parametrize(("gain", "state"), [(0.101, "passed"), (0.08, "not_measured")])
def test_one_voltage_is_enough_only_if_it_gives_the_target(sqlite_database, connect, gain, state):
    with sqlite_database.write() as session:
        add_gain(session, "ZN1", night(0), gain)
    voltage = get(connect(sqlite_database, acceptance=LIMITS), "/tubes/ZN1/acceptance")["checks"][0]
    assert voltage["state"] == state


def test_one_voltage_is_known_no_better_than_its_gain(sqlite_database, connect):
    with sqlite_database.write() as session:
        add_gain(session, "ZN1", night(0), 0.1)  # The target exactly, with an error of 0.2 %.
    voltage = get(connect(sqlite_database, acceptance=LIMITS), "/tubes/ZN1/acceptance")["checks"][0]
    assert (voltage["value"], voltage["error"]) == (1500, pytest.approx(1500 * 0.002 / 7))


def test_limits_apply_to_what_a_real_fit_gives(sqlite_database, connect):
    with sqlite_database.write() as session:
        for kind, spectrum in (
            ("pedestal", R1408.blank(seed=1)),
            ("led", R1408.spectrum(2, seed=2)),
        ):
            upload_run(session, NewRun("A", kind, night(0), spectrum, 1500), "first")
        ensure_tube(session, "A").type = "R1408"
    worker = Worker(sqlite_database, "test")
    while worker.do_one_job():
        pass
    limits = {"peak_to_valley": {"min": 1.4}, "gain_electrons": {"min": 1e7}}
    api = connect(sqlite_database, acceptance={"R1408": limits | {"resolution": {"max": 0.5}}})
    checks = get(api, "/tubes/A/acceptance")["checks"]
    assert [check["state"] for check in checks] == ["failed", "passed", "passed"]
    assert checks[0]["value"] == pytest.approx(1.27, abs=0.06)  # At the run's own light it is 1.6.


def test_the_command_and_the_csv_say_the_same(sqlite_database, connect, cli, tmp_path):
    fill(sqlite_database)
    config = tmp_path / "bench.toml"
    config.write_text(tomli_w.dumps({"acceptance": LIMITS}))
    text = connect(sqlite_database, acceptance=LIMITS).get("/acceptance?format=csv").text
    rows = list(csv.DictReader(text.splitlines()))
    assert [row["dark_rate_hz_state"] for row in rows[:3]] == ["passed", "failed", "not_measured"]
    assert cli("acceptance", "--csv", "--config", config).stdout == text
    assert "1 passed, 2 failed, 1 not yet measured" in cli("acceptance", "--config", config).stdout
    assert "above the limit of 1600" in cli("acceptance", "ZN3", "--config", config).stdout
    printed = cli("acceptance", "ZN1", "--json", "--config", config).stdout
    assert json.loads(printed)["state"] == "passed"
    assert "no limits are set" in cli("acceptance", "--db", sqlite_database.name).stderr


@pytest.mark.parametrize(
    ("line", "words"),
    [
        ("dark_rate = { max = 1 }", "dark_rate_hz"),
        ("dark_rate_hz = 8000", "{ max = ... }"),
        ("voltage = { min = 2, max = 1 }", "acceptance.X.voltage: min (2) is above max (1)"),
        ("voltage = { maximum = 1 }", "unknown key"),
        ("voltage = {}", "give min, max or both"),
        ("target_gain = 1e7", "every tube would pass"),
    ],
)
def test_a_wrong_limit_is_named(cli, tmp_path, line, words):
    (tmp_path / "bench.toml").write_text(f"[acceptance.X]\n{line}\n")
    outcome = cli("acceptance", "--config", tmp_path / "bench.toml")
    assert outcome.returncode == 2
    assert words in outcome.stderr
