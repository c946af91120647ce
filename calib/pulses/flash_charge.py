"""How much light a flash has."""

import math

import numpy as np

from pmtbench.calib.pulses.counts import RunningMean, Uncertain
from pmtbench.calib.pulses.dark import DarkLevel
from pmtbench.calib.pulses.finder import Pulses
from pmtbench.calib.waveforms import Gate, Waveforms

_BASELINE_NS = 200  # Before the gate. Longer averages more noise, but follows a wander less well.
_MOST_CLIPPED = 0.05  # The few brightest flashes lose little of the mean.


class FlashTally:
    """The area in a gate and, if it is given the pulses, how many gates hold one."""

    def __init__(self, polarity: int, gate: Gate) -> None:
        self._polarity, self._gate = polarity, gate
        self._areas = RunningMean()
        self._clipped = self._lit = 0
        self._lit_area = 0.0

    def add(self, block: Waveforms, pulses: Pulses | None = None) -> None:
        first, last = (max(math.ceil((x - block.start_ns) / block.step), 0) for x in self._gate)
        before = block.samples[:, max(first - round(_BASELINE_NS / block.step), 0) : first]
        levels = before.mean(axis=1) if before.size else np.median(block.samples, axis=1)
        gated = block.samples[:, first:last]
        areas = gated.sum(axis=1, dtype=float) - gated.shape[1] * levels
        areas *= block.step * self._polarity * (block.volts_per_step or 1)
        self._areas.add(areas)
        if block.limits:
            low, high = block.limits
            self._clipped += int(((gated <= low) | (gated >= high)).any(axis=1).sum())
        if pulses is not None:
            lit = np.unique(pulses.event[pulses.between(*self._gate)])
            self._lit += lit.size
            self._lit_area += float(areas[lit].sum())

    @property
    def area(self) -> Uncertain:
        return self._areas.mean()

    @property
    def doubts(self) -> list[str]:
        if (share := self._clipped / self._areas.count) > _MOST_CLIPPED:
            return [f"{share:.0%} of the flashes are clipped, so their light is undercounted"]
        return []

    def area_per_pulse(self, dark: DarkLevel) -> Uncertain | None:
        """The area that comes with each pulse above the threshold: gain over efficiency.

        It rests on the gates that stay empty, so it is None in bright light, as in none.
        """
        events, area = self._areas.count, self.area
        if (share := self._lit / events) == 1:
            return None
        mu = -math.log(1 - share) - dark.expected_in(self._gate[1] - self._gate[0])[0].value
        if mu <= 0 or area.value <= 0:
            return None
        mu_error = math.sqrt(share / (1 - share) / events) / mu
        # A gate that holds a pulse adds to both, so much of the two errors cancels.
        covariance = (self._lit_area / events - area.value * share) / events
        shared = covariance / (area.value * (1 - share) * mu)
        variance = max(area.relative_error**2 + mu_error**2 - 2 * shared, 0)
        return Uncertain(area.value / mu, area.value / mu * math.sqrt(variance))
