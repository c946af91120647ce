import re
import threading
import time

import pytest
from playwright.sync_api import expect

from pmtbench.calib.toys import R1408
from pmtbench.service.store.schema import open_database
from pmtbench.service.store.tables import Scan
from pmtbench.simulator import R1408 as FIRST_TUBE
from pmtbench.simulator import R7081 as SECOND_TUBE
from tests.service.pages import lab as story
from tests.service.pages.lab import MOVED, STEADY, add_run, dark, night, settle, toy
from tests.service.pages.looking import (
    button,
    chart,
    downloaded,
    fact,
    heading,
    link,
    rows,
    submit,
    traces,
)
from tests.service.rig import simulated_rig

pytestmark = pytest.mark.long


def test_from_the_list_to_a_scan_of_two_tubes(lab, visit):
    page = visit(lab, "/scans")
    expect(rows(page, "Scans")).to_have_count(1 + story.NIGHTS)
    expect(rows(page, "Scans").first).to_contain_text(f"ok {MOVED}ok {STEADY}")
    rows(page, "Scans").first.get_by_role("link").first.click()
    expect(rows(page, "Gains")).to_contain_text([MOVED, STEADY])
    expect(heading(page, f"Details of {MOVED}")).to_be_visible()

    link(page.get_by_role("navigation", name="Tube"), STEADY).click()
    expect(heading(page, f"Details of {STEADY}")).to_be_visible()
    expect(rows(page, "Runs")).to_contain_text(["pedestal", "2.6 V", "2.8 V", "3 V"])
    link(page, "w").click()
    expect(chart(page, "w against mu").locator(".ytitle")).to_have_text("w")
    assert traces(chart(page, "w against mu"))["Runs"]["y"] == pytest.approx([0.41] * 3, abs=0.06)
    gains = traces(chart(page, "Gain of each run against mu"))
    assert gains["Runs"]["y"] == pytest.approx([R1408.gain] * 3, rel=0.015)
    assert gains["Whole scan"]["y"] == pytest.approx([R1408.gain] * 2, rel=0.01)
    light = traces(chart(page, "Mu against LED voltage"))["Runs"]
    assert light["x"] == [2.6, 2.8, 3.0]
    assert light["y"] == pytest.approx([0.7, 1.3, 2.0], rel=0.02)
    mus = rows(page, "Runs in the fit").locator("td:nth-child(3)").all_inner_texts()
    assert [float(mu.split()[0]) for mu in mus] == pytest.approx([0.7, 1.3, 2.0], rel=0.02)

    assert "<h1>Scan " in downloaded(page, "Certificate", ".html")


def test_a_voltage_scan_shows_its_own_curve_and_one_voltage_at_a_time(lab, visit):
    for volts in (1300, 1350):
        for mu in (0.8, 1.6):
            spectrum = toy(mu, volts, (volts / 1500) ** story.EXPONENT)
            run = add_run(lab, STEADY, night(-5), spectrum, "earlier voltages", hv=volts)
    settle(lab)
    page = visit(lab, f"/scans/{run.scan_id}?hv=1350")
    assert traces(chart(page, "Gain against high voltage"))["Measured"]["x"] == [1300, 1350]
    gains = traces(chart(page, "Gain of each run against mu"))["Runs"]["y"]
    assert gains == pytest.approx([R1408.gain * 0.9**story.EXPONENT] * 2, rel=0.02)


def test_a_run_shows_its_fit_and_settings_and_leads_to_its_pedestal(lab, visit):
    page = visit(lab, f"/scans/{story.scan_id(lab, 'night 0')}")
    rows(page, "Runs").last.get_by_role("link").click()
    shown = traces(chart(page, "Charge spectrum with its fit and residuals"))
    assert {"Data", "Fit", "Pedestal", "1 PE", "2 PE", "Residuals"} <= set(shown)
    assert sum(shown["Fit"]["y"]) == pytest.approx(sum(shown["Data"]["y"]), rel=0.001)
    expect(fact(page, "Gain")).to_have_text(
        re.compile(r"0\.09\d+ ± 0\.000\d+ nVs ± 0\.00\d+ systematic")
    )
    page.get_by_text("Scope · <i>Scope</i>,1,2,3").click()
    expect(fact(page, "volts_per_division").get_by_text("0.05")).to_be_visible()
    fact(page, "Pedestal run").get_by_role("link").click()
    assert sum(traces(chart(page, "Charge spectrum"))["Data"]["y"]) == 10_000


def test_a_run_waits_for_its_fit_and_then_says_why_it_failed(sqlite_database, visit):
    run = add_run(sqlite_database, STEADY, night(0), dark())
    page = visit(sqlite_database, f"/runs/{run.id}")
    expect(page.get_by_text("Waiting for a worker")).to_be_visible()
    settle(sqlite_database)
    expect(page.locator(".notice")).to_contain_text(re.compile("The fit gave no gain.No light"))
    expect(fact(page, "Gain")).to_have_count(0)
    link(page, f"Scan {run.scan_id}").click()
    expect(rows(page, "Gains")).to_contain_text([re.compile("failed.*No light")])


def test_a_queued_scan_says_that_its_bench_is_stopped(tmp_path, visit):
    with simulated_rig(tmp_path) as rig, rig.started():
        rig.queue()
    with open_database(rig.config.database.url) as database:
        page = visit(database, "/scans/1")
        expect(page.get_by_text("is stopped. This scan cannot go on")).to_be_visible()
        link(page, "Overview").click()
        expect(page.get_by_text("Waiting for the bench.")).to_be_visible()


@pytest.fixture
def rig(tmp_path):
    """The real scheduler in a thread, on a run too long to end by itself."""
    plan = {"led_volts": [2.8], "pedestal_events": 1000, "led_events": 100_000_000}
    tubes = (FIRST_TUBE, SECOND_TUBE)
    with simulated_rig(tmp_path, plan, tubes=tubes) as rig, rig.started():
        rig.clock.before_sleep.append(lambda: time.sleep(0.05))
        scheduler = threading.Thread(target=rig.scheduler.run_until_stopped)
        scheduler.start()
        yield rig
        rig.stop.set()
        scheduler.join()


def test_a_scan_is_started_watched_paused_resumed_and_aborted(rig, visit):
    page = visit(rig.database, config=rig.config, clock=rig.clock)
    state = page.locator("main header .badge")
    button(page, "Start a scan").click()
    submit(page, "Start")
    expect(heading(page, "Scan 1")).to_be_visible()
    expect(
        page.get_by_text(re.compile(r"Step 1 of 1.*LED.* of 100,000,000 events"))
    ).to_be_visible()
    expect(page.get_by_text(re.compile(r"About \d+ h.* left"))).to_be_visible()
    page.wait_for_function("() => document.querySelector('progress').value > 0")
    chart(page, f"Live spectrum of {SECOND_TUBE.serial}")
    live = chart(page, f"Live spectrum of {FIRST_TUBE.serial}")
    button(page, "Pause").focus()
    page.wait_for_function(
        "([plot, seen]) => plot.data[0].y.reduce((a, b) => a + b) > seen",
        arg=[live.element_handle(), max(1000, sum(traces(live)["Data"]["y"]))],
    )

    page.keyboard.press("Enter")  # The refreshes have left the focus where it was.
    expect(state).to_have_text("paused")
    assert not rig.bench.outputs_on
    link(page, "Overview").click()
    button(page, "Resume").click()
    expect(heading(page, "A scan is under way")).to_be_visible()
    link(page, "Scan 1").first.click()
    expect(state).to_have_text("running")

    button(page, "Abort").click()
    button(page, "Cancel").click()
    expect(page.get_by_role("dialog")).to_have_count(0)
    assert rig.rows(Scan)[0].request is None
    button(page, "Abort").click()
    submit(page, "Abort the scan")
    expect(state).to_have_text("aborted")
    assert not rig.bench.outputs_on
    expect(button(page, "Pause")).to_have_count(0)
