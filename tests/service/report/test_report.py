import base64
import json
import re
from datetime import timedelta
from html.parser import HTMLParser
from xml.etree import ElementTree

import httpx
import pytest

from pmtbench.calib.notation import measured
from pmtbench.calib.toys import R1408, R7081
from pmtbench.service.alarms.lifecycle import record_event
from pmtbench.service.config import Config
from pmtbench.service.queries.certificates import has_simulated_runs
from pmtbench.service.queries.gains import gain_at
from pmtbench.service.report.certificate import MOST_TUBES, scan_certificate, tube_certificate
from pmtbench.service.report.document import render
from pmtbench.service.report.figures import history_plot
from pmtbench.service.store.corrections import Signature, move_scan_to_tube, void_scan
from pmtbench.service.store.errors import NotFoundError
from pmtbench.service.store.tubes import find_tube
from pmtbench.simulator import VirtualClock
from tests.service.pages import lab as story
from tests.service.pages.lab import MORNING, MOVED, STEADY, add_run, dark, night, settle, toy
from tests.service.rig import simulated_rig
from tests.service.serving import serving


class Document(HTMLParser):
    """A certificate's words, its tags and the addresses it refers to."""

    def __init__(self, html):
        super().__init__()
        self.text, self.tags, self.addresses = "", set(), []
        self.feed(html[html.index("<body>") :])
        self.text = " ".join(self.text.split())

    def handle_starttag(self, tag, attributes):
        self.tags.add(tag)
        self.addresses += [value for name, value in attributes if name in ("src", "href")]

    def handle_data(self, data):
        self.text += f" {data} "


@pytest.fixture
def report(cli, sqlite_url, tmp_path, monkeypatch):
    """Runs the command; gives what it printed and the document."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr("pmtbench.service.cli.report.SystemClock", lambda: VirtualClock(MORNING))

    def run(*arguments):
        done = cli("report", *arguments, "--db", sqlite_url, "--json")
        assert done.returncode == 0, done.stderr
        printed = json.loads(done.stdout)
        return printed, Document((tmp_path / printed["file"]).read_text(encoding="utf-8"))

    return run


def test_a_tubes_certificate_is_complete_and_self_contained(lab, report):
    printed, document = report(STEADY)
    assert (printed["file"], printed["cautions"]) == ("tube-steady.html", [])
    with lab.read() as session:
        gain = gain_at(session, STEADY)
        record = tube_certificate(session, Config(), STEADY, MORNING).record
    stated = measured(gain.gain, gain.gain_error, "nVs", gain.gain_systematic)
    assert re.search(rf"{STEADY} ok {re.escape(stated)} \(.*\(syst\)\)e7 electrons", document.text)
    assert re.search(r"Fit \(nVs\) Occupancy \(nVs\) .* 1 \d+ 0\.[67]\d+ ±", document.text)
    assert re.search(r"Model polya, method joint.* by pmtbench \d", document.text)
    assert "<i>Scope</i>,1,2,3 volts_per_division 0.05" in document.text
    assert "imulated" not in document.text

    volts = float(
        re.search(r"1e7 electrons needs ([\d.]+) ± \S+ \(stat\) ± \S+ \(syst\) V", document.text)[1]
    )
    assert volts == pytest.approx(story.true_voltage_for(1e7), abs=2)
    amplitude, exponent = map(float, re.search(r"G = (\S+) . V (\S+)", document.text).groups())
    assert amplitude * volts**exponent == pytest.approx(1e7, rel=0.001)
    drawn = history_plot(record).figure.axes[0].containers[0].lines[0]
    assert len(drawn.get_xdata()) == story.NIGHTS  # Not the voltage scan's point at 1500 V.

    assert not document.tags & {"script", "link", "i"}
    assert len(document.addresses) == 4
    for address in document.addresses:
        svg = base64.b64decode(address.removeprefix("data:image/svg+xml;base64,"), validate=True)
        assert ElementTree.fromstring(svg).tag.endswith("svg")


def test_by_default_the_last_scan_with_all_its_tubes(lab, report):
    printed, document = report()
    assert printed["file"] == f"scan-{story.scan_id(lab, story.LAST_NIGHT)}.html"
    assert f"{MOVED} ok 0.096" in document.text
    assert f"{STEADY} ok 0.093" in document.text
    assert "b" not in document.tags


@pytest.mark.long
def test_an_extrapolated_voltage_is_flagged(lab, report):
    scan = story.scan_id(lab, story.VOLTAGE_SCAN)
    printed, document = report("--scan", scan, "--target", "5e7", "--output", "curve.html")
    assert printed["cautions"] == ["The voltage for the target gain of steady is extrapolated"]
    assert re.search(r"5e7 electrons needs 1[78]\d\d\S* ± .{1,30} V, extrapolated", document.text)


def test_what_has_happened_since_the_certified_gain_stands_first(lab, report):
    add_run(lab, MOVED, night(story.NIGHTS), dark())
    settle(lab)
    with lab.write() as session:
        tube_id = find_tube(session, MOVED).id
        record_event(session, tube_id, MORNING, name="shift", reason="<b>moved", new_baseline=True)
    printed, document = report(MOVED)
    assert printed["file"] == "tube-_b__1_1.html"
    assert printed["cautions"] == [
        "A later gain, of 2026-03-20, is failed and is not used",
        "A new baseline was started after this gain was measured",
        "Open alarm: fits failing (active)",
        "Open alarm: gain step (active)",
    ]
    assert document.text.index("Open alarm") < document.text.index("Result")
    assert "<b>moved (new baseline)" in document.text
    assert "b" not in document.tags


@pytest.mark.parametrize(
    ("spectrum", "status"), [(dark(), "failed"), (R1408.spectrum(1, 1500, seed=1), "suspect")]
)
def test_a_gain_that_is_not_ok_is_not_certified(sqlite_database, report, spectrum, status):
    add_run(sqlite_database, STEADY, night(0), spectrum)
    settle(sqlite_database)
    printed, document = report(STEADY)
    assert printed["cautions"][0] == f"The gain of steady at 1500 V is not certified ({status})"
    assert f"{STEADY} {status}" in document.text
    assert " ok " not in document.text
    assert "instruments were not recorded" in document.text


def text_of(certificate):
    return Document(render(certificate, MORNING)).text


def test_certificates_follow_voiding_and_moving(lab):
    scan, by = story.scan_id(lab, story.LAST_NIGHT), Signature("shift", "wrong serial", MORNING)
    with lab.write() as session:
        void_scan(session, scan, MOVED, by)
        move_scan_to_tube(session, scan, STEADY, "spare", by)
    settle(lab)
    with lab.read() as session:
        with pytest.raises(NotFoundError, match="it is void"):
            scan_certificate(session, Config(), scan, MOVED)
        assert tube_certificate(session, Config(), MOVED, MORNING).scan.id == scan - 1
        text = text_of(scan_certificate(session, Config(), scan))
    assert f"Scan {scan} is void for {MOVED}" in text
    assert f"{MOVED} ok" not in text
    assert re.search(rf"spare ok .* Recorded as {STEADY}, and moved to spare by shift", text)


def test_an_old_gain_and_a_failed_limit_stand_first(lab):
    story.add_dark_rate(lab, STEADY, 3, 9000)
    with lab.read() as session:
        later = MORNING + timedelta(days=150)
        text = text_of(tube_certificate(session, story.LIMITS, STEADY, later))
    top, rest = text.split("Result")
    assert f"{STEADY} is stale" in top
    assert "fails its acceptance limits. Dark rate is 9000 ± 50 Hz, above the limit" in top
    assert "acceptance as <i>8 inch failed" in rest
    assert "Dark rate ok 9000 ± 50 Hz 0.25 PE" in rest


@pytest.mark.long
def test_a_peak_is_never_called_the_gain(sqlite_database, report):
    body = {"tube": STEADY, "taken_at": night(0).isoformat(), "kind": "led", "unit": "nVs"}
    spectrum = R7081.spectrum(0.5, seed=1)
    body |= {"edges": spectrum.edges.tolist(), "counts": spectrum.counts.tolist(), "method": "peak"}
    with serving(sqlite_database) as url:
        httpx.post(f"{url}/api/v1/runs", json=body, trust_env=False, timeout=60).raise_for_status()
    settle(sqlite_database)
    found = re.search(r"ok (\S+) ± \S+ nVs the single-photoelectron peak", report(STEADY)[1].text)
    assert float(found[1]) == pytest.approx(0.0292, rel=0.02)


def test_the_simulator_is_recognised_and_an_aborted_scan_is_said(tmp_path):
    with simulated_rig(tmp_path, conditions={"fibre": "<b>centre"}) as rig, rig.started():
        rig.clock.when(lambda: rig.stored_scan().steps_done == 1, lambda: rig.request("abort"))
        scan = rig.scan()
        with rig.database.read() as session:
            html = render(scan_certificate(session, rig.config, scan.id), MORNING)
    text = Document(html).text
    assert text.index("Simulated data.") < text.index("Result")
    assert "SIMULATED DATA" in html  # At the top of every printed page.
    assert "fibre <b>centre" in text
    assert "Scan 1 is incomplete (aborted)" in text
    assert re.search(r"Generator \S.*81150A.* led.width_s 2e-08 .*Scope LECROY", text)


def test_simulated_runs_are_found_by_any_instruments_serial_number(database):
    def add(number, settings):
        return add_run(database, STEADY, night(number), toy(1, 1), settings=settings).scan_id

    real = add(0, {"scope": {"identity": "LECROY,WP725ZI,LCRY0716N12345,7.9.0"}})
    uploaded = add(1, {})
    simulated = add(2, {"supply": {"identity": "CAEN,N1470,SIM01,01.1"}})
    with database.read() as session:
        found = [
            has_simulated_runs(session, [STEADY], x) for x in (real, uploaded, simulated, None)
        ]
    assert found == [False, False, True, True]


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        (["R9"], "no tube 'R9'"),
        (["--scan", 999], "no scan 999"),
        ([MOVED, "--scan", 1], "scan 1 has no gain to certify for tube '<b>=1+1'"),
        ([MOVED, "--target", 1e7], "two or more high voltages"),
        ([STEADY, "--target", -1], "target"),
        ([STEADY, "--target", "nan"], "target"),
        (["--output", "pmtbench.db"], "must end in .html"),
        (["--output", "nowhere/a.html"], "there is no folder nowhere"),
    ],
)
def test_refusals_name_the_cause(lab, cli, sqlite_url, tmp_path, monkeypatch, arguments, cause):
    monkeypatch.chdir(tmp_path)
    done = cli("report", *arguments, "--db", sqlite_url)
    assert done.returncode == 2
    assert cause in done.stderr
    assert not list(tmp_path.glob("*.html"))


@pytest.mark.long
def test_over_rest_a_large_scan_is_certified_a_tube_at_a_time(sqlite_database):
    for number in range(MOST_TUBES + 1):
        scan = add_run(sqlite_database, f"PM{number}", night(0), toy(1, 1), "batch").scan_id
    with serving(sqlite_database) as url, httpx.Client(base_url=url, trust_env=False) as client:

        def get(**query):
            return client.get(f"/api/v1/scans/{scan}/report", params=query, timeout=60)

        assert "one of its tubes at a time" in get().json()["detail"]
        assert "waiting for a worker" in get(tube="PM3").json()["detail"]
        settle(sqlite_database)
        reply = get(tube="PM3")
    assert reply.headers["Content-Type"].startswith("text/html")
    assert set(re.findall(r"PM\d", Document(reply.text).text)) == {"PM3"}
