"""Photomultiplier tubes and the LED that lights them. Charges are in nVs, times in seconds."""

import math
import random
from dataclasses import dataclass, field, replace

import numpy as np
from numpy.typing import NDArray

from pmtbench.calib import nature
from pmtbench.calib.nature.bench import UnsteadyLight
from pmtbench.calib.nature.catalogue import TUBES, tube_of
from pmtbench.calib.spectrum import Floats
from pmtbench.simulator.pulse_shape import PulseShape

DAY = 86_400.0
TRANSIT = 52e-9  # From the LED's edge to the foot of the tube's pulse, cables included.
SHORTEST_AFTERPULSE_DELAY, LONGEST_AFTERPULSE_DELAY = 0.45e-6, 10e-6
ROOM_CELSIUS = 20.0
USUAL_FLASH = 20e-9  # The width of pulse for which `led_light` is stated.
_GAIN_PER_KELVIN = -0.001
_ION_ELECTRONS = (2, 15)  # The fewest and most, in an afterpulse that has several.
_TICK = 10.0  # Seconds: see `_in_ticks`.


@dataclass(frozen=True, kw_only=True)
class Led(UnsteadyLight):
    """Light follows the electrical pulse with a short decay, and a little of it with a long one."""

    decay: float = 2e-9
    glow: float = 0.01
    glow_decay: float = 100e-9


@dataclass(frozen=True)
class Afterpulses:
    """Ions that drift back to the cathode."""

    probability: float  # For each photoelectron.
    peaks: tuple[tuple[float, float, float], ...]  # Share, delay and sigma. The rest is flat.
    multiple: float = 0.1  # The share that free several electrons.

    @property
    def charge_ratio(self) -> float:
        """Their charge over that of the pulses that they follow."""
        return self.probability * (1 + self.multiple * (sum(_ION_ELECTRONS) / 2 - 1))

    def draw_electrons(self, rng: np.random.Generator, count: int) -> NDArray[np.int64]:
        several = rng.integers(*_ION_ELECTRONS, size=count, endpoint=True)
        return np.where(rng.random(count) < self.multiple, several, 1)

    def draw_delays(self, rng: np.random.Generator, count: int) -> Floats:
        """Those that a peak would put beyond the limits join the flat part."""
        shares, delays, sigmas = np.array([*self.peaks, (1.0, 0.0, 0.0)]).T
        peak = np.searchsorted(np.cumsum(shares), rng.random(count))
        drawn = delays[peak] + sigmas[peak] * rng.standard_normal(count)
        flat = rng.uniform(SHORTEST_AFTERPULSE_DELAY, LONGEST_AFTERPULSE_DELAY, count)
        is_within = (drawn > SHORTEST_AFTERPULSE_DELAY) & (drawn < LONGEST_AFTERPULSE_DELAY)
        return np.where(is_within, drawn, flat)


@dataclass(frozen=True, kw_only=True)
class TubeModel:
    """A tube at its nominal voltage, read through a 100 ns gate, and where it is plugged in."""

    serial: str
    scope_channel: int
    supply_channel: int
    nominal_voltage: float
    exponent: float  # b in G ~ V^b.
    response: nature.TrueResponse
    pedestal: float
    pedestal_width: float
    pedestal_wander: float = 0.02  # In pedestal widths.
    light_share: float = 1.0  # Its light over the reference tube's.
    shape: PulseShape = field(default_factory=PulseShape)
    jitter: float = 1.2e-9  # The sigma of the transit time.
    prepulses: float = 0.0  # Shares of the photoelectrons.
    late_pulses: float = 0.0
    afterpulses: Afterpulses
    dark_rate_hz: float  # Of any size, and before their own afterpulses and bursts.
    bursts: float = 0.0  # The chance that a dark pulse is followed by another.
    stray_share: float = 1e-4  # Of sweeps, with a pulse of either sign from outside.
    pickup_volts: float = 0.0
    sine_volts: float = 0.0
    sine_hz: float = 3e6

    @property
    def gain(self) -> float:
        return self.response.gain

    def with_afterpulses(self, probability: float) -> "TubeModel":
        return replace(self, afterpulses=replace(self.afterpulses, probability=probability))


# The published responses were measured through a gate, so they already hold what late pulses do.
R1408 = TubeModel(
    serial="SIM-R1408",
    scope_channel=1,
    supply_channel=0,
    nominal_voltage=1500.0,
    exponent=8.0,
    response=TUBES["R1408"],
    pedestal=nature.R1408.pedestal,
    pedestal_width=nature.R1408.pedestal_width,
    shape=PulseShape(peak_time=10e-9, skew=0.45),
    jitter=1.6e-9,
    afterpulses=Afterpulses(0.0104, ((0.21, 1.2e-6, 0.5e-6), (0.70, 5.1e-6, 0.9e-6))),
    dark_rate_hz=2000.0,
)
R7081 = TubeModel(
    serial="SIM-R7081",
    scope_channel=3,
    supply_channel=1,
    nominal_voltage=1400.0,
    exponent=7.6,
    response=TUBES["R7081"],
    pedestal=nature.R7081.pedestal,
    pedestal_width=nature.R7081.pedestal_width,
    light_share=0.9,
    afterpulses=Afterpulses(
        0.06, ((0.05, 0.6e-6, 0.05e-6), (0.25, 2e-6, 0.5e-6), (0.70, 7.6e-6, 1e-6))
    ),
    dark_rate_hz=2500.0,
)
SPARE = replace(
    R1408,
    serial="SIM-SPARE",
    scope_channel=4,
    supply_channel=2,
    nominal_voltage=1450.0,
    exponent=8.3,
    response=tube_of({"lambda": 9.5, "theta": 6.0, "alpha": 23.0, "w": 0.3}),
    light_share=1.1,
)
CASCADE = replace(
    SPARE,
    serial="SIM-CASCADE",
    response=TUBES["cascade"],
    shape=PulseShape(),
    prepulses=0.003,
    late_pulses=0.035,
    afterpulses=Afterpulses(0.04, ((0.4, 1.7e-6, 0.3e-6), (0.55, 6.5e-6, 0.8e-6))),
    dark_rate_hz=4000.0,
)


@dataclass
class Trend:
    """A factor that changes by a steady fraction a day. Times are POSIX seconds."""

    factor: float = 1.0
    per_day: float = 0.0
    since: float = 0.0

    def at(self, time: float) -> float:
        return self.factor * math.pow(1 + self.per_day, _in_ticks(time - self.since) / DAY)

    def change(self, time: float, factor: float | None, per_day: float | None) -> None:
        self.factor = self.at(time) if factor is None else factor
        self.per_day = self.per_day if per_day is None else per_day
        self.since = time


class AgeingTube:
    """A tube's state over time. Times are POSIX seconds."""

    _WANDER_PERIOD = 3.1 * 3600  # No divisor of a day, so that each night begins in another phase.

    def __init__(self, model: TubeModel, seed: int) -> None:
        self.model = model
        self.trend = Trend()
        self.night_scatter = 0.0
        self.pedestal_shift = 0.0
        self.dead = False
        self.celsius = ROOM_CELSIUS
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
        amplification *= warmth_factor(self.celsius)
        return amplification * self.trend.at(time) * math.exp(self.night_scatter * luck)

    def pedestal(self, time: float) -> float:
        phase = math.tau * _in_ticks(time) / self._WANDER_PERIOD + self.model.scope_channel
        wander = self.model.pedestal_wander * self.model.pedestal_width * math.sin(phase)
        return self.model.pedestal + self.pedestal_shift + wander


def _in_ticks(seconds: float) -> float:
    """Slow changes come in small steps, between which the scope can draw events in one go."""
    return round(seconds / _TICK) * _TICK


def warmth_factor(celsius: float) -> float:
    """What a tube's gain is multiplied by at this temperature."""
    return 1 + _GAIN_PER_KELVIN * (celsius - ROOM_CELSIUS)


def led_light(volts: float, seconds: float) -> float:
    """Photoelectrons in the reference tube from a new LED held at `volts` for `seconds`."""
    return 1.93 * math.pow(max(volts - 2.0, 0.0), 1.75) * seconds / USUAL_FLASH
