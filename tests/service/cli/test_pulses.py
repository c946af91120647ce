import json

import numpy as np
import pytest

from tests.calib.pulses.made_up import WIDTH_NS, MadeUp

KEYS = ("dark_rate_hz", "afterpulses_per_pe", "rise_ns", "fall_ns", "width_ns")


def saved(path, made_up, events, seed):
    np.save(path, np.concatenate([block.samples for block in made_up.blocks(events, seed)]))
    return path


@pytest.fixture
def dark(tmp_path):
    return saved(tmp_path / "dark.npy", MadeUp(dark_hz=1e5), 300, seed=1)


def test_a_file_with_no_flash_gives_the_dark_rate(cli, dark):
    outcome = cli("pulses", dark, "--sample-ns", 2, "--json")
    found = json.loads(outcome.stdout)
    assert (outcome.returncode, found["status"], found["threshold_pe"]) == (0, "ok", 0.25)
    assert found.keys() >= {*KEYS, *(f"{key}_error" for key in KEYS)}
    assert abs(found["dark_rate_hz"] - 1e5) < 3 * found["dark_rate_hz_error"] < 15_000
    assert found["width_ns"] == pytest.approx(WIDTH_NS, rel=0.05)
    assert found["afterpulses_per_pe"] is None


def test_a_flash_with_its_blank_is_told_in_words_and_drawn(cli, dark, tmp_path):
    bright = MadeUp(12_000, -500, dark_hz=1e5, flash_pe=20, afterpulses=0.1, dtype=np.int16)
    lit, plot = saved(tmp_path / "lit.npy", bright, 300, seed=2), tmp_path / "out.png"
    outcome = cli("pulses", lit, "--blank", dark, "--sample-ns", 2, "--plot", plot)
    [line] = [each for each in outcome.stdout.splitlines() if "Afterpulse rate" in each]
    assert float(line.split()[2]) == pytest.approx(0.1, rel=0.15)
    assert "hold-off 200 ns, live time" in outcome.stdout
    assert plot.read_bytes().startswith(b"\x89PNG")


def test_one_bad_file_does_not_stop_the_others(cli, dark, tmp_path):
    quiet = saved(tmp_path / "quiet.npy", MadeUp(), 20, seed=3)
    outcome = cli("pulses", tmp_path / "none.npy", quiet, dark, "--sample-ns", 2, "--json")
    statuses = [json.loads(line)["status"] for line in outcome.stdout.splitlines()]
    assert (outcome.returncode, statuses) == (2, ["failed", "failed", "ok"])
    assert cli("pulses", quiet, "--sample-ns", 2, "--plot", tmp_path / "a.svg").returncode == 1


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ([], "--sample-ns"),
        (["--sample-ns", 2, "--threshold-mv", 2], "not in volts"),
        (["--sample-ns", 2, "--trigger", "flash"], "no pulses come at a fixed time"),
        (["--threshold-pe", "nan"], "above zero"),
        (["--delays", "9:1"], "START:STOP"),
    ],
)
def test_what_cannot_be_done_is_named(cli, dark, options, words):
    outcome = cli("pulses", dark, *options)
    assert outcome.returncode == 2
    assert words in outcome.stderr
