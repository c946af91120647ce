from dataclasses import replace

import pytest

from pmtbench.calib import InputError, Spectrum, fit, fit_joint
from pmtbench.calib.bright import count_photoelectrons
from pmtbench.calib.toys import R7081

WIDE = replace(R7081, axis=(-0.1, 2.5))
BRIGHT, DIM = WIDE.spectrum(40, 10_000, seed=1), R7081.spectrum(1, 100_000, seed=2)


@pytest.mark.parametrize("sign", [1, -1])
def test_a_calibration_gives_the_light_of_a_bright_run(sign):
    dim = DIM.scaled(sign, "nVs")
    for calibration in (fit(dim), fit_joint([dim])):
        result = count_photoelectrons(BRIGHT.scaled(sign * 1e3, "pVs"), calibration)
        assert (result.status, result.gain, result.polarity) == ("ok", None, sign)
        assert result.mu == pytest.approx(40, rel=0.015)
        expected = calibration.gain_total_error / calibration.gain
        assert result.mu_error / result.mu == pytest.approx(expected, abs=0.001)


def test_a_bare_gain_needs_a_blank():
    result = count_photoelectrons(BRIGHT, R7081.gain, R7081.blank(seed=3))
    assert result.mu == pytest.approx(40, abs=3 * result.mu_error)
    assert result.mu_error < 0.1
    with pytest.raises(InputError, match="give a blank"):
        count_photoelectrons(BRIGHT, R7081.gain)
    with pytest.raises(InputError, match="no gain"):
        count_photoelectrons(BRIGHT, fit(BRIGHT))


def test_a_run_that_leaves_the_axis_is_suspect():
    result = count_photoelectrons(R7081.spectrum(15, 10_000, seed=1), fit(DIM))
    assert result.status == "suspect"
    assert result.reasons[0].startswith("spectrum clipped")


def test_the_pedestal_of_a_calibration_of_the_other_polarity_is_doubted():
    mirrored, calibration = BRIGHT.scaled(-1, "nVs"), fit(DIM)
    (reason,) = count_photoelectrons(mirrored, calibration).reasons
    assert reason.startswith("zero unknown: the charges have the opposite polarity")
    blank = R7081.blank(seed=3).scaled(-1, "nVs")
    assert count_photoelectrons(mirrored, calibration, blank).status == "ok"


@pytest.mark.parametrize(("run", "blank"), [(BRIGHT, DIM), (R7081.blank(seed=3), BRIGHT)])
def test_a_blank_that_saw_light_is_doubted(run, blank):
    (reason,) = count_photoelectrons(run, R7081.gain, blank).reasons
    assert reason.startswith("zero unknown: the blank looks lit")


@pytest.mark.parametrize("bins", [30, 300, 3000])
@pytest.mark.parametrize("events", [50, 10_000])
def test_a_true_blank_is_not_doubted_however_short_or_coarse(bins, events):
    for seed in range(20):
        tube = replace(WIDE, bins=bins, pedestal=0.0003 * seed)
        blank, unlit = tube.blank(events, seed=seed), tube.blank(events, seed=seed + 100)
        for run in (BRIGHT, unlit):
            reasons = count_photoelectrons(run, tube.gain, blank).reasons
            assert not any(reason.startswith("zero unknown") for reason in reasons)


def test_an_empty_histogram_fails_without_a_warning(recwarn):
    empty = Spectrum([0, 1, 2], [0, 0])
    assert count_photoelectrons(empty, 1.0, empty).reasons[0].startswith("too few events")
    assert not recwarn
