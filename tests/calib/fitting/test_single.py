from dataclasses import dataclass, replace

import boost_histogram as bh
import numpy as np
import pytest

from benchmarks.fit_accuracy import cramer_rao
from benchmarks.random_tubes import random_case
from pmtbench.calib import InputError, Response, Spectrum, fit, fit_joint, variable
from pmtbench.calib.models.builtin import Polya, Smirnov
from pmtbench.calib.peak import fit_peak
from pmtbench.calib.toys import R1408, R1408_SOFT, R7081, ToyTube

LIT = R1408.spectrum(1, seed=1)


@pytest.fixture(scope="module")
def plain():
    return fit(LIT)


def test_every_figure_of_the_reference_tube(plain):
    assert (plain.status, plain.reasons, plain.model, plain.unit) == ("ok", (), "polya", "nVs")
    assert plain.gain_error / plain.gain == pytest.approx(0.0041, rel=0.1)
    assert plain.gain_electrons == pytest.approx(1.17e7, rel=0.015)
    assert plain.gain_sigma == pytest.approx(R1408.response.moments()[1] ** 0.5, rel=0.015)
    assert plain.peak_charge == pytest.approx(1 / 7.79, rel=0.015)
    assert plain.resolution == pytest.approx(6.1**-0.5, rel=0.05)
    assert plain.peak_to_valley == pytest.approx(1.28, abs=0.04)
    assert plain.mu == pytest.approx(1, abs=3 * plain.mu_error)
    assert (plain.pedestal, plain.pedestal_width) == pytest.approx((0.02199, 0.00562), rel=0.01)
    assert plain.chi2_ndf == pytest.approx(1, abs=0.25)
    assert plain.model_uncertainty == pytest.approx(abs(fit(LIT, "smirnov").gain - plain.gain), 0.1)
    for name, truth in R1408.response.parameters.items():
        assert plain.parameters[name] == pytest.approx(truth, abs=3 * plain.parameter_errors[name])


@pytest.mark.long
def test_bias_spread_and_coverage():
    rng, pulls, in_limits = np.random.default_rng(1), [], []
    for mu in (0.5, 1, 2, 3):
        limit = cramer_rao(R1408, mu) * R1408.gain
        for _ in range(25):
            result = fit(R1408.spectrum(mu, seed=rng))
            assert result.status == "ok"
            pulls.append((result.gain - R1408.gain) / result.gain_error)
            in_limits.append((result.gain - R1408.gain) / limit)
    assert abs(np.mean(in_limits)) < 0.3
    assert np.std(in_limits) < 1.2
    assert 0.55 < np.mean(np.abs(pulls) < 1) < 0.82


@pytest.mark.long
def test_random_tubes_are_right_or_say_so():
    cases = [random_case(seed) for seed in range(100)]
    results = [(case, fit(case.spectrum)) for case in cases]
    ok = [(case, result) for case, result in results if result.status == "ok"]
    assert len(ok) >= 80
    assert max(case.sigmas_wrong(result) for case, result in ok) < 4


@pytest.mark.parametrize(
    ("response", "width", "mu"),
    [(Polya(1, 0.44, 0.68, 0.39), 0.04, 1.3), (Smirnov(1, 0.27, 0.56, 0.35), 0.12, 1.7)],
)
def test_a_long_tail_is_not_mistaken_for_a_wide_peak(response, width, mu):
    tube = ToyTube(response, 0, width, (-1, 15))
    result = fit(tube.spectrum(mu, 500_000, seed=1), response.name)
    assert result.status == "ok"
    assert result.response.tail == pytest.approx(response.tail, rel=0.1)


def test_the_soft_component_biases_by_under_one_percent():
    result = fit(R1408_SOFT.spectrum(1, 10**6, seed=1), "polya")
    assert result.gain == pytest.approx(R1408_SOFT.gain, rel=0.01)


@pytest.mark.parametrize("factor", [-1, 1e-11, -3e4])
def test_scale_and_polarity_do_not_matter(plain, factor):
    result = fit(LIT.scaled(factor, None))
    assert result.gain / abs(factor) == pytest.approx(plain.gain, rel=2e-4)
    assert result.pedestal / abs(factor) == pytest.approx(plain.pedestal, rel=2e-4)
    assert (result.polarity, result.gain_electrons) == (np.sign(factor), None)


@pytest.mark.parametrize(
    "edges",
    [
        np.linspace(-0.1, 1.4, 130),
        np.linspace(-10, 40, 100_001),
        np.geomspace(0.03, 1.5, 200) - 0.06,
    ],
    ids=["coarse", "vast", "uneven"],
)
def test_binning_does_not_matter(plain, edges):
    result = fit(Spectrum(edges, np.histogram(R1408.charges(1, 250_000, 1), edges)[0]))
    assert result.status == "ok"
    assert result.gain == pytest.approx(plain.gain, abs=result.gain_error)


def test_a_uhi_histogram_is_accepted(plain):
    histogram = bh.Histogram(bh.axis.Regular(1000, *R1408.axis)).fill(R1408.charges(1, 250_000, 1))
    assert fit(histogram).gain == pytest.approx(plain.gain, rel=1e-4)


@pytest.mark.parametrize(
    "strays",
    [np.linspace(*R1408.axis, 2000), np.full(100, -0.06), np.full(100, 1.3)],
    ids=["flat", "left", "right"],
)
def test_stray_events_do_not_move_the_gain(plain, strays):
    result = fit(R1408.histogram(np.r_[R1408.charges(1, 250_000, 1), strays]))
    assert result.status == "ok"
    assert result.gain == pytest.approx(plain.gain, abs=plain.gain_error)


@pytest.mark.parametrize("tube", [R1408, R7081], ids=["R1408", "R7081"])
@pytest.mark.parametrize("mu", [0.57, 1.8, 3.07])
@pytest.mark.parametrize("wander", [-0.2, 0.02])
def test_a_night_run_with_its_blank(tube, mu, wander):
    lit = tube.histogram(np.r_[tube.charges(mu, 50_000, 1), np.linspace(*tube.axis, 5)])
    blank = replace(tube, pedestal=tube.pedestal + wander * tube.pedestal_width).blank(seed=2)
    result = fit(lit, blank=blank)
    assert result.status == "ok"
    assert result.gain == pytest.approx(tube.gain, abs=3 * result.gain_error)


def test_a_blank_sharpens_the_gain_of_a_noisy_tube():
    tube = replace(R7081, pedestal_width=0.007)
    lit = tube.spectrum(1.5, 20_000, seed=1)
    assert fit(lit, blank=tube.blank(seed=2)).gain_error < 0.9 * fit(lit).gain_error


def test_direct_convolution_confirms_the_fourier_method(plain):
    result = fit(LIT, convolution="direct")
    assert result.gain != plain.gain
    assert result.gain == pytest.approx(plain.gain, rel=3e-4)


def test_minos_agrees_with_the_covariance(plain):
    low, high = fit(LIT, minos=True).gain_interval
    assert plain.gain_interval is None
    assert (plain.gain - low, high - plain.gain) == pytest.approx([plain.gain_error] * 2, rel=0.15)


def test_a_locked_shape_follows_the_scale(plain):
    result = fit(LIT.scaled(1.1, "nVs"), shape=plain)
    assert (result.status, result.method) == ("ok", "locked")
    assert result.gain == pytest.approx(1.1 * plain.gain, rel=2e-4)
    assert result.parameters["w"] == plain.parameters["w"]
    assert result.gain_error / result.gain == pytest.approx(0.0022, rel=0.1)


def test_the_weighted_gain_and_the_peak_have_honest_errors():
    results = [fit(R7081.spectrum(1, 20_000, seed=seed), "smirnov") for seed in range(40)]
    truths = {"weighted_gain": R7081.response.weighted_gain, "peak_charge": 0.0292}
    for name, truth in truths.items():
        pulls = [(getattr(r, name) - truth) / getattr(r, f"{name}_error") for r in results]
        assert np.abs(pulls).max() < 3.5
        assert np.std(pulls) > 0.5


@pytest.mark.parametrize(("tube", "model"), [(R1408, "smirnov"), (R7081, "polya")])
def test_the_systematic_error_covers_a_wrong_pinned_model(tube, model):
    result = fit(tube.spectrum(1, seed=1), model)
    assert abs(result.gain - tube.gain) < result.gain_systematic < 0.05 * tube.gain


def test_the_systematic_error_grows_with_what_the_pedestal_hides():
    narrow, wide = (
        fit(replace(R1408, pedestal_width=share * R1408.gain).spectrum(0.6, seed=1))
        for share in (0.03, 0.15)
    )
    assert narrow.gain_systematic / narrow.gain < 0.025 < 0.05 < wide.gain_systematic / wide.gain


def test_a_locked_shape_keeps_its_doubt(plain):
    assert fit(LIT, shape=plain).gain_systematic == pytest.approx(plain.gain_total_error, rel=0.01)
    assert fit(LIT, shape=R1408.response).gain_systematic > 0.02 * R1408.gain


def test_peak_to_valley_does_not_depend_on_the_light():
    spectra = [R7081.spectrum(mu, seed=1) for mu in (0.1, 1, 2)]
    counts = np.convolve(R7081.spectrum(0.1, 4_000_000, seed=2).counts, np.ones(5), "same")
    charge = (R7081.edges[1:] - R7081.pedestal) / R7081.gain
    seen = counts[charge > 0.7].max() / counts[(charge > 0.2) & (charge < 0.9)].min()
    for result in (*map(fit, spectra), fit_joint(spectra)):
        assert result.peak_to_valley == pytest.approx(seen, rel=0.08)


@pytest.mark.parametrize(
    "work",
    [
        fit,
        lambda lit, model: fit_joint([lit, lit], model),
        lambda lit, model: fit_peak(lit, model=model),
    ],
)
@pytest.mark.parametrize(
    ("density", "error"),
    [
        (lambda self, x: x + np.ones(3), ValueError),
        (lambda self, x: np.exp(-x / self.scale) / (1 if self.width == 0.3 else 0), InputError),
        (
            lambda self, x: np.exp(-x / self.scale) * (1 / (abs(self.scale - 1) < 1e-3)),
            ZeroDivisionError,
        ),
        (lambda self, x: 1.0, InputError),
    ],
    ids=["always", "not finite", "during the fit", "no array"],
)
@pytest.mark.filterwarnings("ignore::RuntimeWarning")
def test_a_bug_in_a_users_model_is_raised(work, density, error):
    @dataclass(frozen=True)
    class Faulty(Response):
        name = "faulty"
        width: float = variable(0.3, 0.05, 1.0)

        def density(self, x):
            return density(self, x)

    with pytest.raises(error):
        work(LIT, Faulty)


def test_electrons_follow_the_load_and_the_amplifier(plain):
    result = fit(LIT, load_ohms=25, amplifier_gain=10)
    assert result.gain_electrons == pytest.approx(plain.gain_electrons / 5)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"model": "polia"}, "unknown model 'polia'"),
        ({"cost": "least"}, "unknown cost"),
        ({"convolution": "fft"}, "unknown convolution"),
        ({"load_ohms": 0}, "load_ohms"),
        ({"amplifier_gain": float("nan")}, "amplifier_gain"),
        ({"shape": "polya"}, "shape must be"),
        ({"shape": R1408.response, "model": "smirnov"}, "not smirnov"),
        ({"blank": LIT.scaled(1, "ADC")}, "cannot be combined"),
        ({"blank": "pedestal.csv"}, "expected a Spectrum"),
    ],
)
def test_wrong_options_are_refused(options, message):
    with pytest.raises(InputError, match=message):
        fit(LIT, **options)
