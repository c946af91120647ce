from dataclasses import dataclass, replace

import numpy as np
import pytest

from pmtbench.calib import InputError, fit, fit_curves, fit_joint, occupancy, variable
from pmtbench.calib.models import Response
from pmtbench.calib.models.builtin import Polya
from pmtbench.calib.models.densities import Exponential
from pmtbench.calib.toys import R1408, R7081, SCAN_MUS


def scan(tube, gains=(1.0,) * 15, events=50_000):
    return [
        replace(tube, response=tube.response.scaled(gain)).spectrum(mu, events, seed=seed)
        for seed, (mu, gain) in enumerate(zip(SCAN_MUS, gains, strict=True))
    ]


def test_a_scan_gives_one_precise_gain_and_each_runs_light():
    blanks = [R1408.blank(seed=100 + run) if run % 3 else None for run in range(15)]
    result = fit_joint(scan(R1408, events=250_000), blanks=blanks)
    assert (result.status, result.method, result.model) == ("ok", "joint", "polya")
    assert 0.0010 < result.gain_error / result.gain < 0.0013
    assert result.gain == pytest.approx(R1408.gain, abs=3 * result.gain_error)
    assert [run.mu for run in result.runs] == pytest.approx(SCAN_MUS, rel=0.015)
    assert result.shape_p_value > 0.01
    assert abs(result.shape_drift) < 0.01
    assert result.notes == result.left_out == result.response_correction == ()


def test_runs_may_differ_in_axis_unit_and_polarity():
    spectra = [
        R7081.spectrum(0.6, 50_000, seed=1),
        replace(R7081, axis=(-0.05, 0.4), bins=300).spectrum(2, 50_000, seed=2).scaled(-1e3, "pVs"),
    ]
    result = fit_joint(spectra)
    assert (result.status, result.unit) == ("ok", "nVs")
    assert result.gain == pytest.approx(R7081.gain, abs=3 * result.gain_error)
    assert abs(fit_curves(result.runs[1], spectra[1]).residuals).max() < 4.5


def test_runs_that_give_no_gain_are_left_out():
    good = scan(R7081)[:3]
    result = fit_joint([R7081.blank(seed=1), *good, R7081.spectrum(10, 20_000, seed=1)])
    assert [run.status for run in result.runs] == ["failed", "ok", "ok", "ok", "failed"]
    assert result.status == "ok"
    assert [each[:15] for each in result.left_out] == ["run 1: no light", "run 5: too brig"]
    assert result.gain == pytest.approx(fit_joint(good).gain, rel=2e-4)


def test_leaving_out_a_run_that_contradicts_the_model_is_not_ok():
    charges = np.random.default_rng(1).exponential(0.004, 50_000) + 0.02
    result = fit_joint(
        [*scan(R7081)[:2], R7081.histogram(charges)], blanks=[R7081.blank(seed=1)] * 3
    )
    assert (result.status, len(result.left_out)) == ("suspect", 1)
    assert result.reasons[0].startswith("not Poisson")
    assert result.reasons[0].endswith("(run 3)")


def test_runs_with_too_many_empty_triggers_are_used_and_named():
    spectra = [
        R7081.histogram(np.r_[R7081.charges(mu, 80_000, 1), R7081.charges(0, extra, 2)])
        for mu, extra in ((0.7, 0), (1.4, 25_000), (2.1, 25_000))
    ]
    result = fit_joint(spectra)
    assert (result.status, result.left_out, result.notes) == ("suspect", (), ())
    (reason,) = (each for each in result.reasons if "too many empty" in each)
    assert reason.endswith("(run 2; likewise 3)")


def test_each_run_has_its_own_shape_and_occupancy_gain():
    spectra, blanks = scan(R7081)[:9:4], [R7081.blank(seed=seed) for seed in range(3)]
    result = fit_joint(spectra, "smirnov", blanks)
    for run, lit, blank in zip(result.runs, spectra, blanks, strict=True):
        alone = fit(lit, "smirnov")
        assert run.own_gain == pytest.approx(alone.gain, abs=0.4 * alone.gain_error)
        assert run.own_gain_error == pytest.approx(alone.gain_error / alone.error_scale, rel=0.15)
        for name, error in alone.parameter_errors.items():
            assert run.own_parameters[name] == pytest.approx(
                alone.parameters[name], abs=0.4 * error
            )
        assert run.occupancy_gain == occupancy(lit, blank).gain
        assert run.parameters == result.parameters


def test_a_dark_scan_fails():
    result = fit_joint([R7081.blank(seed=seed) for seed in range(3)])
    assert (result.status, result.gain) == ("failed", None)
    (reason,) = result.reasons
    assert reason.startswith("no light")
    assert reason.endswith("(run 1; likewise 2, 3)")


@pytest.mark.long
@pytest.mark.parametrize("tube", [R1408, R7081], ids=["R1408", "R7081"])
@pytest.mark.parametrize(
    "gains",
    [[1] * 8 + [1.04] * 7, [1] * 7 + [0.94] + [1] * 7, [1] * 14 + [2]],
    ids=["step", "one run", "far off"],
)
def test_a_gain_that_changed_during_the_scan_is_not_ok(tube, gains):
    result = fit_joint(scan(tube, gains))
    assert result.status == "suspect"
    assert any(reason.startswith("runs disagree") for reason in result.reasons)


def test_the_background_of_bellamys_model_moves_with_the_light():
    assert fit_joint(scan(R1408)[::2], "bellamy").shape_p_value < 1e-6


def test_a_shape_that_moves_is_named():
    tubes = [replace(R7081, response=replace(R7081.response, w=0.1 + 0.1 * mu)) for mu in (1, 2, 3)]
    result = fit_joint([tube.spectrum(mu, seed=mu) for mu, tube in enumerate(tubes, 1)])
    assert any(reason.startswith("shape moves with mu") for reason in result.reasons)
    assert result.shape_drift == pytest.approx(tubes[2].gain / tubes[0].gain - 1, abs=0.02)


def test_a_flawed_run_is_named():
    spectra = scan(R7081)[:3]
    spectra[1] = replace(R7081, axis=(-0.02, 0.05)).spectrum(1, 50_000, seed=1)
    (reason,) = fit_joint(spectra).reasons
    assert reason.startswith("spectrum clipped")
    assert reason.endswith("(run 2)")


def test_one_run_is_a_single_fit():
    spectrum = R7081.spectrum(1, 50_000, seed=1)
    assert fit_joint([spectrum]).gain == pytest.approx(fit(spectrum).gain, rel=2e-4)


def test_wrong_lists_are_refused():
    blank = R7081.blank(seed=1)
    for arguments in (([],), (blank,), ([blank], "auto", [blank, blank]), ([blank], "auto", blank)):
        with pytest.raises(InputError, match="spectra"):
            fit_joint(*arguments)


def test_a_scan_keeps_the_background_of_a_users_model():
    @dataclass(frozen=True)
    class Noisy(Polya):
        name = "noisy"
        share: float = variable(0.2, 0.0, 0.9)
        slopes = Response.slopes

        @property
        def background(self):
            return self.share, Exponential(0.1 * self.scale)

    tube = replace(R7081, response=Noisy(0.03, 0.3, 0.35, 0.2, 0.3))
    result = fit_joint([tube.spectrum(mu, 100_000, seed=1) for mu in (0.5, 1, 2)], Noisy)
    assert result.status == "ok"
    assert result.gain == pytest.approx(tube.gain, rel=0.02)
