"""What the scope was last told, and how far its run has come."""

from dataclasses import dataclass, field

import numpy as np

from pmtbench.calib.spectrum import Spectrum
from pmtbench.drivers.settings import ANY, Setting
from pmtbench.drivers.wavepro_setup import Axis, ScopeSetup

STOPPED = Setting("trigger.mode", "Acquisition.TriggerMode", "Stopped")
RUNNING = Setting("trigger.mode", "Acquisition.TriggerMode", "Normal")
_SAMPLE_RATE = Setting("samples_per_s", "Acquisition.Horizontal.SamplingRate", 0.0, ANY)


@dataclass
class Fill:
    """One channel's share of a run. A scope that holds too few entries is emptied on the way."""

    axis: Axis
    wanted: int
    capacity: int
    on_scope: int = 0
    emptied: Spectrum | None = None

    @property
    def entries(self) -> int:
        return self.on_scope + (round(self.emptied.events) if self.emptied else 0)

    @property
    def blocked(self) -> bool:
        return self.on_scope >= self.capacity and self.entries < self.wanted

    def is_short_of(self, segments: int) -> bool:
        """Whether a batch has arrived with far fewer areas than triggers."""
        return 0 < self.on_scope <= min(segments, self.capacity) / 2

    def plus(self, on_scope: Spectrum) -> Spectrum:
        if self.emptied is None:
            return on_scope
        return Spectrum(
            on_scope.edges,
            self.emptied.counts + on_scope.counts,
            unit=on_scope.unit,
            underflow=self.emptied.underflow + on_scope.underflow,
            overflow=self.emptied.overflow + on_scope.overflow,
        )

    def so_far(self) -> Spectrum:
        """The spectrum while the scope's histogram is empty, and may have no axis to read."""
        edges = np.linspace(self.axis.low, self.axis.high, self.axis.bins + 1)
        return self.emptied or Spectrum(edges, np.zeros(self.axis.bins), unit="nVs")


@dataclass
class ScopeState:
    setup: ScopeSetup
    common: list[Setting]
    channels: dict[int, list[Setting]]
    run: list[Setting] = field(default_factory=list)
    fills: dict[int, Fill] = field(default_factory=dict)
    mode: Setting = STOPPED

    @property
    def in_use(self) -> list[int]:
        return list(self.fills or self.channels)

    @property
    def slots_in_use(self) -> list[int]:
        return [self.slot(channel) for channel in self.in_use]

    @property
    def segments(self) -> int:
        return int(self.taken("segments", default=1))

    def slot(self, channel: int) -> int:
        """The number of the parameter and the math function that serve `channel`."""
        return list(self.channels).index(channel) + 1

    def taken(self, name: str, default: float = 0) -> float:
        """A number among the run's settings, as the scope took it."""
        return next((float(each.value) for each in self.run if each.name == name), default)

    def expected(self) -> list[Setting]:
        inputs = [setting for channel in self.in_use for setting in self.channels[channel]]
        return [self.mode, *self.common, *inputs, *self.run, _SAMPLE_RATE]
