"""The full demo, run once. The manual's examples then run in its folder, in the order written."""

import csv
import os
import re
import sqlite3
import subprocess
import sys
from contextlib import ExitStack, closing
from pathlib import Path

import httpx
import numpy as np
import pytest

from pmtbench.calib.toys import R1408
from pmtbench.service.config import Config
from pmtbench.simulator import SimulatedBench, VirtualClock
from tests.processes import eventually, running, served_url
from tests.simulator.clients import Lab

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]

# The first test also waits for the whole demo, beside the other tests' processes.
pytestmark = [pytest.mark.xdist_group("demo"), pytest.mark.timeout(600)]


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    return tmp_path_factory.mktemp("demo")


@pytest.fixture(scope="module")
def url(folder):
    """The demo is killed part of the way through, so this one has carried on."""

    def nights_begun():
        try:
            with closing(sqlite3.connect(f"file:{folder}/pmtbench.db?mode=ro", uri=True)) as db:
                return db.execute("SELECT count(*) FROM scans").fetchone()[0]
        except sqlite3.OperationalError:
            return 0

    with running("demo", "--dir", folder, "--no-serve") as first:
        eventually(lambda: nights_begun() > 4)
        first.kill()
    with running("demo", "--dir", folder, "--port", 0) as demo:
        yield served_url(demo)


def items(url, path):
    return httpx.get(f"{url}/api/v1{path}", timeout=60).json()["items"]


def true_gains(folder, serial):
    with (folder / "truth.csv").open() as file:
        return [float(row["gain"]) for row in csv.DictReader(file) if row["tube"] == serial]


@pytest.mark.long
@pytest.mark.parametrize("serial", ["SIM-R1408", "SIM-R7081"])
def test_every_night_is_near_the_truth(url, folder, serial):
    truths, gains = true_gains(folder, serial), items(url, f"/tubes/{serial}/gains")
    assert len(gains) == {"SIM-R1408": 20, "SIM-R7081": 25}[serial]
    assert {gain["status"] for gain in gains} == {"ok"}
    assert [gain["gain"] for gain in gains[-20:]] == pytest.approx(truths, rel=0.015)


@pytest.mark.long
def test_the_cascade_is_off_by_what_its_systematic_error_allows(url, folder):
    gains = items(url, "/tubes/SIM-CASCADE/gains")
    for gain, truth in zip(gains, true_gains(folder, "SIM-CASCADE")[::7], strict=True):
        assert gain["status"] == "ok"
        assert gain["gain_error"] < truth - gain["gain"] < 3 * gain["gain_systematic"]


@pytest.mark.long
def test_it_shows_temperature_pulses_and_acceptance(url):
    assert np.ptp([gain["temperature_c"] for gain in items(url, "/tubes/SIM-R1408/gains")]) == 4
    measured = items(url, "/measurements?tube=SIM-R7081&quantity=afterpulses_per_pe")
    assert [each["value"] for each in measured] == pytest.approx([0.06] * 3, rel=0.2)
    states = {each["tube"]: each["state"] for each in items(url, "/acceptance")}
    assert states == {"SIM-R1408": "passed", "SIM-R7081": "passed", "SIM-CASCADE": "failed"}


@pytest.mark.long
def test_the_step_raises_the_only_alarm(url):
    gains = items(url, "/tubes/SIM-R1408/gains")
    assert np.mean([gain["gain"] for gain in gains[:18]]) == pytest.approx(0.093564, rel=0.004)
    assert np.mean([gain["gain"] for gain in gains[18:]]) == pytest.approx(0.098242, rel=0.01)
    (alarm,) = items(url, "/alarms")
    assert (alarm["tube"], alarm["kind"]) == ("SIM-R1408", "gain_step")
    assert alarm["taken_at"] == gains[18]["taken_at"]


@pytest.fixture(scope="module")
def example_files(folder):
    """The spectra and the scope's files that the manual's examples read."""
    for name, spectrum in (("led", R1408.spectrum(1, seed=1)), ("pedestal", R1408.blank(seed=2))):
        rows = np.column_stack([spectrum.centres, spectrum.counts])
        np.savetxt(folder / f"{name}.csv", rows, "%.6g", ",", header="charge,count", comments="")
    with ExitStack() as cleanup:
        lab = Lab(cleanup.enter_context(SimulatedBench(clock=VirtualClock(), seed=1)), cleanup)
        lab.set_up().scope.write("C1:VDIV 5MV;C1:OFST 15MV;TDIV 200NS;SEQ ON,4000,2000;CORD LO")
        for name, led in (("flashes", ":VOLT1:HIGH 2.4"), ("dark", ":OUTP1 OFF")):
            lab.generator.ask(f"{led};*OPC?")
            lab.take(10)
            block = lab.scope.ask_bytes("C1:WF?")
            (folder / f"{name}.trc").write_bytes(block[block.index(b"#") : -1])


def blocks(page, language):
    return re.findall(rf"^```{language}\n(.*?)^```", page.read_text("utf-8"), re.S | re.M)


def run_example(command, folder, **options):
    path = os.pathsep.join([str(Path(sys.executable).parent), os.environ["PATH"]])
    result = subprocess.run(
        command,
        cwd=folder,
        env=os.environ | {"PATH": path},
        capture_output=True,
        text=True,
        **options,
    )
    assert result.returncode == 0, f"{command}\n{result.stdout}{result.stderr}"


@pytest.mark.long
@pytest.mark.parametrize(
    "page",
    [page for page in PAGES if blocks(page, "console") or blocks(page, "python")],
    ids=lambda page: page.name,
)
def test_the_examples_run(page, url, folder, example_files):
    for line in re.findall(r"^\$ (.*)", "".join(blocks(page, "console")), re.M):
        line = line.replace("http://127.0.0.1:8000", url).replace("curl ", "curl --fail ")
        run_example(line, folder, shell=True)
    if code := "\n".join(blocks(page, "python")):
        run_example([sys.executable, "-c", code], folder)


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    for file, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", page.read_text("utf-8")):
        target = page.parent / file if file else page
        assert target.exists(), file
        if anchor:
            headings = re.findall(r"(?m)^#+ (.*)", target.read_text("utf-8").lower())
            assert anchor in [re.sub(r"[^\w -]", "", x).replace(" ", "-") for x in headings], file


def test_every_configuration_key_is_in_the_manual():
    manual = "".join(page.read_text("utf-8") for page in PAGES)
    tables = Config.model_json_schema()["$defs"].values()
    keys = {key for table in tables for key in table["properties"]}
    assert [key for key in keys if not re.search(rf"[`.\n]{key}\b|\b{key} = ", manual)] == []
