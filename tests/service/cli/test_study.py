import csv
import json

import numpy as np
import pytest

from pmtbench.calib.toys import R7081

SMALL = ("study", "--toys", 6, "--events", 20_000, "--mu", "1,2")


def test_the_results_do_not_depend_on_the_number_of_processes(cli):
    options = (*SMALL, "--model", "polya", "--fraction", 0.2, "--json", "--jobs")
    one, two = cli(*options, 1), cli(*options, 2)
    assert (one.returncode, one.stdout) == (0, two.stdout)
    rows = [json.loads(line) for line in one.stdout.splitlines()]
    assert [(row["mu"], row["method"], row["toys"]) for row in rows] == [
        (mu, method, 6) for mu in (1, 2) for method in ("fit", "occupancy")
    ]


@pytest.mark.long
def test_a_table_and_a_plot(cli, tmp_path):
    done = cli(*SMALL, "--fraction", "0.1,0.5", "--jobs", 1, "--plot", tmp_path / "study.pdf")
    assert done.stdout.count("occupancy f=0.5") == 2
    assert "auto" not in done.stdout
    assert (tmp_path / "study.pdf").read_bytes().startswith(b"%PDF")


def test_a_fitted_tube_can_be_the_truth(cli, tmp_path):
    np.save(tmp_path / "led.npy", R7081.charges(1.0, 100_000, seed=1))
    fitted = cli("fit", tmp_path / "led.npy", "--json").stdout
    (tmp_path / "tube.json").write_text(fitted)
    done = cli(*SMALL, "--tube", tmp_path / "tube.json", "--jobs", 1, "--json")
    row = json.loads(done.stdout.splitlines()[0])
    assert row["gain"] == pytest.approx(json.loads(fitted)["gain"])
    assert abs(row["bias_percent"]) < 2 * row["error_percent"] < 10


def test_saved_toys_of_a_changed_tube_give_their_gains_again(cli, tmp_path):
    options = ("--model", "polya", "--set", "lambda=5,w=0", "--save", tmp_path / "toys")
    assert "lambda=5 w=0" in cli(*SMALL, *options, "--jobs", 1).stdout
    with (tmp_path / "toys" / "gains.csv").open() as file:
        rows = list(csv.DictReader(file))
    assert (len(rows), len(list(tmp_path.glob("toys/*-blank.csv")))) == (12, 12)
    assert float(rows[0]["true_gain"]) == pytest.approx(0.2, rel=1e-4)
    again = cli("fit", tmp_path / "toys" / rows[0]["file"], "--model", "polya", "--json")
    assert json.loads(again.stdout)["gain"] == pytest.approx(float(rows[0]["gain"]), rel=1e-4)
    assert "is not empty" in cli(*SMALL, *options).stderr


@pytest.mark.parametrize(
    ("options", "message"),
    [
        (("--tube", "R1409"), "use R1408, R1408-soft, R7081"),
        (("--set", "w"), "--set takes names and numbers"),
        (("--set", "Q=1"), "no 'Q'; there are lambda, theta"),
        (("--fraction", "half"), "--fraction takes numbers"),
        (("--model", "poyla"), "unknown model"),
        (("--plot", "study.docx"), ".png"),
    ],
)
def test_a_wrong_option_is_named(cli, options, message):
    done = cli(*SMALL, *options)
    assert (done.returncode, done.stdout) == (2, "")
    assert message in done.stderr
