import numpy as np
import pytest

from pmtbench.calib.errors import InputError
from pmtbench.calib.gain_curve import fit_gain_curve

VOLTS = np.array([1300, 1400, 1500, 1600, 1700])
GAINS = 1e7 * (VOLTS / 1450) ** 7.6


def test_an_exact_power_law_is_recovered_and_extrapolation_flagged():
    curve = fit_gain_curve(VOLTS, GAINS, 0.004 * GAINS)
    assert curve.exponent == pytest.approx(7.6)
    assert curve.amplitude == pytest.approx(1e7 / 1450**7.6)
    inside, outside = curve.voltage_for(1e7), curve.voltage_for(1e8)
    assert inside.volts == pytest.approx(1450)
    assert (inside.extrapolated, outside.extrapolated) == (False, True)
    assert outside.error > inside.error


def test_the_voltage_s_error_matches_its_scatter():
    rng = np.random.default_rng(1)
    noisy = GAINS * rng.normal(1, 0.004, (1000, VOLTS.size))
    scatter = np.std(
        [fit_gain_curve(VOLTS, each, 0.004 * each).voltage_for(3e7).volts for each in noisy]
    )
    error = fit_gain_curve(VOLTS, GAINS, 0.004 * GAINS).voltage_for(3e7).error
    assert error == pytest.approx(scatter, rel=0.1)


@pytest.mark.parametrize(
    ("volts", "gains", "complaint"),
    [
        ([1500, 1500], [1, 2], "two or more high voltages"),
        ([1400, 1500], [2, 1], "which no tube does"),
        ([0, 1500], [1, 2], "above zero"),
    ],
)
def test_points_that_make_no_curve_are_refused(volts, gains, complaint):
    with pytest.raises(InputError, match=complaint):
        fit_gain_curve(volts, gains, [0.01, 0.01])


def test_a_systematic_error_of_the_gains_does_not_average_out_of_the_voltage():
    shares = np.linspace(0.04, 0.02, VOLTS.size)
    curve = fit_gain_curve(VOLTS, GAINS, 0.004 * GAINS, shares * GAINS)
    moved = fit_gain_curve(VOLTS, GAINS * np.exp(-shares), 0.004 * GAINS).voltage_for(1e7)
    assert curve.voltage_for(1e7).systematic == pytest.approx(moved.volts - 1450, rel=0.02)
    assert moved.systematic is None
    partly = fit_gain_curve(VOLTS, GAINS, 0.004 * GAINS, [None, *(0.03 * GAINS[1:])])
    assert partly.voltage_for(1e7).systematic == pytest.approx(1450 * 0.03 / 7.6)
