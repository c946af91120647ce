import numpy as np
import pytest
from scipy import stats

from pmtbench.calib.convolution import Light, fourier
from pmtbench.calib.flaws import Flashes, Flaws, PedestalShape
from pmtbench.calib.models.builtin import Smirnov
from pmtbench.calib.models.corrected import Corrected

K = np.linspace(0, 8, 50)
STEP = 1e-6


def nudged(values, index):
    return type(values)(*(np.array(values) + STEP * np.eye(len(values))[index]))


def test_gamma_flashes_count_as_a_negative_binomial():
    expected = 0.9 * stats.nbinom.pmf(np.arange(12), 1 / 0.09, 1 / (1 + 0.09 * 2))
    expected[0] += 0.1
    assert Flashes(0.09, 1, 0.1).chances(2)[:12] == pytest.approx(expected)


@pytest.mark.parametrize("flashes", [Flashes(), Flashes(0.09, 0, 0.02), Flashes(-0.01, 1.5, 0)])
def test_the_lights_derivatives(flashes):
    poisson = 2 * (Smirnov().transform(K) - 1)
    value, by_poisson, by_fields = flashes.transforms(poisson)
    assert (flashes.transforms(poisson + STEP)[0] - value) / STEP == pytest.approx(
        by_poisson, abs=1e-4
    )
    for index, slope in enumerate(by_fields):
        moved = nudged(flashes, index).transforms(poisson)[0]
        assert (moved - value) / STEP == pytest.approx(slope, abs=1e-4)


@pytest.mark.parametrize("shape", [PedestalShape(), PedestalShape(0.2, 2, 0.7, 0.8, 0.3)])
def test_the_pedestals_derivatives(shape):
    value, by_width, by_fields = shape.transforms(K)
    assert (shape.transform(K * (1 + STEP)) - value) / STEP == pytest.approx(by_width, abs=1e-3)
    for index, slope in enumerate(by_fields):
        assert (nudged(shape, index).transform(K) - value) / STEP == pytest.approx(slope, abs=1e-3)


def test_a_pedestal_with_a_sine_and_tails_is_that_of_its_events():
    rng, size, shape = np.random.default_rng(1), 400_000, PedestalShape(0.1, 3, flatness=0.25)
    events = rng.normal(0, 0.5**0.5, size) + np.sin(rng.uniform(0, 2 * np.pi, size))
    events += rng.normal(0, 3, size) * (rng.random(size) < 0.1)
    counts, edges = np.histogram(events, 40, (-8, 8))
    (chances,) = fourier(Smirnov(10), Light(1e-9, 0, 1), edges, flaws=Flaws(pedestal=shape))
    assert np.abs((counts - size * chances) / np.sqrt(size * chances)).max() < 4


def test_a_corrected_response_is_one_distribution():
    response = Corrected(base=Smirnov(2), shares=tuple(np.linspace(0.02, 0.001, 15)))
    x, step = np.linspace(0, 30, 30_000, endpoint=False, retstep=True)
    x += step / 2
    masses = response.density(x) * step
    assert (masses.sum(), masses @ x) == pytest.approx((1, response.gain), rel=1e-5)
    assert masses @ x**2 / response.gain == pytest.approx(response.weighted_gain, rel=1e-5)
    value, *slopes = response.slopes(K)
    assert value == pytest.approx(np.exp(-1j * np.outer(K, x)) @ masses, abs=1e-5)
    for near, slope in zip(response.neighbours(), slopes, strict=True):
        assert (near.transform(K) - value) / STEP == pytest.approx(slope, abs=1e-4)
