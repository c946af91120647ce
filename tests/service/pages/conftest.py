import shutil
from contextlib import ExitStack
from functools import cache

import pytest
from playwright.sync_api import expect, sync_playwright

from pmtbench.simulator import VirtualClock
from tests.service.pages.lab import MORNING, lab
from tests.service.serving import serving

__all__ = ["lab"]

PATIENCE_MS = 30_000
PHONE = {"viewport": {"width": 360, "height": 740}, "is_mobile": True, "has_touch": True}
OFFLINE_FLAGS = [
    "--disable-gpu",
    "--disable-quic",
    "--no-first-run",
    "--disable-background-networking",
    "--disable-component-update",
    "--disable-sync",
    "--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1",
]


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(items):
    """One test process takes all the browser tests, and so starts one browser."""
    for item in items:
        if "tab_with" in item.fixturenames:
            item.add_marker(pytest.mark.xdist_group("browser"))


@pytest.fixture(scope="package")
def tab_with():
    """Gives a tab with these settings. Tabs are slow to open, so tests take turns in them."""
    found = filter(None, map(shutil.which, ("chromium", "chromium-browser", "google-chrome")))
    if (executable := next(found, None)) is None:
        pytest.skip("the browser tests need chromium on PATH")
    expect.set_options(timeout=PATIENCE_MS)
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=executable, args=OFFLINE_FLAGS)

        @cache
        def tab(timezone="UTC", phone=False):
            context = browser.new_context(timezone_id=timezone, **(PHONE if phone else {}))
            context.set_default_timeout(PATIENCE_MS)
            return context.new_page()

        yield tab


class Visit:
    """A browser on a server of the test's own. `faults` holds what must not happen."""

    def __init__(self, tab_with, stack):
        self._tab_with, self._stack = tab_with, stack
        self.faults, self._expected = [], []

    def __call__(self, database, path="/", *, config=None, clock=None, **tab_settings):
        served = serving(database, config, clock or VirtualClock(MORNING))
        self.url = self._stack.enter_context(served)
        page = self._tab_with(**tab_settings)
        watchers = {
            "request": self._check_request,
            "console": self._check_message,
            "pageerror": lambda crash: self.faults.append(str(crash)),
        }
        self._stack.callback(_clear, page)
        for event, watcher in watchers.items():
            page.on(event, watcher)
            self._stack.callback(page.remove_listener, event, watcher)
        page.goto(self.url + path)
        return page

    def expect_failed_requests(self, cause):
        """The browser logs each refused or lost request, and some tests cause those on purpose."""
        self._expected.append(cause)

    def _check_request(self, request):
        if not request.url.removeprefix("blob:").startswith((f"{self.url}/", "data:")):
            self.faults.append(f"request to {request.url}")

    def _check_message(self, message):
        is_of_request = message.text.startswith("Failed to load resource")
        is_expected = is_of_request and any(cause in message.text for cause in self._expected)
        if message.type == "error" and not is_expected:
            self.faults.append(message.text)


def _clear(page):
    page.evaluate("localStorage.clear()")
    page.goto("about:blank")
    page.context.set_offline(False)


@pytest.fixture
def visit(tab_with):
    """`visit(database, path)` gives the page. A console error or outside request fails the test."""
    with ExitStack() as stack:
        visiting = Visit(tab_with, stack)
        yield visiting
    assert visiting.faults == []
