import pytest
from playwright.sync_api import expect

from tests.service.pages import lab as story
from tests.service.pages.lab import MOVED, STEADY, settle
from tests.service.pages.looking import button, fact, heading, link, rows, submit, tube_page

pytestmark = pytest.mark.long

SIGNED = {"name": "day shift", "reason": "<b>wrong serial"}


def last_scan(lab, visit):
    return visit(lab, f"/scans/{story.scan_id(lab, story.LAST_NIGHT)}?tube={STEADY}")


def test_a_scan_is_voided_for_one_tube_and_counts_again(lab, visit):
    page = last_scan(lab, visit)
    button(page, "Void").click()
    submit(page, "Void", **SIGNED)
    expect(page.get_by_text(f"Void for {STEADY}.")).to_be_visible()
    expect(rows(page, "Gains")).to_have_count(1)

    settle(lab)
    link(page, STEADY).last.click()
    expect(fact(page, "Measured")).to_contain_text("2026-03-18")
    expect(page.get_by_role("listitem")).to_contain_text([f"voided for {STEADY}: <b>wrong serial"])
    page.go_back()
    button(page, "Undo void").click()
    submit(page, "Undo void", reason="it was right")
    expect(rows(page, "Gains")).to_have_count(2)
    expect(page.locator("b")).to_have_count(0)


def test_a_scan_is_moved_and_a_refusal_is_shown(lab, visit):
    page = last_scan(lab, visit)
    button(page, "Move to another tube").click()
    visit.expect_failed_requests("409")
    submit(page, "Move", to=MOVED, **SIGNED)
    expect(page.get_by_role("dialog").get_by_role("alert")).to_contain_text(MOVED)
    submit(page, "Move", to="spare #2")
    expect(heading(page, "Details of spare #2")).to_be_visible()
    expect(page.get_by_text(f"moved from {STEADY} to spare #2")).to_be_visible()


def test_a_tube_is_retired_and_put_back(lab, visit):
    page = visit(lab, tube_page(MOVED))
    state = page.locator("main header .badge")
    button(page, "Retire").click()
    submit(page, "Retire", **SIGNED)
    expect(state).to_have_text("retired")
    button(page, "Put back in use").click()
    submit(page, "Put back in use", reason="mended")
    expect(state).to_have_text("warning")
