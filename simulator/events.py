"""The pulses that a scope input carries in a number of sweeps, drawn one by one.

The scope's parameters and its waveforms are both worked out from these.
"""

import math
from dataclasses import dataclass, replace
from functools import lru_cache
from typing import NamedTuple, Self, TypeAlias

import numpy as np
from numpy.typing import NDArray
from scipy.special import ndtri

from pmtbench.calib.nature.bench import UnsteadyLight, sums
from pmtbench.calib.spectrum import Floats
from pmtbench.simulator.signals import NANO, Signal
from pmtbench.simulator.tubes import (
    LONGEST_AFTERPULSE_DELAY,
    SHORTEST_AFTERPULSE_DELAY,
    TRANSIT,
    Led,
    TubeModel,
)

Indices: TypeAlias = NDArray[np.intp]

# Light beyond both of these is drawn as fewer, larger pulses of the same mean and variance.
_MOST_PULSES_A_SWEEP, _MOST_PULSES = 50, 2_000_000
_STRAY_GAINS = (-3.0, 12.0)  # The range of a stray pulse's charge, in gains.
# A prepulse is light that strikes the first dynode, so it comes early and lacks that stage's gain.
_PREPULSE_LEAD, _PREPULSE_SIZE = 32e-9, 1 / 20
# Half of the late pulses are delayed evenly over a range, and half by a mean and sigma.
_LATE_SHOULDER, _LATE_PEAK = (25e-9, 65e-9), (71e-9, 3e-9)
_BURST_GAP = 2e-6  # The mean time between the dark pulses of a burst.
_TABLE_SIZE = 2**16  # Of a table of outcomes, so that 16 random bits pick one.
_NORMAL = ndtri((np.arange(_TABLE_SIZE) + 0.5) / _TABLE_SIZE)  # The table of a standard normal.
_STEADY = UnsteadyLight()


class TruePulses(NamedTuple):
    sweeps: Indices  # Which sweep each belongs to.
    times: Floats  # Of their feet, in seconds after the trigger.
    charges: Floats  # In nVs, positive for a photoelectron.


_NO_PULSES = TruePulses(np.empty(0, np.intp), np.empty(0), np.empty(0))


@dataclass(frozen=True)
class Events:
    signal: Signal
    pulses: TruePulses
    wander: Floats  # Each sweep's baseline, in standard deviations.
    sine_phases: Floats

    @classmethod
    def draw(
        cls, signal: Signal, count: int, window: tuple[float, float], rng: np.random.Generator
    ) -> Self:
        """`count` sweeps that span `window`, in seconds after the trigger."""
        pulses = _NO_PULSES
        if signal.tube:
            pulses = _Source(signal, signal.tube, count, rng).draw(window)
        phases = math.tau * rng.random(count) if signal.sine_volts else np.zeros(count)
        return cls(signal, pulses, _NORMAL.take(_table_places(rng, count)), phases)

    def __len__(self) -> int:
        return self.wander.size

    def select(self, sweeps: Indices) -> Self:
        """Only these sweeps, numbered afresh, with their pulses in order of sweep."""
        numbers = np.full(len(self), -1)
        numbers[sweeps] = np.arange(sweeps.size)
        owners = numbers[self.pulses.sweeps]
        kept = np.flatnonzero(owners >= 0)
        kept = kept[np.argsort(owners[kept], kind="stable")]
        pulses = TruePulses(owners[kept], self.pulses.times[kept], self.pulses.charges[kept])
        return replace(
            self, pulses=pulses, wander=self.wander[sweeps], sine_phases=self.sine_phases[sweeps]
        )

    def pulse_areas(self, gate: tuple[float, float]) -> Floats:
        """What the tube's pulses add to each sweep's gate, in V s."""
        sweeps, times, charges = self.pulses
        inside = self.signal.shape.share_within(gate, times)
        inside *= charges
        return np.asarray(-NANO * np.bincount(sweeps, inside, len(self)))


@dataclass(frozen=True)
class _Source:
    """Draws one tube's pulses."""

    signal: Signal
    tube: TubeModel
    count: int
    rng: np.random.Generator

    def draw(self, window: tuple[float, float]) -> TruePulses:
        signal, (start, end) = self.signal, window
        start -= self.tube.shape.duration
        # Dark pulses from well before the sweep leave afterpulses within it.
        dark = self._steady(self.tube.dark_rate_hz, start - LONGEST_AFTERPULSE_DELAY, end)
        parts = [dark, *self._bursts(dark)]
        if signal.steady_light:
            parts.append(self._steady(signal.steady_light, start, end))
        parts += [self._afterpulses(part) for part in parts if part.sweeps.size]
        if signal.mu:
            parts.append(flashes := self._flashes())
            if end > signal.flash_start + SHORTEST_AFTERPULSE_DELAY:
                parts.append(self._afterpulses(flashes))
        for part in parts:
            np.multiply(part.charges, signal.gain_scale, out=part.charges)
        return TruePulses(*map(np.concatenate, zip(*parts, self._strays(), strict=True)))

    def _photoelectrons(self, mean: float, light: UnsteadyLight) -> tuple[Indices, Floats]:
        """The sweep and the charge of each."""
        rng, response = self.rng, self.tube.response
        most = max(_MOST_PULSES_A_SWEEP, _MOST_PULSES // self.count)
        if mean > most:
            each = np.repeat(light.photoelectrons(rng, mean, self.count) / most, most)
            variance = response.gain * (response.weighted_gain - response.gain)
            charges = rng.normal(each * response.gain, np.sqrt(each * variance))
            return np.repeat(np.arange(self.count), most), charges
        if light.light_spread or light.missed_flashes:
            sweeps = np.repeat(np.arange(self.count), light.photoelectrons(rng, mean, self.count))
        else:
            # A Poisson total dealt out at random leaves each sweep a Poisson number of its own.
            sweeps = rng.integers(self.count, size=rng.poisson(mean * self.count))
        return sweeps, response.draw(rng, sweeps.size)

    def _steady(self, rate_hz: float, start: float, end: float) -> TruePulses:
        sweeps, charges = self._photoelectrons(rate_hz * (end - start), _STEADY)
        return TruePulses(sweeps, self.rng.uniform(start, end, sweeps.size), charges)

    def _flashes(self) -> TruePulses:
        signal = self.signal
        sweeps, charges = self._photoelectrons(signal.mu, signal.led)
        arrivals = _arrivals(self.tube, signal.led, signal.flash_start, signal.flash_duration)
        places = _table_places(self.rng, sweeps.size)
        if self.tube.prepulses:
            charges[places < round(self.tube.prepulses * _TABLE_SIZE)] *= _PREPULSE_SIZE
        return TruePulses(sweeps, arrivals.take(places), charges)

    def _bursts(self, pulses: TruePulses) -> list[TruePulses]:
        """The pulses that follow dark ones, then those that follow these, until none is left."""
        generations = []
        while self.tube.bursts and pulses.sweeps.size:
            followed = np.flatnonzero(self.rng.random(pulses.sweeps.size) < self.tube.bursts)
            times = pulses.times[followed] + self.rng.exponential(_BURST_GAP, followed.size)
            charges = self.tube.response.draw(self.rng, followed.size)
            generations.append(pulses := TruePulses(pulses.sweeps[followed], times, charges))
        return generations

    def _afterpulses(self, pulses: TruePulses) -> TruePulses:
        rng, ions, size = self.rng, self.tube.afterpulses, pulses.sweeps.size
        if not (count := rng.binomial(size, ions.probability)):
            return _NO_PULSES
        parents = rng.integers(size, size=count)
        electrons = ions.draw_electrons(rng, count)
        charges = sums(self.tube.response.draw(rng, int(electrons.sum())), electrons)
        times = pulses.times[parents] + ions.draw_delays(rng, count)
        return TruePulses(pulses.sweeps[parents], times, charges)

    def _strays(self) -> TruePulses:
        """Interference, whose size owes nothing to the tube's voltage."""
        if not (count := self.rng.binomial(self.count, self.tube.stray_share)):
            return _NO_PULSES
        charges = self.rng.uniform(*_STRAY_GAINS, count) * self.tube.gain
        return TruePulses(
            self.rng.integers(self.count, size=count), np.full(count, TRANSIT), charges
        )


def _table_places(rng: np.random.Generator, count: int) -> NDArray[np.uint16]:
    """Places in a table of outcomes, which is many times quicker than drawing each afresh."""
    return rng.bit_generator.random_raw(count // 4 + 1).view(np.uint16)[:count]


@lru_cache(maxsize=32)
def _arrivals(tube: TubeModel, led: Led, start: float, duration: float) -> Floats:
    """A table of the arrival times of a flash's photoelectrons.

    It begins with the prepulses, then the late pulses, and ends with the LED's afterglow.
    """
    rng = np.random.default_rng(0)
    times = rng.normal(start + TRANSIT, tube.jitter, _TABLE_SIZE)
    times += rng.uniform(0, duration, _TABLE_SIZE) + rng.exponential(led.decay, _TABLE_SIZE)
    early, late, glowing = (
        round(s * _TABLE_SIZE) for s in (tube.prepulses, tube.late_pulses, led.glow)
    )
    times[:early] -= _PREPULSE_LEAD
    shoulder, peak = rng.uniform(*_LATE_SHOULDER, late // 2), rng.normal(*_LATE_PEAK, late // 2)
    times[early:][: late // 2 * 2] += np.concatenate([shoulder, peak])
    times[_TABLE_SIZE - glowing :] += rng.exponential(led.glow_decay, glowing)
    return times
