import json
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

from pmtbench.calib import fit, occupancy
from pmtbench.calib.toys import R1408
from pmtbench.service.cli import fit_output
from tests.calib.readers.digitisers import GAIN_ADC, PULSE_AT, digitised, wavedump
from tests.calib.readers.samples import lecroy_text, pulses, rows, trc

LED, BLANK = R1408.spectrum(1.0, seed=1), R1408.blank(seed=2)
BRIGHTER = R1408.spectrum(2.0, seed=3)


@pytest.fixture(autouse=True)
def files(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for name, spectrum in [("led.csv", LED), ("blank.csv", BLANK)]:
        Path(name).write_text(rows("{},{}", spectrum.centres, spectrum.counts))
    Path("F1.txt").write_bytes(lecroy_text(-1e-9 * BRIGHTER.centres, BRIGHTER.counts).encode())
    Path("bad.csv").write_text("1,2\n2,3\n3,x\n4,1\n")


def lines(done):
    return [json.loads(line) for line in done.stdout.splitlines()]


def fitted(cli, *arguments):
    done = cli("fit", *arguments, "--json")
    assert done.returncode == 0, done.stderr
    (result,) = lines(done)
    return result


@pytest.mark.parametrize(
    ("flags", "options"),
    [
        ((), {}),
        (("--cost", "chi2", "--model", "polya"), {"cost": "chi2", "model": "polya"}),
        (("--blank", "blank.csv", "--minos"), {"blank": BLANK, "minos": True}),
        (("--convolution", "direct"), {"convolution": "direct"}),
    ],
)
def test_the_command_gives_what_the_library_does(cli, flags, options):
    result, expected = fitted(cli, "led.csv", *flags, "--unit", "nVs"), fit(LED, **options)
    assert list(result) == [
        "file",
        *expected.to_dict(),
        "read_as",
        "blank_read_as",
        "gate",
        "warnings",
    ]
    assert (result["file"], result["status"], result["unit"]) == ("led.csv", "ok", "nVs")
    for key in ("gain", "gain_interval", "occupancy_gain"):
        value = getattr(expected, key)
        assert result[key] == (value and pytest.approx(value, rel=1e-7))


def test_a_scope_file_gives_electrons_through_load_and_amplifier(cli):
    result = fitted(cli, "F1.txt", "--load-ohms", 25, "--amplifier-gain", 10)
    assert (result["gain"] * 1e9, result["unit"]) == (pytest.approx(R1408.gain, rel=0.02), "Vs")
    assert result["gain_electrons"] == pytest.approx(result["gain"] / (250 * 1.602176634e-19))


def test_occupancy_takes_its_fraction(cli):
    flags = ("--method", "occupancy", "--blank", "blank.csv", "--fraction", 0.4)
    assert fitted(cli, "led.csv", *flags)["gain"] == pytest.approx(occupancy(LED, BLANK, 0.4).gain)
    assert "occupancy" in cli("fit", "led.csv", *flags, "--plot", "out.svg").stdout
    assert "occupancy" in Path("out.svg").read_text(encoding="utf-8")


def test_a_bad_file_does_not_stop_a_batch(cli):
    done = cli("fit", "bad.csv", "absent", "blank.csv", "led.csv", "--json")
    results = lines(done)
    assert [result["status"] for result in results] == ["failed"] * 3 + ["ok"]
    assert results[0]["reasons"] == ["bad.csv: line 3: 'x' is not a finite number"]
    assert (results[0]["gain"], results[0].keys()) == (None, results[-1].keys())
    assert (done.returncode, done.stderr.count("Error")) == (2, 2)
    assert cli("fit", "blank.csv", "led.csv").returncode == 1


def test_a_file_in_a_unit_that_cannot_be_used_does_not_stop_a_batch(cli):
    Path("gain.json").write_text(json.dumps(fitted(cli, "F1.txt")))
    Path("wave0.dat").write_bytes(wavedump(digitised(3000)))
    done = cli("fit", "wave0.dat", "F1.txt", "--calibration", "gain.json", "--json")
    refused, counted = lines(done)
    assert (done.returncode, refused["status"]) == (2, "failed")
    assert counted["mu"] == pytest.approx(2, rel=0.03)
    assert "wave0.dat: spectra in Vs and in ADC cannot be combined" in done.stderr


def test_each_file_may_have_its_own_blank(cli):
    done = cli("fit", "led.csv", "led.csv", "--blank", "bad.csv", "--blank", "blank.csv", "--json")
    assert [result["occupancy_gain"] is None for result in lines(done)] == [True, False]
    assert "the blank for led.csv: bad.csv: line 3" in done.stderr


def test_people_get_the_gain_and_the_reasons(cli):
    Path("led.csv").rename("[red]led.csv")
    text = cli("fit", "[red]led.csv", "blank.csv").stdout
    assert "[red]led.csv: ok\n  gain            0.09" in text
    assert "blank.csv: failed\n  ! no light" in text


def test_a_joint_fit_names_its_runs_and_lends_its_shape(cli):
    joint = fitted(cli, "led.csv", "F1.txt", "--joint", "--unit", "nVs")
    assert joint["gain"] == pytest.approx(R1408.gain, abs=4 * joint["gain_error"])
    assert [(run["file"], round(run["mu"])) for run in joint["runs"]] == [
        ("led.csv", 1),
        ("F1.txt", 2),
    ]
    Path("shape.json").write_text(json.dumps(joint), encoding="utf-16")
    locked = fitted(cli, "F1.txt", "--shape", "shape.json")
    assert locked["method"] == "locked"
    assert locked["parameters"]["theta"] == pytest.approx(joint["parameters"]["theta"])


def test_a_joint_fit_is_tabled_and_plotted_without_its_bad_files(cli):
    done = cli("fit", "led.csv", "bad.csv", "blank.csv", "--joint", "--plot", "out.png")
    assert done.returncode == 2
    assert ["2", "blank.csv", "failed"] in [line.split()[:3] for line in done.stdout.splitlines()]
    assert "By occupancy" in done.stdout
    assert "run 2 read as   text: a histogram of 10,000 events" in done.stdout
    assert Path("out.png").read_bytes().startswith(b"\x89PNG")


def test_many_files_are_plotted_on_several_pages(cli, monkeypatch):
    monkeypatch.setattr(fit_output, "_PANELS_A_PAGE", 1)
    cli("fit", "blank.csv", "led.csv", "--plot", "out.svg")
    assert "blank.csv" in Path("out.svg").read_text(encoding="utf-8")
    assert "led.csv" in Path("out-2.svg").read_text(encoding="utf-8")


def test_the_response_table_has_the_gain_as_its_mean(cli):
    result = fitted(cli, "F1.txt", "--response-table", "spe.csv")
    table = np.genfromtxt("spe.csv", delimiter=",", names=True)
    assert table["charge_Vs"] @ table["probability"] / result["gain"] == pytest.approx(1, abs=1e-3)


def test_waveforms_and_their_blank_share_the_gate_found_in_the_light(cli):
    for name, mu in [("on.trc", 1.0), ("off.trc", 0.0)]:
        times, volts = pulses(R1408.charges(mu, 10_000, seed=1))
        steps = np.rint(volts / 1e-5).astype(np.int16)
        Path(name).write_bytes(trc(steps, start=times[0], interval=2e-9, gain=1e-5))
    for gate in ((), ("--gate", "45:95")):
        result = fitted(cli, "on.trc", "--blank", "off.trc", "--unit", "nVs", *gate)
        assert result["gain"] == pytest.approx(R1408.gain, rel=0.08)
        assert result["occupancy_gain"] == pytest.approx(R1408.gain, rel=0.12)


def test_the_peak_is_fitted_from_a_stated_zero(cli):
    charges = R1408.charges(0.3, 200_000, seed=4) + 5
    Path("cut.txt").write_text(rows("{:.5f}", charges[charges > 5.065]))
    assert "state the zero" in cli("fit", "cut.txt", "--method", "peak").stdout
    flags = ("--method", "peak", "--zero", 5 + R1408.pedestal)
    result = fitted(cli, "cut.txt", *flags, "--plot", "out.png")
    assert (result["status"], result["gain"]) == ("ok", None)
    assert result["peak_charge"] == pytest.approx(1 / 7.79, abs=3 * result["peak_charge_error"])
    text = cli("fit", "cut.txt", *flags).stdout
    assert all(words in text for words in ("main peak       0.12", "as stated", "read as   "))


def test_a_bright_run_is_counted_by_a_saved_calibration(cli):
    calibration = fitted(cli, "led.csv", "--plot-response", "spe.svg")
    assert "led.csv" in Path("spe.svg").read_text(encoding="utf-8")
    Path("gain.json").write_text(json.dumps(calibration))
    Path("bright.txt").write_text(rows("{:.5f}", R1408.charges(40, 2000, seed=5)))
    result = fitted(cli, "bright.txt", "--calibration", "gain.json", "--blank", "blank.csv")
    assert result["mu"] == pytest.approx(40, rel=0.03)


def test_a_digitiser_file_says_how_it_was_read_and_what_was_dropped(cli):
    Path("wave0.dat").write_bytes(wavedump(digitised(3000))[:-7])
    done = cli("fit", "wave0.dat:0", "--sample-ns", 4, "--json")
    (result,) = lines(done)
    assert result["gain"] == pytest.approx(GAIN_ADC, abs=4 * result["gain_error"])
    assert result["read_as"].startswith("CAEN WaveDump binary, channel 0: 2,999 waveforms")
    assert result["gate"][0] < 4 * PULSE_AT < result["gate"][1]
    assert "cut short" in result["warnings"][0]
    assert "Warning: wave0.dat:0: the last event is cut short" in done.stderr


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ("--model poyla", "unknown model 'poyla'"),
        ("--unit furlong", "unknown unit"),
        ("--gate 40", "START:STOP"),
        ("--load-ohms 0", "positive"),
        ("--method occupancy", "give --blank"),
        ("--method occupancy --blank blank.csv --joint", "takes no --joint"),
        ("--method peak --cost chi2", "takes no --cost"),
        ("--zero 0", "belongs to --method peak"),
        ("--sample-ns 0 --plot-response out.txt", ".png"),
        ("--method occupancy --blank blank.csv --fraction 0", "between 0 and 1"),
        ("--fraction 0.3", "belongs to --method occupancy"),
        ("--blank blank.csv --blank blank.csv", "got 2 for 1"),
        ("--plot F1.txt", ".png"),
        ("--plot absent/out.png", "folder that exists"),
        ("--response-table led.csv", "overwrite an input"),
        ("F1.txt --response-table spe.csv", "one file, or --joint"),
        ("--shape led.csv", "not one fit result"),
        ("--shape absent.json", "absent.json"),
    ],
)
def test_a_wrong_option_is_refused_before_any_fit(cli, flags, message):
    done = cli("fit", "led.csv", *flags.split(), "--json")
    assert (done.returncode, done.stdout) == (2, "")
    assert message in done.stderr


def test_no_web_sql_or_plotting_code_is_imported():
    script = (
        "import atexit, sys; atexit.register(lambda: print(*sys.modules));"
        "from pmtbench.service.cli import main; main(['fit', 'led.csv'])"
    )
    output = subprocess.check_output([sys.executable, "-c", script], encoding="utf-8")
    imported = {name.partition(".")[0] for name in output.splitlines()[-1].split()}
    heavy = "sqlalchemy sqlite3 alembic fastapi starlette uvicorn httpx pyvisa apprise"
    assert "numpy" in imported
    assert imported.isdisjoint([*heavy.split(), "matplotlib", "uproot", "distributed"])
