"""What one scope input carries around a trigger. Times are in seconds from the trigger."""

import math
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from pmtbench.calib.spectrum import Floats
from pmtbench.simulator.pulse_shape import PulseShape
from pmtbench.simulator.tubes import Led, TubeModel

NANO = 1e-9
# A tube's pedestal and its width are those seen through this gate, at this V/div.
REFERENCE_GATE, _REFERENCE_SCALE = 100e-9, 0.05
_NOISE_DIVISIONS = 0.05  # 0.1 mV rms at 2 mV/div, as in a real LeCroy's files.
_PICKUP_RATE = complex(-1 / 40e-9, math.tau / 30e-9)  # It decays in 40 ns, and has a period of 30.
_NO_TUBE, _PLAIN_LED = PulseShape(), Led()


@dataclass(frozen=True)
class Trapezoid:
    """The generator's pulse."""

    height: float
    start: float
    rise: float
    flat: float
    fall: float

    def volts(self, times: Floats) -> Floats:
        return np.interp(times, self._corners, [0.0, self.height, self.height, 0.0])

    def area(self, gate: tuple[float, float]) -> float:
        times = np.clip(self._corners, *gate)
        return float(np.trapezoid(self.volts(times), times))

    @property
    def _corners(self) -> Floats:
        return np.cumsum([self.start, self.rise, self.flat, self.fall])


@dataclass(frozen=True)
class Pickup:
    """The damped swing that the LED's edge induces in a tube's cable."""

    height: float
    start: float

    def volts(self, times: Floats) -> Floats:
        return np.asarray(self.height * self._phasor(times).imag)

    def area(self, gate: tuple[float, float]) -> float:
        first, last = self._phasor(np.array(gate))
        return float(self.height * ((last - first) / _PICKUP_RATE).imag)

    def _phasor(self, times: Floats) -> np.typing.NDArray[np.complex128]:
        return np.exp(_PICKUP_RATE * np.maximum(times - self.start, 0), dtype=np.complex128)


@dataclass(frozen=True)
class InputSetting:
    """How a scope channel is set."""

    coupling: str
    scale: float
    offset: float
    inverted: bool

    @property
    def screen(self) -> tuple[float, float]:
        return -self.offset - 4 * self.scale, -self.offset + 4 * self.scale

    @property
    def step(self) -> float:
        """Eight bits cover the screen's eight divisions."""
        return self.scale / 32

    @property
    def noise(self) -> float:
        """The rms of one sample."""
        return _NOISE_DIVISIONS * self.scale

    @property
    def response(self) -> float:
        """Volts shown for each volt that a 50 ohm input would see."""
        size = {"DC50": 1.0, "Gnd": 0.0}.get(self.coupling, 2.0)
        return -size if self.inverted else size


@dataclass(frozen=True, kw_only=True)
class Signal:
    """In volts into 50 ohm. The defaults are an open cable."""

    baseline: float = 0.0
    pedestal_width: float = 0.002  # nVs in the reference gate
    fixed: Trapezoid | Pickup | None = None  # The same in every sweep.
    sine_volts: float = 0.0
    sine_hz: float = 0.0
    tube: TubeModel | None = None
    gain_scale: float = 0.0
    steady_light: float = 0.0  # Photoelectrons a second, unrelated to the trigger.
    led: Led = _PLAIN_LED
    mu: float = 0.0
    flash_start: float = 0.0
    flash_duration: float = 0.0

    @classmethod
    def of_tube(
        cls, tube: TubeModel, pedestal: float, gain_scale: float, steady_light: float = 0.0
    ) -> Self:
        return cls(
            baseline=-pedestal * NANO / REFERENCE_GATE,
            pedestal_width=tube.pedestal_width,
            sine_volts=tube.sine_volts,
            sine_hz=tube.sine_hz,
            tube=tube,
            gain_scale=gain_scale,
            steady_light=steady_light,
        )

    def lit(self, led: Led, mu: float, start: float, duration: float) -> Self:
        """With the LED pulsed in step with the trigger."""
        volts = self.tube.pickup_volts if self.tube else 0.0
        pickup = Pickup(volts, start) if volts else None
        return replace(
            self, led=led, mu=mu, flash_start=start, flash_duration=duration, fixed=pickup
        )

    @property
    def shape(self) -> PulseShape:
        return self.tube.shape if self.tube else _NO_TUBE

    def shown_baseline(self, channel: InputSetting) -> float:
        return 0.0 if channel.coupling == "AC1M" else self.baseline * channel.response

    def wander_volts(self, channel: InputSetting, interval: float) -> float:
        """The rms of a sweep's baseline: what the pedestal has beyond the samples' own noise."""
        white = channel.noise**2 * interval / REFERENCE_GATE
        return math.sqrt(max(self._pedestal_volts(channel) ** 2 - white, 0.0))

    def white_area(self, channel: InputSetting, interval: float, seconds: float) -> float:
        """The rest of the pedestal's width, in V s, as a parameter finds it in a gate."""
        rest = self._pedestal_volts(channel) ** 2 - self.wander_volts(channel, interval) ** 2
        return math.sqrt(max(rest, 0.0) * REFERENCE_GATE * seconds)

    def _pedestal_volts(self, channel: InputSetting) -> float:
        """Its width as a level. A fifth of its variance is taken to grow with V/div."""
        coarseness = 0.8 + 0.2 * (channel.scale / _REFERENCE_SCALE) ** 2
        return self.pedestal_width * NANO * math.sqrt(coarseness) / REFERENCE_GATE
