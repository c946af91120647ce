"""The charge that a flash adds to each tube's gate, measured without a fit."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from pmtbench.calib.spectrum import Spectrum
from pmtbench.service.acquisition.counts.counter import Flash
from pmtbench.service.acquisition.counts.estimates import mean_with_error
from pmtbench.service.acquisition.equipment.input_range import MOST_RANGE_FITS
from pmtbench.service.checkup.trial import Trial
from pmtbench.service.config.tube import TubeConfig

_FLASH_EVENTS, _DARK_EVENTS = 4000, 1000  # They give the mean charge to about 3 %.
_START_AND_STOP_S = 2  # Left out of the trigger rate: a long run would not feel this overhead.
_WIDENING = 4  # Room for the light of a source that cannot be dimmed.
_SIGNIFICANCE = 6  # Standard errors, which noise never reaches.


@dataclass(frozen=True)
class AddedCharge:
    """The mean charge that the light adds, in nVs, and what else the same count has shown."""

    charge: float
    error: float
    mu: float
    triggers_per_s: float
    pedestal_width: float

    @property
    def is_seen(self) -> bool:
        return self.charge > _SIGNIFICANCE * self.error

    def ratio_to(self, other: "AddedCharge") -> tuple[float, float]:
        """With its error."""
        ratio = self.charge / other.charge
        return ratio, math.hypot(self.error, ratio * other.error) / other.charge


def measure_signals(
    trial: Trial, readout: str, tubes: Sequence[TubeConfig], flash: Flash
) -> dict[int, AddedCharge]:
    """By channel. The readout's latest run is then the one with light."""
    shortest_s = _FLASH_EVENTS / trial.bench.generator.rate_hz
    for _ in range(MOST_RANGE_FITS):
        pedestals = trial.look_at(readout, tubes)
        axes = {channel: pedestal.probe_axis(_WIDENING) for channel, pedestal in pedestals.items()}
        blanks = trial.count(readout, axes, _DARK_EVENTS)
        started = trial.clock.monotonic()
        lits = trial.count(readout, axes, _FLASH_EVENTS, flash)
        counting_s = trial.clock.monotonic() - started - _START_AND_STOP_S
        rate = _FLASH_EVENTS / max(counting_s, shortest_s)
        if not trial.needs_other_ranges(readout):
            break
    signals = {}
    for channel, pedestal in pedestals.items():
        (lit, lit_error), (blank, blank_error) = _mean(lits[channel]), _mean(blanks[channel])
        mu, error = pedestal.light_in(lits[channel]).mu, math.hypot(lit_error, blank_error)
        signals[channel] = AddedCharge(lit - blank, error, mu, rate, pedestal.width)
    return signals


def _mean(spectrum: Spectrum) -> tuple[float, float]:
    """With its error. Events outside the axis count as lying on its edge."""
    charges = np.concatenate([spectrum.edges[:1], spectrum.centres, spectrum.edges[-1:]])
    weights = np.concatenate([[spectrum.underflow], spectrum.counts, [spectrum.overflow]])
    return mean_with_error(charges, weights)
