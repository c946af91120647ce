"""Imports of what other labs have: bright series, digitisers' files, runs without a pedestal."""

import json

import numpy as np
import pytest

from pmtbench.calib import nature
from pmtbench.calib.toys import R1408
from pmtbench.service.store.tables import Run, Tube
from tests.calib.peak_toys import above_threshold
from tests.calib.readers.digitisers import GAIN_ADC, digitised, wavedump
from tests.calib.readers.samples import pulses, rows, trc
from tests.service.archive.files import everything, write

ONE_TUBE = "--tube", "A", "--time", "2020-01-01"
PEAK = nature.R7081.tube.peak.mean


def write_charges(path, mu, gain=4.0, events=20_000):
    """On a pedestal at 230, whose width is a third of the gain."""
    rng = np.random.default_rng(round(mu))
    charges = rng.normal(230, 1.3, events) + rng.gamma(4 * rng.poisson(mu, events), gain / 4)
    path.write_text("charge_ADC\n" + rows("{:.2f}", charges))


def kinds(files):
    return [files[name].get("kind") for name in sorted(files)]


@pytest.mark.parametrize("mus", [(0, 6, 25), (25, 6, 0), (6, 25), (3, 8), (60, 0, 400)])
def test_only_an_unlit_run_becomes_the_pedestal(archive, preview, mus):
    for number, mu in enumerate(mus):
        write_charges(archive / f"run{number}.txt", mu)
    assert kinds(preview(*ONE_TUBE)) == ["led" if mu else "pedestal" for mu in mus]


def test_bright_light_is_no_pedestal_whatever_it_is_called(archive, preview, cli, sqlite_url):
    write_charges(archive / "a.txt", 1, gain=30)
    write_charges(archive / "dark_box.txt", 80, gain=30)
    assert "shows light" in preview(*ONE_TUBE)["dark_box.txt"]["reason"]
    blank = "--blank", archive / "dark_box.txt"
    assert (
        "shows light"
        in cli("import", archive / "a.txt", *ONE_TUBE, *blank, "--db", sqlite_url).stderr
    )


def test_the_reference_light_scan(reference_data, run_on, sqlite_url):
    found = run_on(
        sqlite_url, "import", reference_data / "cases/light-scan", *ONE_TUBE, "--dry-run"
    )
    assert [(each["file"][-8:], each["kind"]) for each in found["file"]] == [
        ("run0.csv", "pedestal"),
        ("run1.csv", "led"),
        ("run2.csv", "led"),
    ]


def test_runs_that_are_left_out_are_named(archive, cli, sqlite_url):
    write(archive / "run0.csv", 1.0, None)
    write(archive / "run1.csv", 2.0, None)
    write(archive / "run2.csv", 80, None, scale=0.08, events=3000)
    text = cli("import", archive, *ONE_TUBE, "--db", sqlite_url).stdout
    assert "Left out of A's scan 1: " in text
    assert "(and 2 alike) was read as text: a histogram" in text


def test_each_channel_of_a_digitiser_file_can_be_a_tube(archive, run, database):
    samples = np.stack([digitised(2500, seed=seed) for seed in (1, 2)], axis=1).reshape(5000, -1)
    (archive / "run.dat").write_bytes(wavedump(samples, (3, 5))[:-10])
    options = "--pattern", "run.dat:{tube}", "--time", "2020-01-01"
    found = run("import", archive, *options)
    assert [gain["tube"] for gain in found["gain"]] == ["3", "5"]
    for gain in found["gain"]:
        assert (gain["gain"], gain["unit"]) == (pytest.approx(GAIN_ADC, rel=0.15), "ADC")
    assert "cut short" in found["file"][0]["warnings"][0]
    assert "channel 3" in everything(database, Run)[0].settings["read_as"]
    assert run("import", archive, *options)["summary"][0]["already_stored"] == 2


def test_a_folder_of_traces_is_one_run(archive, preview):
    for name, mu in (("led", 1.0), ("blank", 0.0)):
        (archive / name).mkdir()
        times, volts = pulses(R1408.charges(mu, 220, seed=1))
        for number, steps in enumerate(np.rint(volts / 1e-5).astype(np.int16)):
            content = trc(steps, start=times[0], interval=2e-9, gain=1e-5)
            (archive / name / f"C1Trace{number:05}.trc").write_bytes(content)
    files = preview("--tube", "A")
    assert (kinds(files), files["led"]["blank"]) == (["pedestal", "led"], "blank")
    assert files["led"]["read_as"].startswith("a folder of 220 traces: 220 waveforms")


@pytest.fixture
def dark_pulses(archive):
    """In pC, on an axis whose zero charge lies at 2."""
    spectrum = above_threshold(nature.R7081, 0.05, 0.3, 0.04, 30_000, np.random.default_rng(1))
    table = rows("{:.5f},{:.0f}", 2 + 20 * spectrum.centres, spectrum.counts)
    (archive / "dark.csv").write_text("charge_pC,counts\n" + table)
    return archive


def test_an_import_by_the_peak_method_follows_the_peak(dark_pulses, run, database):
    (gain,) = run("import", dark_pulses, *ONE_TUBE, "--method", "peak", "--zero", 2)["gain"]
    assert (gain["status"], gain["gain"], gain["unit"]) == ("ok", None, "nVs")
    assert gain["peak_charge"] == pytest.approx(PEAK, rel=0.03)
    assert everything(database, Tube)[0].tag == "peak"


def test_a_refit_can_use_the_peak_method(dark_pulses, run_on, cli, sqlite_url):
    (gain,) = run_on(sqlite_url, "import", dark_pulses, *ONE_TUBE, "--kind", "led")["gain"]
    assert gain["status"] != "ok"
    (gain,) = run_on(sqlite_url, "refit", "--tag", "p", "--method", "peak", "--zero", 0.1)["gain"]
    assert (gain["status"], gain["peak_charge"]) == ("ok", pytest.approx(PEAK, rel=0.03))
    for options, message in [
        ("p --method fit", "--method peak --zero 0.1 and keeps"),
        ("q --zero 1", "belongs to --method peak"),
        ("q --method peak --cost chi2", "takes no --cost"),
    ]:
        assert message in cli("refit", "--db", sqlite_url, "--tag", *options.split()).stderr
    tags = cli("tags", "--db", sqlite_url, "--json").stdout.splitlines()
    assert [json.loads(line)["method"] for line in tags] == ["fit", "peak"]
