"""Finding things on a page as its reader does."""

import re
from pathlib import Path
from urllib.parse import quote

from playwright.sync_api import expect


def tube_page(serial):
    return f"/tubes/{quote(serial, safe='')}"


def heading(page, name):
    return page.get_by_role("heading", name=name, exact=True)


def button(scope, name):
    return scope.get_by_role("button", name=name, exact=True)


def link(scope, name):
    return scope.get_by_role("link", name=name, exact=True)


def rows(page, table):
    return page.get_by_role("region", name=table, exact=True).locator("tbody tr")


def fact(page, label):
    term = page.locator("dt", has_text=re.compile(f"^{re.escape(label)}$"))
    return term.locator("xpath=following-sibling::dd")


def chart(page, name):
    """The chart, once it is drawn."""
    found = page.get_by_role("group", name=name, exact=True).locator(".js-plotly-plot")
    expect(found.locator(".scatterlayer .trace").first).to_be_attached()
    return found


def traces(drawn):
    return {trace["name"]: trace for trace in drawn.evaluate("plot => plot.data")}


def hover_over(page, mark):
    """The chart's own layer lies over its marks, so the pointer is moved by hand."""
    mark.scroll_into_view_if_needed()
    box = mark.bounding_box()
    page.mouse.move(box["x"] + box["width"] / 2, box["y"] + box["height"] / 2)


def submit(page, confirm, **fields):
    """Fills the open dialog's fields, given by name, and confirms it."""
    dialog = page.get_by_role("dialog")
    for name, value in fields.items():
        dialog.locator(f"[name={name}]").fill(value)
    button(dialog, confirm).click()


def downloaded(page, label, suffix):
    """The text of the file that a button saves."""
    with page.expect_download() as download:
        button(page, label).click()
    assert download.value.suggested_filename.endswith(suffix)
    return Path(download.value.path()).read_text(encoding="utf-8")


def refresh(page):
    """As when the reader comes back to the tab."""
    page.evaluate("document.dispatchEvent(new Event('visibilitychange'))")
