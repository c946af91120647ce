"""What a bench needs from its instruments, whoever made them. These names are public.

A driver's constructor contacts nothing. Its methods wait for replies only, never for triggers or
a ramp, since the caller has the other instruments to watch. It reports a fault as an
`InstrumentError`, and must work again after `close` and a new `configure`.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Protocol, TypeAlias

from pmtbench.calib.spectrum import Spectrum
from pmtbench.calib.waveforms import Waveforms

__all__ = [
    "Axis",
    "Capture",
    "ChannelLimits",
    "HistogramDigitiser",
    "Input",
    "LightSource",
    "ReadBack",
    "Supply",
    "SupplyReading",
    "WaveformDigitiser",
]

ReadBack: TypeAlias = dict[str, bool | float | str]
"""An instrument's settings by name, as it reports them. They are stored with each run."""


class Instrument(Protocol):
    def identify(self) -> str:
        """Maker, model and serial number, asked of the instrument itself."""

    def close(self) -> None:
        """Let go of the connection and switch nothing. The next call connects anew."""


class LightSource(Instrument, Protocol):
    """Flashes at the tubes, and triggers the digitiser with each flash."""

    @property
    def level_range(self) -> tuple[float, float] | None:
        """The lowest and highest drive in volts, once configured. None if the level is fixed."""

    def configure(self, rate_hz: float) -> None:
        """Set up from any state, and leave the light and the triggers off."""

    def trigger(self) -> None:
        """Send triggers, with the light off."""

    def flash(self, volts: float | None) -> None:
        """Send triggers and light. `volts` is None if the level is fixed."""

    def verify(self) -> ReadBack:
        """Raises if a setting is no longer as it was made."""

    def turn_off(self) -> None:
        """Stop light and triggers, configured or not. Raises unless they are known to be off."""


@dataclass(frozen=True)
class Input:
    """One tube's input. Its pulses are negative, and `gate_s` counts from the trigger."""

    channel: int
    range_volts: tuple[float, float]
    gate_s: tuple[float, float]


@dataclass(frozen=True)
class Capture:
    """What to record at each trigger. A digitiser may widen the ranges and the window.

    `window_s` counts from the trigger. `sample_s` is the wanted time between two samples, to be
    met as nearly as the digitiser can; None leaves it to the digitiser.
    """

    inputs: tuple[Input, ...]
    window_s: tuple[float, float]
    sample_s: float | None = None


@dataclass(frozen=True)
class Axis:
    """A histogram's axis, in nVs of positive charge."""

    low: float
    high: float
    bins: int


class Digitiser(Instrument, Protocol):
    """What both kinds of digitiser do. One driver may be of both kinds."""

    def configure(self, capture: Capture) -> None:
        """Set up from any state, and stay stopped. From now on it must not calibrate unasked."""

    def calibrate(self) -> None:
        """Correct its own offsets and gains. May take seconds, so it is called in the dark."""

    def stop(self) -> None:
        """Take no more triggers."""

    def verify(self) -> ReadBack:
        """Raises if a setting is no longer as it was made."""


class WaveformDigitiser(Digitiser, Protocol):
    """Records batches of triggers, and hands over their samples."""

    def arm(self, events: int) -> int:
        """Begin one batch of about `events` triggers, and return how many it will take.

        Take fewer if `fetch` would otherwise last a second.
        """

    def fetch(self) -> Mapping[int, Waveforms] | None:
        """The batch in volts, by channel, or None while it is incomplete."""


class HistogramDigitiser(Digitiser, Protocol):
    """Histograms the charge in each input's gate."""

    def nearest_axis(self, wanted: Axis) -> Axis:
        """The tightest axis that it can make and that covers `wanted`."""

    def start(self, axes: Mapping[int, Axis], events: int) -> int:
        """Begin to fill empty histograms. Returns the batch size, by which the counts will rise."""

    def progress(self) -> dict[int, int]:
        """Entries by channel, those outside the axis included. Polling it keeps the run going."""

    def peek(self, channel: int) -> Spectrum:
        """The histogram while it fills, unchecked."""

    def read(self, channel: int) -> Spectrum:
        """The histogram after `stop`."""


@dataclass(frozen=True)
class ChannelLimits:
    max_volts: float
    current_limit_ua: float
    ramp_volts_per_s: float


@dataclass(frozen=True)
class SupplyReading:
    """Measured magnitudes, whatever the polarity. The current is None where it is not measured.

    `on` is false from the moment a channel is switched off, while `volts` may still be falling.
    """

    volts: float
    current_ua: float | None
    on: bool
    ramping: bool


class Supply(Instrument, Protocol):
    """High voltage, as magnitudes. No method waits for a ramp: poll `read`."""

    def set_voltage(self, channel: int, volts: float) -> None:
        """Start ramping to `volts`, switching the channel on if need be."""

    def read(self, channel: int) -> SupplyReading:
        """Raises TripError if the channel has tripped or its output has collapsed."""

    def turn_off(self, channel: int) -> None:
        """Start ramping down. Raises unless the channel is known to be off or on its way."""
