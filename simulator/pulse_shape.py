"""The pulse of one photoelectron as it reaches the scope. Times are in seconds."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from pmtbench.calib.spectrum import Floats

_STEP = 0.05e-9  # Of the pulse's table: one sample at the scope's fastest rate.
_TAIL_SIGMAS = 3.3  # The pulse is cut where 0.05 % of its area is left.
_DECAYS = 6  # Ringing and sag are followed until 0.25 % is left.


@dataclass(frozen=True, kw_only=True)
class PulseShape:
    """A log-normal pulse, and what a bad cable or base adds. Sizes are shares of its height."""

    peak_time: float = 8e-9  # After its foot.
    skew: float = 0.5
    echo: float = 0.0
    echo_delay: float = 250e-9
    undershoot: float = 0.0  # A lobe of the other sign, straight after the pulse.
    ringing: float = 0.0
    ringing_period: float = 25e-9
    ringing_decay: float = 60e-9
    sag_time: float | None = None  # Of AC coupling, which gives the whole charge back.

    @property
    def rise(self) -> float:
        """From 10 to 90 % of the height. Like `fall` and `width`, of the undisturbed pulse."""
        return self._crossings(0.9)[0] - self._crossings(0.1)[0]

    @property
    def fall(self) -> float:
        return self._crossings(0.1)[1] - self._crossings(0.9)[1]

    @property
    def width(self) -> float:
        """At half height."""
        return self._crossings(0.5)[1] - self._crossings(0.5)[0]

    @cached_property
    def height(self) -> float:
        """In volts, for an area of 1 V s."""
        return float(self._volts.max())

    @property
    def duration(self) -> float:
        return self._volts.size * _STEP

    def volts(self, times: Floats) -> Floats:
        """At these times after its foot, for an area of 1 V s."""
        return np.interp(times, _STEP * np.arange(self._volts.size), self._volts, 0.0, 0.0)

    def share_within(self, gate: tuple[float, float], feet: Floats) -> Floats:
        """How much of the area of pulses that begin at `feet` falls within the gate."""
        steps = ((gate[1] - feet) / _STEP).astype(np.intp)
        shares = self._shares.take(steps, mode="clip")
        length = round((gate[1] - gate[0]) / _STEP)
        early = np.flatnonzero(steps > length)
        shares[early] -= self._shares.take(steps[early] - length, mode="clip")
        return shares

    def _crossings(self, level: float) -> tuple[float, float]:
        """When the pulse rises and falls through this share of its height."""
        factor = math.exp(self.skew * math.sqrt(-2 * math.log(level)))
        return self.peak_time / factor, self.peak_time * factor

    @cached_property
    def _shares(self) -> Floats:
        return np.cumsum(self._volts) * _STEP

    @cached_property
    def _volts(self) -> Floats:
        end = self.peak_time * math.exp(self.skew * (self.skew + _TAIL_SIGMAS))
        after_pulse = self._crossings(0.1)[1]
        extra = max(
            bool(self.echo) * self.echo_delay,
            bool(self.undershoot) * after_pulse,
            bool(self.ringing) * _DECAYS * self.ringing_decay,
        )
        times = np.arange(0, end + extra + _DECAYS * (self.sag_time or 0), _STEP)

        def pulse(delay: float) -> Floats:
            logarithm = np.log(np.maximum(times - delay, _STEP / 100) / self.peak_time)
            return np.exp(-0.5 * (logarithm / self.skew) ** 2) * (times - delay < end)

        main = pulse(0)
        volts = main + self.echo * pulse(self.echo_delay) - self.undershoot * pulse(after_pulse)
        ringing = np.maximum(times - after_pulse, 0)
        swing = np.sin(math.tau * ringing / self.ringing_period)
        volts -= self.ringing * swing * np.exp(-ringing / self.ringing_decay)
        if self.sag_time:
            decay = np.exp(-times / self.sag_time)
            volts -= decay * np.cumsum(volts / decay) * _STEP / self.sag_time
        return np.asarray(volts / (main.sum() * _STEP))
