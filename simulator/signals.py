"""What one scope input carries around a trigger, and what the scope measures of it."""

import math
from dataclasses import dataclass

import numpy as np

from pmtbench.simulator.tubes import Floats, TubeModel

NANO = 1e-9
REFERENCE_GATE = 100e-9
_REFERENCE_SCALE = 0.05
_STRAY_GAINS = (-3.0, 12.0)


@dataclass(frozen=True)
class Trapezoid:
    """The shape of a pulse, in seconds from the trigger."""

    start: float
    rise: float
    flat: float
    fall: float

    @property
    def width(self) -> float:
        """Area over height."""
        return self.flat + (self.rise + self.fall) / 2

    def heights(self, times: Floats) -> Floats:
        corners = np.cumsum([self.start, self.rise, self.flat, self.fall])
        return np.interp(times, corners, [0.0, 1.0, 1.0, 0.0])

    def share_before(self, time: float) -> float:
        rising = min(max(time - self.start, 0.0), self.rise)
        flat = min(max(time - self.start - self.rise, 0.0), self.flat)
        falling = min(max(time - self.start - self.rise - self.flat, 0.0), self.fall)
        area = rising**2 / (2 * self.rise) + flat + falling - falling**2 / (2 * self.fall)
        return area / self.width


@dataclass(frozen=True)
class Input:
    """How a scope channel is set."""

    coupling: str
    scale: float
    offset: float
    inverted: bool

    @property
    def screen(self) -> tuple[float, float]:
        return -self.offset - 4 * self.scale, -self.offset + 4 * self.scale

    @property
    def response(self) -> float:
        """Volts shown for each volt that a 50 ohm input would see."""
        size = {"DC50": 1.0, "Gnd": 0.0}.get(self.coupling, 2.0)
        return -size if self.inverted else size


@dataclass(frozen=True, kw_only=True)
class Signal:
    """A baseline and one pulse, in volts into 50 ohm. The defaults are an open cable."""

    shape: Trapezoid = Trapezoid(0.0, NANO, 0.0, NANO)
    baseline: float = 0.0
    noise: float = 0.002  # nVs in the reference gate
    fixed_height: float = 0.0
    tube: TubeModel | None = None
    gain_scale: float = 0.0
    mu: float = 0.0
    steady_light: float = 0.0  # Photoelectrons a second, unrelated to the trigger.

    def draw_heights(self, rng: np.random.Generator, events: int) -> Floats:
        if self.tube is None:
            return np.full(events, self.fixed_height)
        return self._draw_areas(rng, self.tube, self.mu, events) / self.shape.width

    def draw_background(self, rng: np.random.Generator, seconds: float, events: int) -> Floats:
        """The area, in V s, that steady light and stray events add to a gate."""
        if self.tube is None:
            return np.zeros(events)
        areas = self._draw_areas(rng, self.tube, self.steady_light * seconds, events)
        strays = rng.integers(events, size=rng.binomial(events, self.tube.stray_share))
        areas[strays] -= rng.uniform(*_STRAY_GAINS, strays.size) * self.tube.gain * NANO
        return areas

    def noise_area(self, channel: Input, seconds: float) -> float:
        """The standard deviation of a gate's area. A coarser scale adds digitiser noise."""
        coarseness = 0.8 + 0.2 * (channel.scale / _REFERENCE_SCALE) ** 2
        return self.noise * NANO * math.sqrt(coarseness * seconds / REFERENCE_GATE)

    def _draw_areas(
        self, rng: np.random.Generator, tube: TubeModel, mu: float, events: int
    ) -> Floats:
        return tube.draw_flashes(rng, mu, events) * (-NANO * self.gain_scale)


def measure(
    engine: str,
    signal: Signal,
    heights: Floats,
    channel: Input,
    gate: tuple[float, float],
    rng: np.random.Generator,
) -> Floats:
    """One value of a measurement for each pulse height, with clipping at the screen's edge."""
    bottom, top = channel.screen
    shape, seconds = signal.shape, gate[1] - gate[0]
    baseline = 0.0 if channel.coupling == "AC1M" else signal.baseline * channel.response
    peaks = baseline + heights * channel.response
    shown = np.clip(peaks, bottom, top)
    if engine not in ("Area", "Mean"):
        reach = shape.heights(np.clip([shape.start + shape.rise], *gate))
        inside = np.clip(baseline + (peaks - baseline) * reach, bottom, top)
        return _level(engine, inside, min(max(baseline, bottom), top))

    pulse = (peaks - baseline) * shape.width
    cut = np.flatnonzero((shown != peaks) & (peaks != baseline))
    excess = np.clip((peaks[cut] - shown[cut]) / (peaks[cut] - baseline), 0.0, 1.0)
    pulse[cut] *= 1 - excess * (shape.flat + excess * (shape.width - shape.flat)) / shape.width
    areas = pulse * (shape.share_before(gate[1]) - shape.share_before(gate[0]))
    areas += signal.draw_background(rng, seconds, heights.size) * channel.response
    areas += rng.normal(baseline * seconds, signal.noise_area(channel, seconds), heights.size)
    areas = np.clip(areas, bottom * seconds, top * seconds)
    return areas if engine == "Area" else areas / seconds


def _level(engine: str, peaks: Floats, baseline: float) -> Floats:
    if engine == "Minimum":
        return np.minimum(peaks, baseline)
    if engine == "Maximum":
        return np.maximum(peaks, baseline)
    return np.abs(peaks - baseline)
