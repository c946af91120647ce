"""How the fit describes light that is not Poisson, and a pedestal that is not gaussian."""

import math
from typing import NamedTuple

import numpy as np
from scipy.special import j0

from pmtbench.calib.models.densities import Complexes
from pmtbench.calib.spectrum import Floats

# What a bench may well have where it cannot be measured, each as one sigma. They are judgements.
# Late pulses that the gate cuts take up to 2 % off the gain; afterpulses within it add as much.
GATE_DOUBT = 0.01
USUAL_MISSED_SHARE = 0.005
USUAL_LIGHT_VARIANCE = 0.03  # a spread of 17 %
USUAL_PICKUP = 0.01  # of the gain

_SERIES_BELOW = 1e-3  # The closed form divides by its argument squared, and loses digits here.
_ORDERS = 128  # Far more photoelectrons than any run that can be fitted holds.


class Flashes(NamedTuple):
    """The light, beside its mean. The defaults are steady light, whose count is Poisson."""

    light_variance: float = 0.0  # from flash to flash, over the mean squared
    light_skew: float = 1.0  # 0 for a gaussian spread, 1 for a gamma, about 1.5 for a log-normal
    missed_share: float = 0.0

    def transforms(self, poisson: Complexes) -> tuple[Complexes, Complexes, list[Complexes]]:
        """The transform of the light's charge, its derivative by `poisson`, and by each field.

        `poisson` is mu (S - 1), the logarithm of the transform for steady light. The brightness
        has a shifted gamma distribution, which makes the count negative binomial at a skew of 1.
        """
        variance, skew, missed = self
        y = (variance * skew) * poisson
        small = np.abs(y) < _SERIES_BELOW
        safe, pole = np.where(small, 0.5, y), 1 / (1 - y)
        excess = np.where(small, 1 / 2 + y * (1 / 3 + y / 4), -(np.log(1 - safe) + safe) / safe**2)
        excess_slope = np.where(small, 1 / 3 + y / 2, (pole - 2 * excess) / safe)
        squared = poisson * poisson
        fired = np.exp(poisson + variance * squared * excess)
        seen: Complexes = np.asarray((1 - missed) * fired)
        by_fields = [
            seen * squared * (pole - excess),
            seen * squared * poisson * (variance**2 * excess_slope),
            1 - fired,
        ]
        return missed + seen, seen * (1 + variance * poisson * pole), by_fields

    def transform(self, poisson: Complexes) -> Complexes:
        return np.exp(poisson) if self == STEADY else self.transforms(poisson)[0]

    def empty_share(self, mu: float) -> float:
        return math.exp(-mu) if self == STEADY else float(self.chances(mu)[0])

    def chances(self, mu: float) -> Floats:
        """Of 0, 1, 2 and more photoelectrons."""
        circle = np.exp(-2j * np.pi / _ORDERS * np.arange(_ORDERS // 2 + 1))
        return np.fft.irfft(self.transform(mu * (circle - 1)))


class PedestalShape(NamedTuple):
    """A core with a sine on it, and a share of wider noise. Lengths are in the core's width.

    The defaults are a gaussian. A baseline that wanders flattens the top as a weak sine does.
    """

    tail_share: float = 0.0
    tail_excess: float = 2.5  # The noise that these events have on top of the core's.
    tail_offset: float = 0.0
    tail_weight: float = 0.0  # 0 if that noise is gaussian, 1 if it falls off exponentially
    flatness: float = 0.0  # The sine's variance share, squared so that it has a slope at zero.

    @property
    def gaussian_part(self) -> float:
        """The width of the core without the sine."""
        return math.sqrt(1 - math.sqrt(self.flatness))

    @property
    def breadth(self) -> float:
        """About the width of the bulk, which a tail widens only if it holds many of the events."""
        return math.hypot(1, self.tail_share * self.tail_excess)

    @property
    def sine_amplitude(self) -> float:
        return math.sqrt(2 * math.sqrt(self.flatness))

    def transform(self, k: Floats) -> Complexes:
        """For a core of unit width at zero."""
        return np.asarray(self._core(k) * (1 + self.tail_share * (np.exp(-self._tail(k)[0]) - 1)))

    def transforms(self, k: Floats) -> tuple[Complexes, Complexes, list[Complexes]]:
        """The transform, its derivative by ln(width), and by each field."""
        step = 1e-7
        core, (exponent, slope, by_weight) = self._core(k), self._tail(k)
        tail = np.exp(-exponent)
        mixture, wide = 1 + self.tail_share * (tail - 1), -self.tail_share * core * tail
        by_excess, by_offset = wide * slope * (self.tail_excess * k * k), wide * slope * (1j * k)
        flatter = self._replace(flatness=self.flatness + step)._core(k)
        by_width = (self._core(k * (1 + step)) - core) / step * mixture
        by_width += self.tail_excess * by_excess + self.tail_offset * by_offset
        by_tail = [core * (tail - 1), by_excess, by_offset, wide * by_weight]
        return core * mixture, by_width, [*by_tail, (flatter - core) / step * mixture]

    def _core(self, k: Floats) -> Complexes:
        return np.asarray(
            np.exp(-0.5 * (self.gaussian_part * k) ** 2) * j0(self.sine_amplitude * k)
        )

    def _tail(self, k: Floats) -> Complexes:
        """Minus the log of the tail's transform, and its slopes by a gaussian's and by the weight.

        The tail is a gaussian whose variance and offset have a gamma distribution.
        """
        gaussian = np.asarray(k * (0.5 * self.tail_excess**2 * k + 1j * self.tail_offset), complex)
        weight = self.tail_weight + _SERIES_BELOW
        slope = 1 / (1 + weight * gaussian)
        exponent = -np.log(slope) / weight
        return np.array([exponent, slope, (gaussian * slope - exponent) / weight])


STEADY, GAUSSIAN = Flashes(), PedestalShape()


class Flaws(NamedTuple):
    flashes: Flashes = STEADY
    pedestal: PedestalShape = GAUSSIAN


NO_FLAWS = Flaws()
