from dataclasses import dataclass

import numpy as np
import pytest

from pmtbench.calib import InputError, Response, fit, variable
from pmtbench.calib.convolution import Light, direct, fourier, moments
from pmtbench.calib.models import MODELS
from pmtbench.calib.toys import R1408, R1408_SOFT, R7081, ToyTube

LIGHT = Light(mu=1.3, pedestal=0.4, pedestal_width=0.15)
EDGES = np.linspace(-4, 30, 681)


@dataclass(frozen=True)
class Rayleigh(Response):
    """A user's model, which gives nothing but its density."""

    name = "rayleigh"

    power: float = variable(3.0, 1.0, 30.0)

    def density(self, x):
        y = np.maximum(x, 0) / self.scale
        return self.power / self.scale * y ** (self.power - 1) * np.exp(-(y**self.power))


@pytest.fixture(params=[*MODELS.values(), Rayleigh], ids=lambda model: model.name)
def response(request):
    return request.param(scale=2.0)


def test_density_transform_and_moments_describe_one_distribution(response):
    x = np.arange(-8, 40, 0.001) + 0.0005
    masses, k = response.density(x) * 0.001, np.array([0, 0.3, 1.1, 4.0])
    mean, variance = response.moments()
    assert masses @ x == pytest.approx(mean, rel=1e-4)
    assert masses @ (x - mean) ** 2 == pytest.approx(variance, rel=1e-3)
    assert response.transform(k) == pytest.approx(np.exp(-1j * np.outer(k, x)) @ masses, abs=1e-4)


def test_slopes_match_finite_differences(response):
    k = np.linspace(0, 20, 50)
    differences = np.array(Response.slopes(response, k))
    assert np.array(response.slopes(k)) == pytest.approx(differences, abs=1e-5)


def test_parameters_restore_the_response(response):
    restored = type(response).from_parameters(response.parameters)
    assert restored.coordinates == pytest.approx(response.coordinates)


def test_fourier_and_direct_convolution_agree(response):
    exact = fourier(response, LIGHT, EDGES)[0]
    assert direct(response, LIGHT, EDGES) == pytest.approx(exact, abs=1e-3 * exact.max())


def test_the_spectrum_has_the_moments_of_the_theory(response):
    shares, centres = fourier(response, LIGHT, EDGES)[0], (EDGES[1:] + EDGES[:-1]) / 2
    mean, variance = moments(response, LIGHT)
    assert shares.sum() == pytest.approx(1, abs=1e-5)
    assert shares @ centres == pytest.approx(mean, rel=1e-4)
    assert shares @ (centres - mean) ** 2 == pytest.approx(variance, rel=2e-3)


def test_toys_follow_the_spectrum_and_fit_back(response):
    tube = ToyTube(response, LIGHT.pedestal, LIGHT.pedestal_width, (-4, 30), 680)
    toy = tube.spectrum(LIGHT.mu, 100_000, seed=1)
    expected = 100_000 * fourier(response, LIGHT, EDGES)[0]
    used = expected > 10
    assert np.mean((toy.counts - expected)[used] ** 2 / expected[used]) < 1.25
    result = fit(toy, type(response))
    assert result.model == response.name
    assert abs(result.gain - response.gain) < 3.5 * result.gain_error < 0.35 * response.gain


@pytest.mark.parametrize("width", [0.01, 0.15])
def test_uneven_bins_hold_the_sums_of_even_ones(width):
    light, response = LIGHT._replace(pedestal_width=width), MODELS["polya"]()
    kept = np.unique(np.geomspace(1, 681, 90).astype(int)) - 1
    summed = np.add.reduceat(fourier(response, light, EDGES)[0][: kept[-1]], kept[:-1])
    assert fourier(response, light, EDGES[kept])[0] == pytest.approx(summed, abs=2e-5)


def test_components_have_poisson_weights():
    total, *components = fourier(MODELS["smirnov"](), LIGHT, EDGES, orders=14)
    weights = np.exp(-1.3) * np.array([1, 1.3, 1.3**2 / 2])
    assert np.sum(components[:3], axis=1) == pytest.approx(weights, abs=1e-6)
    assert np.sum(components, axis=0) == pytest.approx(total, abs=1e-8)


def test_the_reference_tubes_have_their_known_gains():
    assert R1408.gain == pytest.approx(0.093564, abs=1e-6)
    assert R1408_SOFT.gain == pytest.approx(0.41 / 23 + 0.2 / 46 + 0.39 / 7.79)
    assert R7081.gain == pytest.approx(0.19 / 65 + 0.81 * 0.0292, rel=2e-4)


def test_toys_are_seeded_and_lose_no_event():
    first, again, other = (R7081.spectrum(12, 1000, seed=seed) for seed in (1, 1, 2))
    assert first.counts.tolist() == again.counts.tolist() != other.counts.tolist()
    assert first.overflow > 0
    assert first.events == 1000


def test_an_unfinished_model_is_refused():
    with pytest.raises(InputError, match="needs a `name` and a `density`"):
        fit(R1408.blank(seed=1), Response)
