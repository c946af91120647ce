"""Photomultiplier tubes and the LED that lights them. Charges are in nVs.

The sampling here shares no code with the fit models, so that each checks the other.
"""

import math
import random
from dataclasses import dataclass, replace
from statistics import NormalDist

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]

DAY = 86_400.0
_MOST_DRAWN_SINGLY = 50.0  # Photoelectrons an event; brighter flashes are drawn as a gaussian.


@dataclass(frozen=True)
class PolyaPeak:
    rate: float
    theta: float

    def moments(self) -> tuple[float, float]:
        return 1 / self.rate, (1 + 1 / (1 + self.theta)) / self.rate**2

    def draw(self, rng: np.random.Generator, count: int) -> Floats:
        return rng.gamma(1 + self.theta, 1 / (self.rate * (1 + self.theta)), count)


@dataclass(frozen=True)
class CutGaussianPeak:
    centre: float
    width: float

    def moments(self) -> tuple[float, float]:
        cut = self.centre / self.width
        mean = self.centre + self.width * NormalDist().pdf(cut) / NormalDist().cdf(cut)
        return mean, self.width**2 + self.centre * mean

    def draw(self, rng: np.random.Generator, count: int) -> Floats:
        charges = rng.normal(self.centre, self.width, count)
        while (negative := np.flatnonzero(charges < 0)).size:
            charges[negative] = rng.normal(self.centre, self.width, negative.size)
        return charges


@dataclass(frozen=True, kw_only=True)
class TubeModel:
    """A tube at its nominal voltage, read through a 100 ns gate, and where it is plugged in."""

    serial: str
    scope_channel: int
    supply_channel: int
    nominal_voltage: float
    exponent: float
    pedestal: float
    pedestal_width: float
    peak: PolyaPeak | CutGaussianPeak
    exponential_share: float
    exponential_rate: float
    light_share: float = 1.0
    stray_share: float = 1e-4
    pedestal_wander: float = 0.02  # In pedestal widths.

    @property
    def gain(self) -> float:
        share = self.exponential_share
        return share / self.exponential_rate + (1 - share) * self.peak.moments()[0]

    def draw_flashes(self, rng: np.random.Generator, mu: float, events: int) -> Floats:
        """The summed charge of a Poisson number of photoelectrons, for each event."""
        share = self.exponential_share
        if mu > _MOST_DRAWN_SINGLY:
            square = 2 * share / self.exponential_rate**2 + (1 - share) * self.peak.moments()[1]
            return rng.normal(mu * self.gain, math.sqrt(mu * square), events)
        # A Poisson total dealt out at random leaves each event a Poisson number of its own.
        weak = rng.exponential(1 / self.exponential_rate, rng.poisson(mu * events * share))
        full = self.peak.draw(rng, rng.poisson(mu * events * (1 - share)))
        charges = np.concatenate([weak, full])
        owners = rng.integers(events, size=charges.size)
        return np.bincount(owners, charges, minlength=events).astype(np.float64)


R1408 = TubeModel(
    serial="SIM-R1408",
    scope_channel=1,
    supply_channel=0,
    nominal_voltage=1500.0,
    exponent=8.0,
    pedestal=0.02199,
    pedestal_width=0.00562,
    peak=PolyaPeak(rate=7.79, theta=5.1),
    exponential_share=0.41,
    exponential_rate=23.0,
)
R7081 = TubeModel(
    serial="SIM-R7081",
    scope_channel=3,
    supply_channel=1,
    nominal_voltage=1400.0,
    exponent=7.6,
    pedestal=0.001,
    pedestal_width=0.0028,
    peak=CutGaussianPeak(centre=0.0292, width=0.0078),
    exponential_share=0.19,
    exponential_rate=65.0,
    light_share=0.9,
)
SPARE = replace(
    R1408,
    serial="SIM-SPARE",
    scope_channel=4,
    supply_channel=2,
    nominal_voltage=1450.0,
    exponent=8.3,
    peak=PolyaPeak(rate=9.5, theta=6.0),
    exponential_share=0.3,
    light_share=1.1,
)


@dataclass
class Trend:
    """A factor that changes by a steady fraction a day. Times are POSIX seconds."""

    factor: float = 1.0
    per_day: float = 0.0
    since: float = 0.0

    def at(self, time: float) -> float:
        return self.factor * math.pow(1 + self.per_day, (time - self.since) / DAY)

    def change(self, time: float, factor: float | None, per_day: float | None) -> None:
        self.factor = self.at(time) if factor is None else factor
        self.per_day = self.per_day if per_day is None else per_day
        self.since = time


class Tube:
    """A tube's state over time. Times are POSIX seconds."""

    _WANDER_PERIOD = 3.1 * 3600

    def __init__(self, model: TubeModel, seed: int) -> None:
        self.model = model
        self.trend = Trend()
        self.night_scatter = 0.0
        self.pedestal_shift = 0.0
        self.dead = False
        self.manual_voltage = model.nominal_voltage
        self._seed = seed

    def gain_scale(self, time: float, voltage: float) -> float:
        """The gain as a multiple of the model's."""
        if self.dead:
            return 0.0
        # A night runs from noon to noon, and its draw does not depend on who asked before.
        night = math.floor(time / DAY - 0.5)
        luck = random.Random(f"{self._seed} {self.model.serial} {night}").gauss()
        amplification = math.pow(voltage / self.model.nominal_voltage, self.model.exponent)
        return amplification * self.trend.at(time) * math.exp(self.night_scatter * luck)

    def pedestal(self, time: float) -> float:
        phase = math.tau * time / self._WANDER_PERIOD + self.model.scope_channel
        wander = self.model.pedestal_wander * self.model.pedestal_width * math.sin(phase)
        return self.model.pedestal + self.pedestal_shift + wander


def led_light(volts: float, seconds: float) -> float:
    """Photoelectrons in the reference tube from a new LED held at `volts` for `seconds`."""
    return 1.93 * math.pow(max(volts - 2.0, 0.0), 1.75) * seconds / 20e-9
