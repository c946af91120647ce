from dataclasses import replace

import pytest

from pmtbench.calib import InputError, fit, fit_joint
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
