import json
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

from pmtbench.calib import fit, occupancy
from pmtbench.calib.toys import R1408
from pmtbench.service.cli import fit_batch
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
    assert list(result) == ["file", *expected.to_dict()]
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
    assert done.stdout.splitlines()[-1].split()[:3] == ["2", "blank.csv", "failed"]
    assert Path("out.png").read_bytes().startswith(b"\x89PNG")


def test_many_files_are_plotted_on_several_pages(cli, monkeypatch):
    monkeypatch.setattr(fit_batch, "_PANELS_A_PAGE", 1)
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


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ("--model poyla", "unknown model 'poyla'"),
        ("--unit furlong", "unknown unit"),
        ("--gate 40", "START:STOP"),
        ("--load-ohms 0", "positive"),
        ("--method occupancy", "give --blank"),
        ("--method occupancy --blank blank.csv --joint", "fits nothing"),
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
