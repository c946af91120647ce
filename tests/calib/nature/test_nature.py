import numpy as np
import pytest

from pmtbench.calib import InputError
from pmtbench.calib.nature import (
    CASCADE,
    R1408,
    R7081,
    CascadeCharges,
    TrueFlaws,
    TrueResponse,
    random_bench,
)
from pmtbench.calib.nature.bench import clipped

EVENTS = 200_000
G, K = R1408.gain, R1408.weighted_gain


def signal(mu, **flaws):
    return R1408.with_flaws(**flaws).charges(mu, EVENTS, seed=1) - R1408.pedestal


def test_the_reference_tubes_have_their_published_moments():
    square = 2 * 0.41 / 23**2 + 0.59 * (1 + 1 / 6.1) / 7.79**2
    assert (R1408.gain, R1408.weighted_gain) == pytest.approx(
        (0.093564, square / 0.093564), rel=5e-5
    )
    assert R7081.gain == pytest.approx(0.19 / 65 + 0.81 * 0.0292, rel=2e-4)


def test_a_cascade_matches_electrons_followed_dynode_by_dynode():
    rng = np.random.default_rng(2)
    fate = rng.random(EVENTS)
    electrons = rng.poisson(6 * np.where(fate < 0.3, rng.random(EVENTS), 1))
    electrons[fate > 0.97] = 1
    for _ in range(9):
        electrons = rng.poisson(4 * electrons)
    followed = electrons[electrons > 0] / electrons[electrons > 0].mean()
    tube = TrueResponse(CascadeCharges(1.0))
    assert tube.gain == pytest.approx(1, rel=1e-4)
    assert tube.weighted_gain == pytest.approx(np.mean(followed**2), rel=0.003)
    for charge in (0.05, 0.2, 0.5, 1, 2):
        assert tube.share_above(charge) == pytest.approx(np.mean(followed > charge), abs=0.003)


@pytest.mark.parametrize("law", ["gamma", "lognormal", "gauss"])
def test_unsteady_light_keeps_its_mean_and_widens_the_spectrum(law):
    charges = signal(3, light_spread=0.3, light_law=law)
    assert charges.mean() == pytest.approx(3 * G, rel=0.006)
    assert charges.var() == pytest.approx(3 * G * K + (0.9 * G) ** 2, rel=0.015)


@pytest.mark.parametrize(
    ("flaw", "lit", "blank"),
    [
        ({}, 2, 0),
        ({"missed_flashes": 0.1}, 1.8, 0),
        ({"late_pulses": 0.2}, 1.8, 0),
        ({"afterpulses": 0.1}, 2.2, 0),
        ({"dark_pulses": 0.1}, 2.1, 0.1),
        ({"pickup": -0.2}, 1.8, 0),
    ],
)
def test_each_flaw_moves_the_mean_charge_as_it_should(flaw, lit, blank):
    assert signal(2, **flaw).mean() / G == pytest.approx(lit, abs=0.012)
    assert signal(0, **flaw).mean() / G == pytest.approx(blank, abs=0.003)


@pytest.mark.parametrize(("flaw", "variance"), [({"tails": 0.05}, 1.4), ({"interference": 2}, 3)])
def test_noise_widens_the_pedestal(flaw, variance):
    assert signal(0, **flaw).var() / R1408.pedestal_width**2 == pytest.approx(variance, rel=0.02)


def test_wander_moves_the_pedestal_from_run_to_run():
    means = [TrueFlaws(wander=1.0).noise(np.random.default_rng(n), 500).mean() for n in range(300)]
    assert np.std(means) == pytest.approx(0.5**0.5, rel=0.12)


def test_clipping_takes_the_area_above_the_screen():
    pulse = np.exp(-(np.linspace(-8, 8, 4001) ** 2))
    left = [np.minimum(size * pulse, 4).sum() / pulse.sum() for size in (3, 5, 12)]
    assert clipped(np.array([3.0, 5, 12]), 4) == pytest.approx(left, rel=1e-4)
    assert signal(3, clip=4, hard_clip=True).max() < 4 * G + 6 * R1408.pedestal_width


def test_a_scan_keeps_every_event_and_repeats_with_its_seed():
    first, again = (CASCADE.scan((0.5, 12), 3000, 500, seed=4) for _ in range(2))
    assert [run.events for run in first.spectra + first.blanks] == [3000, 3000, 500, 500]
    assert first.spectra[1].overflow > 0
    assert np.array_equal(first.spectra[0].counts, again.spectra[0].counts)


def test_random_benches_differ_and_repeat():
    assert random_bench(3) == random_bench(3)
    assert len({str(random_bench(seed).flaws) for seed in range(10)}) == 10


@pytest.mark.parametrize("flaw", [{"tails": 1.5}, {"wander": -1}, {"clip": 0}, {"pickup": np.nan}])
def test_an_impossible_flaw_is_refused_by_name(flaw):
    with pytest.raises(InputError, match=next(iter(flaw))):
        TrueFlaws(**flaw)
