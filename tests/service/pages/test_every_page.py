import pytest
from playwright.sync_api import expect

from tests.service.pages import lab as story
from tests.service.pages.lab import STEADY, add_run, night, settle, toy
from tests.service.pages.looking import button, heading, refresh, rows, tube_page

# WCAG 2 contrast of each piece of text on the nearest painted background.
FAINT_TEXT = """() => {
  const parts = (colour) => colour.match(/[\\d.]+/g).map(Number);
  const linear = (c) => (c <= 10 ? c / 255 / 12.92 : ((c / 255 + 0.055) / 1.055) ** 2.4);
  const light = ([r, g, b]) => 0.2126 * linear(r) + 0.7152 * linear(g) + 0.0722 * linear(b) + 0.05;
  const behind = (node) => {
    const colour = parts(getComputedStyle(node).backgroundColor);
    return colour[3] === 0 ? behind(node.parentElement) : colour;
  };
  const contrast = (node) => {
    const ratio = light(parts(getComputedStyle(node).color)) / light(behind(node));
    return Math.max(ratio, 1 / ratio);
  };
  return [...document.querySelectorAll("body :not(plotly-chart *, noscript)")]
    .filter((node) => [...node.childNodes].some((child) => child.nodeValue?.trim()))
    .filter((node) => contrast(node) < 4.5)
    .map((node) => node.textContent);
}"""

LINES_OF_DATES_AND_ERRORS = """(width) => {
  document.body.style.width = `${width}px`;
  const texts = document.createTreeWalker(document.querySelector("main"), NodeFilter.SHOW_TEXT);
  const lines = [];
  while (texts.nextNode()) {
    for (const found of texts.currentNode.data.matchAll(/\\d{4}-[\\d-]{5}|\\d ± \\d/g)) {
      const range = new Range();
      range.setStart(texts.currentNode, found.index);
      range.setEnd(texts.currentNode, found.index + found[0].length);
      lines.push(range.getClientRects().length);
    }
  }
  return lines;
}"""


def test_empty_pages_say_what_to_do(sqlite_database, visit):
    page = visit(sqlite_database)
    expect(page.locator("main")).to_contain_text("pmtbench init")
    for name, text in (("Tubes", "No tubes"), ("Scans", "No scans"), ("Alarms", "No open alarms")):
        tab = page.get_by_role("navigation", name="Main").get_by_role("link", name=name)
        tab.click()
        expect(tab).to_have_attribute("aria-current", "page")
        expect(page.locator("main")).to_contain_text(text)


TOO_WIDE = "all => all.filter((x) => x.scrollWidth > x.clientWidth).map((x) => x.ariaLabel)"


@pytest.mark.long
def test_pages_fit_a_phone_and_can_be_read(lab, visit):
    longest = "W" * 100
    run = add_run(lab, longest, night(story.NIGHTS - 1), toy(1, 1), story.LAST_NIGHT)
    settle(lab)
    page = visit(lab, phone=True)
    lists = ["/", "/tubes", "/scans", "/alarms", "/acceptance"]
    details = [tube_page(longest), f"/scans/{run.scan_id}", f"/runs/{run.id}"]
    for path in lists + details:
        page.goto(visit.url + path)
        expect(page.locator("h1")).to_have_count(1)
        expect(page.locator("plotly-chart:not(:has(.main-svg))")).to_have_count(0)
        assert page.evaluate("document.documentElement.scrollWidth") <= 360, path
        assert page.locator(".folding").evaluate_all(TOO_WIDE) == [], path
        for scheme in ("dark", "light"):
            page.emulate_media(color_scheme=scheme)
            assert page.evaluate(FAINT_TEXT) == [], (path, scheme)


def test_a_phone_shows_each_tubes_gain_and_breaks_no_date_or_error(lab, visit):
    page = visit(lab, "/tubes", phone=True)
    expect(rows(page, "Tubes").first.get_by_text("nVs")).to_be_in_viewport(ratio=1)
    page.goto(visit.url + "/")
    expect(heading(page, "Open alarms")).to_be_visible()
    for width in range(240, 360, 10):
        lines = page.evaluate(LINES_OF_DATES_AND_ERRORS, width)
        assert len(lines) > 4
        assert set(lines) == {1}


def test_a_phone_shows_all_of_a_scans_gains_without_scrolling_sideways(lab, visit):
    page = visit(lab, tube_page(STEADY), phone=True)
    rows(page, "Latest gains").first.get_by_role("link").click()
    cells = rows(page, "Gains").first.locator("td:not(:empty)")
    expect(cells.nth(7)).to_be_visible()
    assert max(cells.evaluate_all("all => all.map((x) => x.getBoundingClientRect().right)")) <= 360


def test_a_command_in_a_message_is_shown_as_code(sqlite_database, visit):
    shown = visit(sqlite_database).evaluate("""async () => {
      const { el } = await import("/assets/dom.js");
      return el("p", {}, "Tube `A` waits: start `pmtbench worker <b>`.").innerHTML;
    }""")
    assert shown == "Tube `A` waits: start <code>pmtbench worker &lt;b&gt;</code>."


def test_what_does_not_exist_is_named(lab, visit):
    visit.expect_failed_requests("404")
    page = visit(lab)
    causes = {
        tube_page("<i>R9"): f"No tube '<i>R9'; known tubes include {story.MOVED}, {STEADY}.",
        "/scans/999": "No scan 999.",
        "/runs/999": "No run 999.",
    }
    for path, cause in causes.items():
        page.goto(visit.url + path)
        expect(heading(page, "Not found")).to_be_visible()
        expect(page.locator("main")).to_contain_text(cause)


def test_a_lost_service_is_said_and_old_data_is_marked(lab, visit):
    page = visit(lab, "/alarms")
    expect(button(page, "History")).to_be_visible()
    visit.expect_failed_requests("ERR_INTERNET_DISCONNECTED")
    page.context.set_offline(True)
    button(page, "History").click()
    expect(page.get_by_role("dialog")).to_contain_text("The service does not answer.")
    button(page, "Close").click()
    expect(page.get_by_role("alert")).to_contain_text("This page shows the state of 20")
    expect(page.locator("main")).to_contain_text("Gain step")
    page.context.set_offline(False)
    refresh(page)
    expect(page.get_by_role("alert")).to_be_empty()


def test_a_script_in_the_page_is_refused_and_would_fail_a_test(sqlite_database, visit):
    page = visit(sqlite_database)
    with page.expect_console_message():
        page.evaluate("""() => document.body.append(
          Object.assign(document.createElement("script"), { text: "window.ran = true" }))""")
    assert page.evaluate("window.ran") is None
    assert "Content Security Policy" in visit.faults.pop()


def test_numbers_are_written_to_the_digits_that_their_errors_allow(sqlite_database, visit):
    written = visit(sqlite_database).evaluate("""async () => {
      const { inElectrons, measured, number, signedPercent, duration } =
        await import("/assets/format.js");
      return [
        measured(0.093564, 0.000412, "nVs"), measured(1471.26, 0.0996), measured(2345.6, 123),
        measured(null, 1), number(11_680_000), number(-0.02199), number(99_999.6), number(0),
        signedPercent(-0.04), signedPercent(-3.06), duration(59.6), duration(7800),
        measured(0.093814, 0.00011, "nVs", 0.00234),
        inElectrons({ gain: 0.1, gain_error: 0.00016, gain_systematic: 0.002,
                      gain_electrons: 1.25e7 }),
      ];
    }""")
    in_ascii = str.maketrans(
        {"\N{EN DASH}": "?", "\N{MULTIPLICATION SIGN}": "x", "\N{MINUS SIGN}": "-"}
    )
    assert [text.translate(in_ascii) for text in written] == [
        *("0.09356 ± 0.00041 nVs", "1471.26 ± 0.10", "2350 ± 120"),
        *("?", "1.168 x 10⁷", "-0.02199", "100000", "0.000"),
        *("0.0 %", "-3.1 %", "1 min", "2 h 10 min"),
        "0.0938 ± 0.0001 (stat) ± 0.0023 (syst) nVs",
        "(1.250 ± 0.002 ± 0.025) x 10⁷",
    ]
