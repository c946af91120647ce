import pytest
from playwright.sync_api import expect

from pmtbench.service.config import Config
from tests.service.pages.lab import MOVED
from tests.service.pages.looking import button, downloaded, heading, link, submit

pytestmark = pytest.mark.long

READ, OPERATE = "a-token-for-reading", "a-token-for-operating"
GUARDED = Config.model_validate({"server": {"read_tokens": [READ], "operate_tokens": [OPERATE]}})


def test_tokens_decide_what_can_be_seen_and_done(lab, visit):
    page = visit(lab, config=GUARDED)
    button(page, "Sign in").click()
    expect(page.get_by_text(MOVED)).to_have_count(0)
    for wrong in ("not-a-token-of-this-service", "tökén ✓"):
        submit(page, "Sign in", token=wrong)
        expect(page.get_by_text("The service does not know this token.")).to_be_visible()

    submit(page, "Sign in", token=READ)
    expect(page.get_by_text("Read only")).to_be_visible()
    expect(button(page, "Acknowledge")).to_be_disabled()
    expect(button(page, "Shelve")).to_be_disabled()
    link(page, MOVED).first.click()
    expect(button(page, "Record an event")).to_be_disabled()
    assert MOVED in downloaded(page, "Download CSV", ".csv")

    # In one go with a refresh, whose later requests then have no token.
    button(page, "Sign out").evaluate("(it) => { dispatchEvent(new Event('reload')); it.click() }")
    expect(heading(page, MOVED)).to_have_count(0)
    assert READ not in str(page.context.storage_state())

    button(page, "Sign in").click()
    submit(page, "Sign in", token=OPERATE)
    button(page, "Acknowledge").click()
    submit(page, "Acknowledge", name="day shift")
    expect(page.get_by_text("acknowledged by day shift")).to_be_visible()
