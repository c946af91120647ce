"""The scope's calibrations of its own inputs, each of which can move their baselines."""

import math

import numpy as np

from pmtbench.simulator.quirks import Quirks
from pmtbench.simulator.scope_settings import CHANNELS
from pmtbench.simulator.timeline import Timeline


class SelfCalibration:
    def __init__(
        self, quirks: Quirks, timeline: Timeline, rng: np.random.Generator, time: float
    ) -> None:
        self.baselines = dict.fromkeys(CHANNELS, 0.0)  # In volts, added to each input.
        self.automatic = True
        self._quirks, self._timeline, self._rng = quirks, timeline, rng
        self._last_at = time

    def set_automatic(self, automatic: bool, time: float) -> None:
        if automatic and not self.automatic:
            self._last_at = time
        self.automatic = automatic

    def next_due(self, until: float, most: int) -> float:
        """When the scope next calibrates unasked, of the last `most` times before `until`."""
        interval = self._quirks.auto_calibration_interval
        if not self.automatic or interval is None:
            return math.inf
        passed = math.floor((until - self._last_at) / interval)
        return self._last_at + max(passed - most + 1, 1) * interval

    def run_unasked(self, time: float) -> None:
        self._last_at = time
        self._timeline.note("auto_calibration", time)
        for channel, volts in self.baselines.items():
            # Back towards zero, so that a year of them does not walk off the screen.
            sign = -np.sign(volts) if volts else self._rng.choice((-1, 1))
            self.baselines[channel] += float(sign) * self._quirks.auto_calibration_step

    def run(self, time: float) -> None:
        self._last_at = time
        self._timeline.note("calibration", time)
        for channel in self.baselines:
            self.baselines[channel] = self._rng.normal(0.0, self._quirks.calibration_residue)

    def step(self, volts: float) -> None:
        for channel in self.baselines:
            self.baselines[channel] += volts
