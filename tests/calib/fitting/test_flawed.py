"""Scans from `nature`, which shares no code with the fit."""

import json
import pickle
from dataclasses import replace

import numpy as np
import pytest

from pmtbench.calib import FitResult, fit, fit_curves, fit_joint, response_table
from pmtbench.calib.nature import CASCADE, R1408, random_bench

MUS = (0.6, 1.2, 2.0, 3.0)
GAIN = R1408.gain


def scanned(bench, seed=1, **options):
    spectra, blanks = bench.scan(MUS, seed=seed)
    return fit_joint(spectra, blanks=blanks, **options)


def assert_right(result, bench):
    assert result.status == "ok"
    assert result.gain == pytest.approx(bench.gain, abs=3.5 * result.gain_error)
    assert result.gain_error < 0.02 * bench.gain


@pytest.mark.parametrize(
    ("flaws", "field", "size", "words"),
    [
        ({"light_spread": 0.3}, "light_spread", 0.3, "the LED varies by"),
        ({"light_spread": 0.2, "light_law": "gauss"}, "light_spread", 0.2, "from flash to flash"),
        ({"missed_flashes": 0.02}, "missed_share", 0.02, "the LED misses"),
        ({"pickup": -0.03}, "pedestal_shift", -0.03 * GAIN, "below the blanks'"),
        ({"clip": 4}, "clip_level", 4.3 * GAIN, "clipped from about 4."),
        ({"clip": 4, "hard_clip": True}, "clip_level", 4 * GAIN, "clipped from about"),
        ({"tails": 0.05}, "pedestal_shape", None, "has tails"),
        ({"interference": 2}, "pedestal_shape", None, "flat top"),
    ],
    ids=lambda value: "+".join(value) if isinstance(value, dict) else "",
)
def test_a_flaw_is_measured_and_told(flaws, field, size, words):
    bench = R1408.with_flaws(**flaws)
    result = scanned(bench)
    assert_right(result, bench)
    (note,) = result.notes
    assert words in note
    assert getattr(result, field)
    assert size is None or getattr(result, field) == pytest.approx(size, rel=0.15)


def test_pickup_does_not_bias_a_noisy_channel():
    bench = replace(R1408, pedestal_width=0.2 * GAIN).with_flaws(pickup=0.03)
    result = scanned(bench)
    assert result.status == "ok"
    assert result.gain == pytest.approx(GAIN, abs=2 * result.gain_error)
    assert result.weighted_gain == pytest.approx(bench.weighted_gain, rel=0.008)


def test_clipping_does_not_flip_the_polarity_of_runs_without_blanks():
    bench = R1408.with_flaws(clip=4, hard_clip=True)
    result = fit_joint([each.scaled(-1, "nVs") for each in bench.scan(MUS, seed=1).spectra])
    assert_right(result, bench)
    assert [run.polarity for run in result.runs] == [-1] * len(MUS)


@pytest.mark.parametrize(
    "noise",
    [
        lambda rng, size: rng.laplace(size=size),
        lambda rng, size: (
            rng.normal(size=size) - rng.exponential(2, size) * (rng.random(size) < 0.05)
        ),
    ],
    ids=["laplace", "one-sided"],
)
def test_pedestals_that_nature_does_not_have(noise):
    rng, quiet = np.random.default_rng(1), replace(R1408, pedestal_width=0)

    def run(mu, events):
        return quiet.histogram(quiet.charges(mu, events, rng) + 0.06 * GAIN * noise(rng, events))

    result = fit_joint([run(mu, 200_000) for mu in MUS], blanks=[run(0, 20_000) for _ in MUS])
    assert_right(result, R1408)


def test_a_cascades_shape_is_not_blamed_on_the_light():
    result = scanned(CASCADE)
    assert (result.status, result.light_spread, result.missed_share) == ("ok", None, None)
    assert "smooth correction" in result.notes[0]
    assert result.gain == pytest.approx(CASCADE.gain, abs=2 * result.gain_total_error)
    assert result.gain_total_error < 0.025 * CASCADE.gain
    assert result.weighted_gain == pytest.approx(CASCADE.weighted_gain, rel=0.005)


def test_one_run_of_a_clean_cascade_is_poisson():
    tube = replace(CASCADE.tube.peak, first_gain=10, backscattered=0, skipping=0)
    bench = replace(CASCADE, tube=replace(CASCADE.tube, peak=tube))
    for mu in (0.6, 2):
        result = fit(bench.spectrum(mu, seed=1))
        assert result.status == "ok"
        assert result.gain == pytest.approx(bench.gain, abs=2 * result.gain_total_error)


def test_one_bright_run_admits_that_it_cannot_judge_the_light():
    result = fit(R1408.with_flaws(light_spread=0.3).spectrum(2.8, seed=1))
    assert result.status != "ok" or abs(result.gain - GAIN) < 3 * result.gain_total_error


def test_equally_bright_runs_leave_the_light_poisson():
    bench = replace(CASCADE, pedestal_width=0.2 * GAIN)
    spectra, blanks = bench.scan([1.2] * 4, seed=1)
    result = fit_joint(spectra, blanks=blanks)
    assert (result.status, result.light_spread, result.missed_share) == ("ok", None, None)
    assert result.weighted_gain == pytest.approx(bench.weighted_gain, rel=0.01)


def test_the_published_recipe_allows_for_no_flaw():
    result = scanned(R1408.with_flaws(light_spread=0.3), cost="chi2")
    assert (result.status, result.notes, result.light_spread) == ("suspect", (), None)


@pytest.fixture(scope="module")
def troubled():
    bench = CASCADE.with_flaws(light_spread=0.2, missed_flashes=0.02, tails=0.04, clip=5)
    spectra, blanks = bench.scan(MUS, seed=1)
    return bench, spectra, fit_joint(spectra, blanks=blanks)


def test_a_stored_result_draws_its_flaws_and_its_correction(troubled):
    _, spectra, result = troubled
    stored = FitResult.from_dict(json.loads(json.dumps(result.to_dict(), allow_nan=False)))
    assert stored == result == pickle.loads(pickle.dumps(result))
    assert stored.response.gain == pytest.approx(result.gain, rel=1e-9)
    table = response_table(stored)
    assert table.probability.min() >= 0
    assert table.probability @ table.charge**2 / result.gain == pytest.approx(
        result.weighted_gain, rel=0.005
    )
    for run, spectrum in zip(stored.runs, spectra, strict=True):
        curves = fit_curves(run, spectrum)
        filled = curves.fitted & (curves.expected > 10)
        assert np.sqrt(np.mean(curves.residuals[filled] ** 2)) < 1.15
        empty = 0.02 + 0.98 * (1 + 0.04 * run.mu) ** -25
        assert curves.components[0].sum() == pytest.approx(empty * spectrum.events, rel=0.05)


@pytest.mark.parametrize(
    "change",
    [
        lambda bench: bench.with_flaws(light_spread=0.05),
        lambda bench: bench.with_flaws(pickup=0.03),
        lambda bench: replace(bench, pedestal_width=2 * bench.pedestal_width),
    ],
    ids=["steadier light", "pickup", "noise"],
)
def test_a_locked_shape_follows_the_tube_and_not_the_bench(troubled, change):
    bench, _, reference = troubled
    result = scanned(change(bench), seed=2, shape=reference)
    assert result.status == "ok"
    assert result.response_correction == reference.response_correction
    assert result.gain == pytest.approx(reference.gain, abs=3.5 * result.gain_error)
    assert result.gain_error < 0.004 * result.gain


def test_a_locked_shape_keeps_the_light_that_it_knows(troubled):
    bench, _, reference = troubled
    result = fit_joint([bench.spectrum(1, seed=3)], shape=reference)
    assert result.light_spread == pytest.approx(reference.light_spread)
    assert result.gain == pytest.approx(reference.gain, abs=3 * result.gain_error)
    assert result.gain_error < 0.003 * result.gain


@pytest.mark.long
def test_minos_works_with_a_correction_and_flaws():
    result = fit_joint(
        CASCADE.with_flaws(light_spread=0.2).scan([0.6, 2], seed=1).spectra, minos=True
    )
    low, high = result.gain_interval
    assert result.response_correction
    assert result.gain_error < result.gain - low < result.gain_total_error
    assert high - result.gain == pytest.approx(result.gain - low, rel=0.2)


@pytest.mark.long
def test_random_benches_are_ok_and_right():
    benches = [random_bench(seed) for seed in range(20)]
    results = [(bench, scanned(bench)) for bench in benches]
    pulls = [(r.gain - bench.gain) / r.gain_total_error for bench, r in results if r.status == "ok"]
    assert len(pulls) >= 18
    assert np.abs(pulls).max() < 3
