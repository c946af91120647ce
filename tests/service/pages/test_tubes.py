import csv
from datetime import timedelta

import pytest
from playwright.sync_api import expect

from pmtbench.service.queries.tubes import list_events
from pmtbench.service.store.tubes import ensure_tube
from pmtbench.simulator import VirtualClock
from tests.service.pages import lab as story
from tests.service.pages.lab import MOVED, NIGHTS, STEADY, add_run, dark, night, settle, toy
from tests.service.pages.looking import (
    button,
    chart,
    downloaded,
    fact,
    heading,
    hover_over,
    link,
    rows,
    submit,
    traces,
    tube_page,
)

pytestmark = pytest.mark.long


def test_the_list_is_paged_and_can_be_searched(sqlite_database, visit):
    awkward = "a%20 ?#&ü"
    with sqlite_database.write() as session:
        for serial in [awkward, *(f"PM{number:03}" for number in range(120))]:
            ensure_tube(session, serial)
    page = visit(sqlite_database, "/tubes")
    expect(rows(page, "Tubes")).to_have_count(50)

    def search(text):
        page.get_by_role("searchbox").fill(text)
        page.keyboard.press("Enter")

    search("pm0")
    page.wait_for_url("**/tubes?search=pm0")
    link(page, "Next page").click()
    expect(rows(page, "Tubes").first).to_contain_text("PM050")
    expect(link(page, "Next page")).to_have_count(0)
    link(page, "First page").click()
    expect(rows(page, "Tubes").first).to_contain_text("PM000")
    search("<i>none")
    expect(page.get_by_text("No serial contains “<i>none”")).to_be_visible()
    search("%")
    link(page, awkward).click()
    expect(heading(page, awkward)).to_be_visible()
    expect(page.get_by_text("No gain history yet")).to_be_visible()


def test_history_shows_gains_limits_and_alarms_that_can_be_saved_and_followed(lab, visit):
    page = visit(lab, tube_page(MOVED))
    drawn = chart(page, "Gain against time")
    shown = traces(drawn)
    changes = shown["Gain"]["y"]
    assert changes == pytest.approx([0] * (NIGHTS - 2) + [100 * story.STEP] * 2, abs=0.8)
    assert all(0.1 < error < 1 for error in shown["Gain"]["error_y"]["array"])
    for name, limit in (("Warning", 2), ("Critical", 5)):
        assert {level for level in shown[name]["y"] if level} == {-limit, limit}
    assert shown["Alarm"]["x"] == ["2026-03-18 22:10:00"]
    expect(fact(page, "From baseline")).to_have_text(f"+{changes[-1]:.1f} %")
    expect(page.locator("b")).to_have_count(0)

    table = csv.DictReader(downloaded(page, "Download CSV", ".csv").splitlines())
    saved = [(row["tube"], float(row["change_percent"])) for row in table]
    assert saved == [(MOVED, change) for change in changes]
    assert "<h1>Tube &lt;b&gt;=1+1</h1>" in downloaded(page, "Certificate", ".html")

    hover_over(page, drawn.locator(".overplot .xy .point").last)
    expect(drawn.locator(".hovertext")).to_contain_text("2026-03-19 22:10")
    page.mouse.down()
    page.mouse.up()
    expect(heading(page, f"Scan {story.scan_id(lab, story.LAST_NIGHT)}")).to_be_visible()


def test_history_compares_across_voltages_and_marks_a_failed_fit(lab, visit):
    add_run(lab, STEADY, night(-60), toy(1, 1))
    add_run(lab, STEADY, night(-2), toy(1, 2, (1450 / 1500) ** story.EXPONENT), hv=1450)
    add_run(lab, STEADY, night(NIGHTS), dark())
    settle(lab)
    page = visit(lab, tube_page(STEADY))
    shown = traces(chart(page, "Gain against time"))
    assert shown["Gain"]["y"] == pytest.approx([0] * (NIGHTS + 2), abs=1)  # No voltage scan's.
    assert shown["Failed fit"]["x"] == ["2026-03-20 22:00:00"]
    expect(page.get_by_text("Its latest gain, of 2026-03-20 22:00, is failed")).to_be_visible()
    points = chart(page, "Gain against time").locator(".overplot .xy .point")
    link(page, "30 days").click()
    expect(points).to_have_count(NIGHTS + 1)
    link(page, "As measured").click()
    expect(chart(page, "Gain against time").locator(".ytitle")).to_have_text("Gain (nVs)")
    gains = traces(chart(page, "Gain against time"))["Gain"]["y"]
    assert gains[0] / gains[1] == pytest.approx(0.76, rel=0.02)
    page.go_back()
    expect(chart(page, "Gain against time").locator(".ytitle")).to_have_text("From baseline (%)")


def test_the_voltage_for_a_target_gain_flags_extrapolation(lab, visit):
    page = visit(lab, tube_page(STEADY))

    def find(target):
        page.get_by_label("Target gain").fill(target)
        button(page, "Find voltage").click()

    def answer(mantissa):
        label = f"Voltage for {mantissa} \N{MULTIPLICATION SIGN} 10⁷ electrons"
        return float(fact(page, label).inner_text().split()[0])

    assert answer("1.00") == pytest.approx(story.true_voltage_for(1e7), abs=2)
    assert traces(chart(page, "Gain against high voltage"))["Measured"]["x"] == [1400, 1500, 1600]
    expect(page.get_by_text("Extrapolated")).to_have_count(0)
    find("5e7")
    assert answer("5.00") == pytest.approx(story.true_voltage_for(5e7), abs=8)
    expect(page.get_by_text("outside the measured 1400 V to 1600 V")).to_be_visible()
    visit.expect_failed_requests("422")
    find("plenty")
    expect(page.locator(".notice")).to_contain_text("Target: ")
    expect(fact(page, "Last good gain")).to_be_visible()


def test_an_event_is_recorded_and_stays_text(lab, visit):
    reason = '<a href="https://example.invalid">cable</a> %{x} &amp; <b>'
    page = visit(lab, tube_page(MOVED), timezone="Europe/Rome")
    button(page, "Record an event").click()
    submit(page, "Record", name="day shift", reason="dusted", at="2026-03-10T13:00")
    button(page, "New baseline").click()
    submit(page, "Record", name="night shift", reason=reason, at="2026-03-18T13:00")
    expect(page.get_by_role("listitem").filter(has_text=reason)).to_contain_text("new baseline")
    with lab.read() as session:
        remark, event = list_events(session, MOVED)
    assert not remark.new_baseline
    assert (event.name, event.reason, event.new_baseline) == ("night shift", reason, True)
    assert event.at == night(NIGHTS - 2) - timedelta(hours=10)

    drawn = chart(page, "Gain against time")
    marks = drawn.locator(".xy3 .point")
    expect(marks).to_have_count(3)  # The alarm and both events.
    hover_over(page, marks.nth(2))
    expect(drawn.locator(".hovertext")).to_contain_text(reason)
    expect(drawn.locator(".hovertext a")).to_have_count(0)


def test_tubes_are_filtered_sorted_and_exported(lab, visit):
    add_run(lab, "shelf", night(-150), toy(1, 1))
    settle(lab)
    page = visit(lab, "/tubes")
    link(page, "Age").click()
    expect(rows(page, "Tubes").first).to_contain_text("shelfstale")
    link(page, "Change").click()
    expect(rows(page, "Tubes").first).to_contain_text(MOVED)
    link(page, "Reverse").click()
    expect(rows(page, "Tubes").last).to_contain_text(MOVED)
    assert len(downloaded(page, "Download CSV", "tubes.csv").splitlines()) == 4

    for label, value, serial in (("Changed by", "2", MOVED), ("Not measured", "100", "shelf")):
        page.goto(visit.url + "/tubes")
        page.get_by_label(label).fill(value)
        button(page, "Filter").click()
        expect(rows(page, "Tubes")).to_have_count(1)
        expect(rows(page, "Tubes")).to_contain_text([serial])
    page.get_by_label("State").select_option("ok")
    button(page, "Filter").click()
    expect(page.get_by_text("No tube matches")).to_be_visible()


def test_a_tube_not_measured_for_months_is_not_green(lab, visit):
    page = visit(lab, tube_page(STEADY), clock=VirtualClock(story.MORNING + timedelta(days=150)))
    expect(page.locator("main header .badge.warning")).to_have_text("stale")
    expect(page.get_by_text("may no longer hold")).to_be_visible()


def test_conditions_are_drawn_with_the_slope_against_temperature(sqlite_database, visit):
    temperatures = [20 + 4 * (number % 3) for number in range(NIGHTS)]
    for number, degrees in enumerate(temperatures):
        spectrum = toy(1, number, 1 - 0.002 * (degrees - 20))
        add_run(sqlite_database, STEADY, night(number), spectrum, temperature_c=degrees)
    settle(sqlite_database)
    page = visit(sqlite_database, tube_page(STEADY))
    pedestals = traces(chart(page, "Pedestal against time"))["Pedestal"]["y"]
    assert pedestals == pytest.approx([0.022] * NIGHTS, rel=0.03)
    link(page, "Light").click()
    light = traces(chart(page, "Light against time"))["Light"]["y"]
    assert light == pytest.approx([1] * NIGHTS, rel=0.02)
    link(page, "Temperature").click()
    assert traces(chart(page, "Temperature against time"))["Temperature"]["y"] == temperatures
    slope = fact(page, "Gain against temperature").inner_text().replace("\N{MINUS SIGN}", "-")
    assert float(slope.split()[0]) == pytest.approx(-0.2, abs=0.06)
