"""The spectrum that a response, a light level and a pedestal give, integrated over bins."""

import math
from copy import copy
from typing import NamedTuple

import numpy as np
from numpy.fft import irfft
from scipy.special import ndtr

from pmtbench.calib.flaws import GAUSSIAN, NO_FLAWS, Flaws, PedestalShape
from pmtbench.calib.interpolation import hermite
from pmtbench.calib.models import Response
from pmtbench.calib.models.densities import Complexes, Density, Gaussian
from pmtbench.calib.models.response import peak_of
from pmtbench.calib.spectrum import Floats

PEDESTAL_REACH = 8  # widths: a gaussian has under 1e-15 of its events further down
_DAMPED = 6.8  # k times the pedestal's width, at which it has damped the transform to 1e-10
# These bound the work for a very narrow pedestal, at some cost in exactness.
_MAX_FREQUENCIES = 2**15
_MAX_NODES = 4096
_EVEN_TOLERANCE = 0.02  # of a bin: files round their edges


class Light(NamedTuple):
    """What a spectrum depends on besides the response."""

    mu: float
    pedestal: float
    pedestal_width: float


def moments(response: Response, light: Light) -> tuple[float, float]:
    """The mean and variance of the spectrum."""
    gain, variance = response.moments()
    mean = light.pedestal + light.mu * gain
    variance = light.pedestal_width**2 + light.mu * (variance + gain**2)
    if response.background:
        share, background = response.background
        extra, spread = background.moments()
        return mean + share * extra, variance + share * (spread + (1 - share) * extra**2)
    return mean, variance


def reach(response: Response, light: Light) -> float:
    """A charge that under about one trigger in a million exceeds."""
    mean, variance = moments(response, light)
    return mean + 6 * math.sqrt(variance) + 5 * peak_of(response)


def even_step(edges: Floats) -> float | None:
    """The width of the bins, if they share one."""
    step = float(edges[-1] - edges[0]) / (edges.size - 1)
    deviation = np.abs(edges - edges[0] - step * np.arange(edges.size)).max()
    return step if deviation < _EVEN_TOLERANCE * step else None


def _fast_size(least: float) -> int:
    """The next length that has only small prime factors."""
    return min(odd << max(math.ceil(math.log2(least / odd)), 0) for odd in (1, 3, 5, 9, 15))


class FourierGrid:
    """Turns transforms of distributions that lie between `low` and `high` into bin contents."""

    def __init__(self, edges: Floats, low: float, high: float) -> None:
        self.edges = edges
        self._low = min(low, float(edges[0]))
        self.period = max(high, float(edges[-1])) - self._low
        step = even_step(edges)
        self._step = step if step and self.period < step * _MAX_FREQUENCIES else None
        if self._step:
            self._cells = _fast_size(self.period / self._step + 1)
            self.period = self._cells * self._step
        self._origin = float(edges[0]) + self._step / 2 if self._step else self._low
        self._k: Floats = np.empty(0)
        self._kernel: Complexes = np.empty(0, np.complex128)
        self._by_place = self._by_variance = self._kernel

    def shortened(self, bins: int) -> "FourierGrid":
        """The same grid, giving only the first `bins` bins."""
        shorter = copy(self)
        shorter.edges = self.edges[: bins + 1]
        return shorter

    def frequencies(self, pedestal_width: float) -> Floats:
        """The k at which a transform smeared by this pedestal still matters."""
        spacing = 2 * math.pi / self.period
        count = int(min(_DAMPED / (pedestal_width * spacing) + 2, _MAX_FREQUENCIES))
        if count > self._k.size:
            self._k = np.arange(count + count // 4, dtype=np.float64) * spacing
            # These are kept complex, since NumPy is slow to mix real and complex arrays.
            self._by_place = np.asarray(-1j * self._k)
            self._by_variance = self._by_place**2 / 2
            if self._step:
                self._kernel = np.sinc(self._k * (self._step / (2 * math.pi))).astype(np.complex128)
        return self._k[:count]

    def pedestal_exponent(self, k: Floats, light: Light) -> tuple[Complexes, Complexes, Complexes]:
        """The logarithm of a gaussian pedestal's transform, seen from the grid's first point.

        Its derivatives by the pedestal's place and by ln(width) follow. `k` is from `frequencies`.
        """
        by_place = self._by_place[: k.size]
        blur = light.pedestal_width**2 * self._by_variance[: k.size]
        return (light.pedestal - self._origin) * by_place + blur, by_place, blur + blur

    def shift_to(self, k: Floats, pedestal: float) -> Complexes:
        """The factor that moves a transform from zero to `pedestal`."""
        return np.exp((pedestal - self._origin) * self._by_place[: k.size])

    def pedestal_transform(self, k: Floats, light: Light, shape: PedestalShape) -> Complexes:
        if shape == GAUSSIAN:
            return np.exp(self.pedestal_exponent(k, light)[0])
        place = self.shift_to(k, light.pedestal)
        return np.asarray(place * shape.transform(k * light.pedestal_width))

    def integrate(self, transforms: Complexes, factor: Complexes | float = 1.0) -> Floats:
        """The probability of each bin, for each transform along the last axis times `factor`."""
        count = transforms.shape[-1]
        if self._step:
            smeared, half = transforms * (factor * self._kernel[:count]), self._cells // 2
            if half < count <= self._cells:
                # Sampling at the bins' centres folds the higher frequencies back on the lower.
                folded = smeared[..., : self._cells - half - 1 : -1].conj()
                smeared[..., self._cells - count + 1 : half + 1] += folded
                cells: Floats = irfft(smeared[..., : half + 1], self._cells)
                return cells[..., : self.edges.size - 1]
            stride = 2 * count // self._cells + 1
            cells = irfft(smeared, stride * self._cells)
            return np.asarray(stride * cells[..., : stride * (self.edges.size - 1) : stride])
        # Uneven bins: the share below each edge is interpolated on a finer, even grid.
        transforms, size = transforms * factor, _fast_size(3 * count)
        integral = np.zeros_like(transforms)
        integral[..., 1:] = transforms[..., 1:] * (size / self.period) / (1j * self._k[1:count])
        below = irfft(integral, size) + transforms[..., :1].real * (np.arange(size) / size)
        position = (self.edges - self._low) * (size / self.period)
        return np.diff(hermite(below, irfft(transforms, size), position))


def background_transform(response: Response, k: Floats) -> Complexes | float:
    if not response.background:
        return 1.0
    share, background = response.background
    return 1 - share + share * background.transform(k)


def fourier(
    response: Response, light: Light, edges: Floats, orders: int = 0, flaws: Flaws = NO_FLAWS
) -> Floats:
    """Bin probabilities: a row for the spectrum, then one for each number of PE below `orders`."""
    edges = (edges - light.pedestal) / response.scale
    light = Light(light.mu, 0.0, light.pedestal_width / response.scale)
    response = response.scaled(1 / response.scale)
    low, high = -PEDESTAL_REACH * light.pedestal_width - 4, 2 * reach(response, light)
    first = max(int(np.searchsorted(edges, low)) - 1, 0)
    last = min(int(np.searchsorted(edges, high)), edges.size - 1)
    probabilities = np.zeros((1 + orders, edges.size - 1))
    if first < last:
        span = high - low
        grid = FourierGrid(np.clip(edges[first : last + 1], low - span, high + span), low, high)
        k = grid.frequencies(light.pedestal_width * flaws.pedestal.gaussian_part)
        single = response.transform(k)
        term = grid.pedestal_transform(k, light, flaws.pedestal) * background_transform(response, k)
        rows = [term * flaws.flashes.transform(light.mu * (single - 1))]
        for chance in flaws.flashes.chances(light.mu)[:orders] if orders else ():
            rows.append(chance * term)
            term = term * single
        probabilities[:, first:last] = grid.integrate(np.array(rows))
    return np.maximum(probabilities, 0)


def direct(response: Response, light: Light, edges: Floats) -> Floats:
    """The bin probabilities by convolving term by term: slow, and free of transforms."""
    mu, pedestal, width = light
    low = -6 * width - 2 * response.scale
    high = max(edges[-1] - pedestal, 0) - low
    step = max(min(width / 2, response.scale / 40), (high - low) / _MAX_NODES)
    zero = math.ceil(-low / step)
    nodes = step * np.arange(-zero, math.ceil(high / step) + 1)

    def convolve(first: Floats, second: Floats) -> Floats:
        return np.convolve(first, second)[zero : zero + nodes.size]

    single = _masses(response, nodes)
    single = single[: max(np.flatnonzero(single > 1e-14).max(initial=0), zero) + 1]
    term = total = math.exp(-mu) * (nodes == 0)
    for n in range(1, math.ceil(mu + 6 * math.sqrt(mu) + 5)):
        term = convolve(term, single) * (mu / n)
        total = total + term
    if response.background:
        share, background = response.background
        total = (1 - share) * total + share * convolve(total, _masses(background, nodes))

    # Empty triggers are integrated exactly, since the pedestal may be narrower than a step.
    empty, total[zero] = total[zero], 0.0
    offsets, blur = nodes[: 2 * zero + 1], max(width, step / 2)
    below = np.cumsum(convolve(total, np.diff(ndtr(offsets / blur), prepend=0)))
    slopes = convolve(total, step * Gaussian(0, blur).density(offsets))
    charges = edges - pedestal
    return np.diff(hermite(below, slopes, charges / step + zero) + empty * ndtr(charges / width))


def _masses(distribution: Density, nodes: Floats) -> Floats:
    """Probabilities on the nodes. Each step's is shared between its ends so as to keep the mean."""
    step = nodes[1] - nodes[0]
    points, weights = np.polynomial.legendre.leggauss(4)
    across = (points + 1) / 2
    pieces = distribution.density(nodes[:-1, None] + step * across) * (weights * step / 2)
    return np.asarray(np.append(pieces @ (1 - across), 0) + np.append(0, pieces @ across))
