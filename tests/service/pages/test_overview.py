import re
from datetime import timedelta

import pytest
from playwright.sync_api import expect

from pmtbench.service.alarms.lifecycle import AlarmKind, Severity, raise_alarm, record_event
from pmtbench.service.store.tables import Scan
from pmtbench.service.store.tubes import find_tube
from pmtbench.simulator import VirtualClock
from tests.service.pages.lab import MORNING, MOVED, STEADY, add_run, dark, night, settle, toy
from tests.service.pages.looking import heading, link, refresh


def main(page):
    return page.locator("main").inner_text()


def steady_nights(database, count):
    for number in range(12 - count, 12):
        add_run(database, STEADY, night(number), toy(1, number))
    settle(database)


@pytest.mark.long
def test_a_tube_that_has_moved_is_named_at_the_top(lab, visit):
    page = visit(lab)
    expect(heading(page, "The night needs a look")).to_be_in_viewport()
    expect(heading(page, f"{MOVED} has moved")).to_be_in_viewport()
    said = re.search(r"is (\S+ %) from its baseline, after a step on 2026-03-18", main(page))[1]
    assert float(said[:-1]) == pytest.approx(3, abs=0.5)
    assert main(page).count(said) == 3  # The headline, the alarm and the tube's card agree.
    expect(heading(page, f"Gain step · {MOVED}")).to_be_visible()
    trends = page.get_by_role("img", name="Last 12 good gains")
    expect(trends).to_have_count(2)
    expect(trends.first.locator("circle:not(.last)")).to_have_count(12)
    expect(page.locator("b")).to_have_count(0)
    link(page, MOVED).last.click()
    expect(page).to_have_title(f"{MOVED} · pmtbench")


def test_several_tubes_and_a_whole_bench_that_have_moved(lab, visit):
    def alarm(kind, **subject):
        with lab.write() as session:
            raise_alarm(session, kind, Severity.CRITICAL, "Check it.", MORNING, **subject)

    with lab.read() as session:
        tube_id = find_tube(session, STEADY).id
    alarm(AlarmKind.GAIN_DRIFT, tube_id=tube_id)
    page = visit(lab)
    expect(page.locator(".verdict.bad")).to_contain_text("2 tubes have moved")
    alarm(AlarmKind.BENCH_CHANGE, bench="north")
    refresh(page)
    expect(heading(page, "The tubes have moved together")).to_be_visible()


@pytest.mark.long
def test_a_good_night_then_a_failed_one(sqlite_database, visit):
    steady_nights(sqlite_database, 3)
    page = visit(sqlite_database)
    expect(heading(page, "The night went well")).to_be_visible()
    expect(heading(page, "No tube has moved")).to_be_visible()
    expect(page.get_by_text("No worker is alive")).to_be_visible()

    add_run(sqlite_database, STEADY, night(12), dark())
    refresh(page)
    expect(heading(page, "The night is being fitted")).to_be_visible()
    settle(sqlite_database)
    expect(heading(page, "The night failed")).to_be_visible()
    expect(page.get_by_text("No tube got a good gain.")).to_be_visible()
    expect(heading(page, "No tube has moved")).to_have_count(0)


def test_a_scan_left_paused_outranks_the_good_night_before(sqlite_database, visit):
    steady_nights(sqlite_database, 2)
    with sqlite_database.write() as session:
        times = {"due_at": MORNING, "started_at": MORNING}
        session.add(Scan(source="schedule", state="paused", message="The disk is full.", **times))
    page = visit(sqlite_database)
    expect(heading(page, "A scan is paused")).to_be_visible()
    expect(page.get_by_text("The disk is full.").first).to_be_visible()
    expect(heading(page, "The night went well")).to_have_count(0)


def test_old_good_news_does_not_pass_for_last_night(sqlite_database, visit):
    steady_nights(sqlite_database, 2)
    page = visit(sqlite_database, clock=VirtualClock(MORNING + timedelta(days=5)))
    expect(heading(page, "The last scan, 5 days ago, went well")).to_be_visible()
    expect(page.locator(".verdict.good")).to_have_count(0)


def test_no_movement_is_claimed_only_with_something_to_compare(sqlite_database, visit):
    steady_nights(sqlite_database, 1)
    page = visit(sqlite_database)
    expect(heading(page, "Too early to see movement")).to_be_visible()


def test_a_tube_with_a_new_baseline_has_nothing_to_compare_yet(lab, visit):
    with lab.write() as session:
        tube = find_tube(session, MOVED)
        tube.bench = "north"
        record_event(session, tube.id, MORNING, name="shift", reason="moved", new_baseline=True)
    settle(lab)
    page = visit(lab)
    expect(page.get_by_text(f"{MOVED} has no new gain to compare.")).to_be_visible()
