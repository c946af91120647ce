import csv

import pytest
from playwright.sync_api import expect

from pmtbench.service.store.tubes import ensure_tube
from tests.service.pages.lab import LIMITS, MOVED, STEADY, add_dark_rate
from tests.service.pages.looking import chart, downloaded, fact, link, rows, traces, tube_page
from tests.service.rig import simulated_rig

pytestmark = pytest.mark.long


def test_from_the_batch_to_a_failed_tube_and_its_trend(lab, visit):
    for number, hertz in enumerate((3000, 5000, 9000)):
        add_dark_rate(lab, MOVED, number, hertz)
    add_dark_rate(lab, STEADY, 0, 2500)
    with lab.write() as session:
        ensure_tube(session, "unopened")
    page = visit(lab, "/acceptance", config=LIMITS)
    expect(rows(page, "Acceptance")).to_contain_text(["failed", "passed", "not measured"])
    saved = csv.DictReader(downloaded(page, "Download CSV", "acceptance.csv").splitlines())
    assert [row["state"] for row in saved] == ["failed", "passed", "not_measured"]

    link(page, "Failed (1)").click()
    expect(rows(page, "Acceptance")).to_have_count(1)
    link(page, MOVED).click()
    expect(page.get_by_text("Dark rate is 9000 ± 50 Hz, above the limit of 8000.")).to_be_visible()
    expect(fact(page, "Dark rate")).to_have_text("9000 ± 50 Hz")
    assert traces(chart(page, "Dark rate against time"))["Dark rate"]["y"] == [3000, 5000, 9000]
    rows(page, "Acceptance").get_by_role("link").click()
    cells = ["Dark rate", "ok", "9000 ± 50 Hz", "1500 V", "threshold 0.25 PE"]
    expect(rows(page, "Pulses").locator("td")).to_have_text(cells)
    expect(page.locator("b, i")).to_have_count(0)


def test_without_limits_the_batch_says_how_to_set_them(lab, visit):
    page = visit(lab, "/acceptance")
    expect(page.locator("main")).to_contain_text("[acceptance.TYPE]")
    page.goto(visit.url + tube_page(STEADY))
    expect(fact(page, "Last good gain")).to_be_visible()
    expect(rows(page, "Acceptance")).to_have_count(0)


def test_a_scan_by_waveforms_shows_its_pulses_and_conditions(tmp_path, visit):
    plan = {"led_volts": [2.7], "pedestal_events": 2000, "led_events": 10_000}
    bench = {"scope": {"readout": "waveforms"}, "conditions": {"fibre": "<b>centre"}}
    with simulated_rig(tmp_path, plan, **bench) as rig, rig.started():
        rig.scan()
        page = visit(rig.database, "/scans/1", config=rig.config, clock=rig.clock)
        mean = traces(chart(page, "Mean pulse"))["Mean"]
        assert 40 < mean["x"][mean["y"].index(max(mean["y"]))] < 140  # Within the gate.
        assert sum(traces(chart(page, "Pulse heights"))["Pulse heights"]["y"]) > 5000
        expect(fact(page, "fibre")).to_have_text("<b>centre")
