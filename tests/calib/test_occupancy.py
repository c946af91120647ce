from dataclasses import replace

import numpy as np
import pytest

from pmtbench.calib import InputError, Spectrum, occupancy
from pmtbench.calib.toys import R1408, R1408_SOFT


@pytest.mark.parametrize(
    ("tube", "fraction", "bias"),
    [(R1408, 0.1, 0.025), (R1408, 0.2, 0.029), (R1408, 0.5, 0.040), (R1408_SOFT, 0.2, 0.056)],
)
def test_the_known_bias(tube, fraction, bias):
    result = occupancy(tube.spectrum(1, 10**6, seed=1), tube.blank(10**6, seed=2), fraction)
    assert result.status == "ok"
    assert result.gain / tube.gain - 1 == pytest.approx(bias, abs=0.01)


def test_the_errors_match_the_spread():
    rng = np.random.default_rng(3)
    results = [
        occupancy(R1408.spectrum(1, 20_000, seed=rng), R1408.blank(seed=rng)) for _ in range(200)
    ]
    for name in ("mu", "gain", "gain_sigma", "weighted_gain"):
        spread = np.std([getattr(result, name) for result in results])
        error = np.mean([getattr(result, f"{name}_error") for result in results])
        assert error == pytest.approx(spread, rel=0.15)
    sigma = np.mean([result.gain_sigma for result in results])
    assert sigma == pytest.approx(R1408.response.moments()[1] ** 0.5, rel=0.04)
    assert {result.status for result in results} == {"ok"}


@pytest.mark.parametrize("shift", [-0.1, 0, 0.1])
def test_the_systematic_error_covers_the_leak_and_a_small_shift(shift):
    tube = replace(R1408, pedestal=R1408.pedestal + shift * R1408.pedestal_width)
    result = occupancy(tube.spectrum(1, seed=1), R1408.blank(100_000, seed=2))
    assert abs(result.gain - R1408.gain) < 2 * result.gain_total_error < 0.5 * R1408.gain
    assert shift or result.gain_systematic < 0.05 * R1408.gain
    assert result.weighted_gain == pytest.approx(R1408.response.weighted_gain, rel=0.015)


def test_the_result_carries_its_cut():
    result = occupancy(R1408.spectrum(1, 20_000, seed=1), R1408.blank(seed=2), 0.1587)
    assert result.occupancy_cut == pytest.approx(R1408.pedestal - R1408.pedestal_width, abs=3e-4)


def test_polarity_and_unit_do_not_matter():
    lit, blank = R1408.spectrum(1, seed=1), R1408.blank(seed=2)
    mirrored = occupancy(lit.scaled(-1e-9, "Vs"), blank.scaled(-1, "nVs"))
    assert mirrored.gain == pytest.approx(occupancy(lit, blank).gain * 1e-9)
    assert mirrored.gain_electrons == pytest.approx(1.2e7, rel=0.05)


@pytest.mark.parametrize(
    ("tube", "mu", "status", "reason"),
    [
        (R1408, 0, "failed", "no light"),
        (R1408, 8, "failed", "too bright"),
        (replace(R1408, pedestal=0.024), 1, "suspect", "pedestal moved"),
        (replace(R1408, axis=(-0.1, 0.4)), 1, "suspect", "spectrum clipped"),
    ],
)
def test_doubts(tube, mu, status, reason):
    result = occupancy(tube.spectrum(mu, 50_000, seed=1), R1408.blank(seed=2))
    assert result.status == status
    assert any(each.startswith(reason) for each in result.reasons)


def test_an_empty_blank_gives_no_gain():
    result = occupancy(R1408.spectrum(1, 5000, seed=1), Spectrum([0, 1], [0]))
    assert (result.gain, result.reasons[0][:25]) == (None, "too few events: the blank")


@pytest.mark.parametrize("fraction", [0, 1, float("nan")])
def test_a_wrong_fraction_is_refused(fraction):
    with pytest.raises(InputError, match="fraction"):
        occupancy(R1408.blank(seed=1), R1408.blank(seed=2), fraction)
