import shutil
from contextlib import ExitStack

import pytest
from playwright.sync_api import expect, sync_playwright

from pmtbench.service.config import Config
from pmtbench.simulator import VirtualClock
from tests.service.pages.lab import MORNING, lab
from tests.service.serving import serving

__all__ = ["lab"]

PATIENCE_MS = 30_000
OFFLINE_FLAGS = [
    "--disable-gpu",
    "--disable-quic",
    "--no-first-run",
    "--disable-background-networking",
    "--disable-component-update",
    "--disable-sync",
    "--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1",
]


@pytest.fixture(scope="package")
def browser():
    found = filter(None, map(shutil.which, ("chromium", "chromium-browser", "google-chrome")))
    if (executable := next(found, None)) is None:
        pytest.skip("the browser tests need chromium on PATH")
    expect.set_options(timeout=PATIENCE_MS)
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=executable, args=OFFLINE_FLAGS)


class Visit:
    """A browser on a server of the test's own. `faults` holds what must not happen."""

    def __init__(self, browser, stack):
        self._browser, self._stack = browser, stack
        self.faults, self._expected = [], []

    def __call__(self, database, path="/", *, config=None, clock=None, **context_settings):
        served = serving(database, config or Config(), clock or VirtualClock(MORNING))
        self.url = self._stack.enter_context(served)
        settings = {"timezone_id": "UTC", "locale": "en-GB"} | context_settings
        context = self._stack.enter_context(
            self._browser.new_context(base_url=self.url, **settings)
        )
        context.set_default_timeout(PATIENCE_MS)
        context.on("request", self._check_request)
        context.on("console", self._check_message)
        context.on("weberror", lambda crash: self.faults.append(str(crash.error)))
        page = context.new_page()
        page.goto(path)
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


@pytest.fixture
def visit(browser):
    """`visit(database, path)` gives the page. A console error or outside request fails the test."""
    with ExitStack() as stack:
        visiting = Visit(browser, stack)
        yield visiting
    assert visiting.faults == []
