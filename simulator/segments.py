"""Triggers that the scope has taken, with the settings and signals of that moment."""

from dataclasses import dataclass, field

import numpy as np

from pmtbench.simulator.events import Events
from pmtbench.simulator.signals import InputSetting, Signal


@dataclass(frozen=True)
class Sweep:
    """How the scope is set to take each segment."""

    inputs: dict[str, InputSetting]
    start: float  # Seconds after the trigger.
    interval: float
    points: int
    segments: int  # In a batch.
    seconds_per_division: float


@dataclass(frozen=True)
class Segments:
    """Triggers that were taken under the same conditions."""

    count: int
    drawn: int  # How many of them are drawn: all, unless they are too many.
    signals: dict[str, Signal]
    sweep: Sweep
    time: float
    rng: np.random.Generator
    _events: dict[str, Events] = field(default_factory=dict)

    def events(self, channel: str) -> Events:
        """Drawn when first needed and then kept, so that all who ask see the same."""
        if channel not in self._events:
            sweep = self.sweep
            window = sweep.start - sweep.interval, sweep.start + sweep.points * sweep.interval
            self._events[channel] = Events.draw(self.signals[channel], self.drawn, window, self.rng)
        return self._events[channel]
