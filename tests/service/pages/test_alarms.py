from datetime import UTC, datetime

import pytest
from playwright.sync_api import expect

from pmtbench.service.alarms.lifecycle import AlarmKind, Severity, mark_recovered, raise_alarm
from pmtbench.service.queries.alarms import get_alarm
from pmtbench.service.store.tubes import ensure_tube
from tests.service.pages.lab import MORNING, MOVED
from tests.service.pages.looking import button, heading, link, refresh, submit


def test_an_alarm_is_shelved_unshelved_and_acknowledged(lab, visit):
    page = visit(lab, "/alarms", timezone="Europe/Rome")
    entry = page.get_by_role("listitem").filter(has=heading(page, f"Gain step · {MOVED}"))
    button(entry, "Shelve").click()
    visit.expect_failed_requests("422")
    submit(page, "Shelve", name="day shift", until="2020-01-01T00:00", comment="<b>later")
    expect(page.get_by_role("dialog").get_by_role("alert")).to_contain_text("is not in the future")
    submit(page, "Shelve", until="2026-04-01T09:00")
    expect(entry).to_contain_text("shelved until 2026-04-01 09:00")
    with lab.read() as session:
        assert get_alarm(session, 1).shelved_until == datetime(2026, 4, 1, 7, tzinfo=UTC)

    button(entry, "Unshelve").click()
    submit(page, "Unshelve")  # The name is remembered.
    expect(button(entry, "Shelve")).to_be_visible()
    button(entry, "Acknowledge").click()
    submit(page, "Acknowledge", comment="<b>=1+1")
    expect(entry).to_contain_text("acknowledged by day shift: “<b>=1+1”")
    expect(button(entry, "Acknowledge")).to_have_count(0)

    button(entry, "History").click()
    expect(page.get_by_role("dialog").get_by_role("listitem")).to_contain_text(
        ["Raised", "<b>later", "Unshelved by day shift", "Acknowledged by day shift"]
    )
    expect(page.locator("b")).to_have_count(0)
    page.keyboard.press("Escape")
    expect(button(entry, "History")).to_be_focused()


@pytest.mark.long
def test_a_recovered_alarm_closes_when_acknowledged_and_typing_survives(sqlite_database, visit):
    kind = AlarmKind.INSTRUMENT_UNREACHABLE
    with sqlite_database.write() as session:
        raise_alarm(session, kind, Severity.CRITICAL, "Check the cable.", MORNING, bench="north")
    page = visit(sqlite_database, "/alarms")
    button(page, "Acknowledge").click()
    page.get_by_label("Your name").fill("day shift")
    with sqlite_database.write() as session:
        mark_recovered(session, kind, MORNING, bench="north")
    refresh(page)
    expect(page.locator("main")).to_contain_text("recovered 2026-03-20 09:00")
    submit(page, "Acknowledge")
    expect(page.get_by_text("No open alarms")).to_be_visible()
    link(page, "Closed").click()
    expect(heading(page, "Instrument unreachable · north")).to_be_visible()


@pytest.mark.long
def test_many_alarms_are_acknowledged_at_once_but_never_a_safety_stop(sqlite_database, visit):
    with sqlite_database.write() as session:
        raise_alarm(session, AlarmKind.SAFETY_STOP, Severity.CRITICAL, "Leak.", MORNING, bench="b")
        for number in range(60):  # More than one page shows.
            tube_id = ensure_tube(session, f"PM{number:02}").id
            kind = AlarmKind.GAIN_STEP
            raise_alarm(session, kind, Severity.WARNING, "It moved.", MORNING, tube_id=tube_id)
    page = visit(sqlite_database, "/alarms")
    button(page, "Acknowledge many").click()
    page.get_by_label("Gain step · PM07").uncheck()
    submit(page, "Acknowledge", name="day shift", comment="new cables")
    expect(page.get_by_role("dialog")).to_have_count(0)
    with sqlite_database.read() as session:
        alarms = [get_alarm(session, number) for number in range(1, 62)]
    assert [x.tube or x.kind for x in alarms if not x.acknowledged_by] == ["safety_stop", "PM07"]
