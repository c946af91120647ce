"""One output of the 81150A: its settings, their ranges, and how they push each other."""

import math
from collections.abc import Callable
from dataclasses import dataclass

from pmtbench.simulator.instrument import CommandError, clamp
from pmtbench.simulator.quirks import Quirks
from pmtbench.simulator.scpi import CONFLICT, OUT_OF_RANGE

_TIME_DIGITS, _VOLT_DIGITS = 10, 3  # Settings are rounded to 100 ps and 1 mV.
_PERIOD_PER_EDGE = 1.6  # By the user's guide, the period must exceed the width by so many edges.


@dataclass(frozen=True)
class _Amplifier:
    least_amplitude: float
    most_amplitude: float
    fastest_edge: float
    least_width: float
    most_frequency: float


_AMPLIFIERS = {
    "HIB": _Amplifier(0.05, 5.0, 2.5e-9, 4.1e-9, 120e6),
    "HIV": _Amplifier(0.1, 10.0, 7.5e-9, 10e-9, 50e6),
}


@dataclass
class Channel:
    """The defaults are the state after *RST. Levels refer to the assumed load."""

    quirks: Quirks
    report: Callable[[int], None]
    output: bool = False
    complement: bool = False
    shape: str = "SIN"
    frequency: float = 1e6
    width: float = 500e-9
    leading: float = 2.5e-9
    trailing: float = 2.5e-9
    delay: float = 0.0
    hold: str = "DCYC"
    polarity: str = "NORM"
    high: float = 0.5
    low: float = -0.5
    unit: str = "VPP"
    source_ohms: float = 50.0
    load_ohms: float = 50.0
    amplifier: str = "HIB"
    arming: str = "IMM"
    limited: bool = False
    high_limit: float = 10.0
    low_limit: float = -10.0

    @property
    def period(self) -> float:
        return 1 / self.frequency

    @property
    def duty_cycle(self) -> float:
        return 100 * self.width * self.frequency

    @property
    def duration(self) -> float:
        """How long the output stays high in each cycle."""
        return self.width if self.shape == "PULS" else self.period / 2

    @property
    def amplitude(self) -> float:
        return self.high - self.low

    @property
    def offset(self) -> float:
        return (self.high + self.low) / 2

    @property
    def pulse_fits_period(self) -> bool:
        edge = max(self.leading, self.trailing)
        return self.shape != "PULS" or self.period > self.width + _PERIOD_PER_EDGE * edge

    def divider(self, load_ohms: float) -> float:
        """The share of the source's voltage that reaches a load."""
        return load_ohms / (load_ohms + self.source_ohms)

    def set_frequency(self, hertz: float) -> None:
        duty = self.width * self.frequency
        self.frequency = self._within(hertz, 1e-6, self._range.most_frequency)
        if self.hold == "DCYC":
            self.width = round(duty * self.period, _TIME_DIGITS)
        self._fit_timing()

    def set_period(self, seconds: float) -> None:
        self.set_frequency(1 / self._within(seconds, 1 / self._range.most_frequency, 1e6))

    def set_width(self, seconds: float) -> None:
        width = round(self._within(seconds, *self._width_range), _TIME_DIGITS)
        if width <= max(self.leading, self.trailing):
            raise CommandError(CONFLICT)
        self.width = width

    def set_duty_cycle(self, percent: float) -> None:
        self.set_width(percent / 100 * self.period)

    def set_leading(self, seconds: float) -> None:
        self.leading = self._edge(seconds)

    def set_trailing(self, seconds: float) -> None:
        self.trailing = self._edge(seconds)

    def set_delay(self, seconds: float) -> None:
        self.delay = round(self._within(seconds, 0.0, self.period), _TIME_DIGITS)

    def set_high(self, volts: float) -> None:
        (bottom, top), (least, most) = self._window, self._amplitude_range
        high = self._within(volts, bottom + least, min(top, self.low + most))
        self._set_levels(self._make_room(self.low, min(self.low, high - least)), high)

    def set_low(self, volts: float) -> None:
        (bottom, top), (least, most) = self._window, self._amplitude_range
        low = self._within(volts, max(bottom, self.high - most), top - least)
        self._set_levels(low, self._make_room(self.high, max(self.high, low + least)))

    def set_amplitude(self, volts: float) -> None:
        (bottom, top), (least, most) = self._window, self._amplitude_range
        room = 2 * min(top - self.offset, self.offset - bottom)
        half = self._within(volts, least, min(most, room)) / 2
        self._set_levels(self.offset - half, self.offset + half)

    def set_offset(self, volts: float) -> None:
        (bottom, top), half = self._window, self.amplitude / 2
        offset = self._within(volts, bottom + half, top - half)
        self._set_levels(offset - half, offset + half)

    def set_limited(self, limited: bool) -> None:
        self._set_limits(limited, self.low_limit, self.high_limit)

    def set_high_limit(self, volts: float) -> None:
        self._set_limits(self.limited, self.low_limit, self._within(volts, -20.0, 20.0))

    def set_low_limit(self, volts: float) -> None:
        self._set_limits(self.limited, self._within(volts, -20.0, 20.0), self.high_limit)

    def set_source_ohms(self, ohms: float) -> None:
        self.source_ohms = 5.0 if self._within(ohms, 5.0, 50.0) < 27.5 else 50.0  # The nearer.
        self._fit_levels()

    def set_load_ohms(self, ohms: float) -> None:
        before = self.divider(self.load_ohms)
        self.load_ohms = self._within(ohms, 0.3, 1e6)
        if self.quirks.load_change_rescales_levels:
            change = self.divider(self.load_ohms) / before
            self._set_levels(self.low * change, self.high * change)
        self._fit_levels()

    def set_amplifier(self, amplifier: str) -> None:
        self.amplifier = amplifier
        self.frequency = min(self.frequency, self._range.most_frequency)
        self._fit_timing()
        self._fit_levels()

    @property
    def _range(self) -> _Amplifier:
        return _AMPLIFIERS[self.amplifier]

    @property
    def _width_range(self) -> tuple[float, float]:
        return self._range.least_width, self.period - self._range.least_width

    @property
    def _amplitude_range(self) -> tuple[float, float]:
        scale = 2 * self.divider(self.load_ohms)
        return self._range.least_amplitude * scale, self._range.most_amplitude * scale

    @property
    def _window(self) -> tuple[float, float]:
        """The volts between which both levels must lie."""
        volts = 5.0 if self.amplifier == "HIB" else self.quirks.high_voltage_amplifier_window
        top = volts * 2 * self.divider(self.load_ohms)
        return (
            (max(-top, self.low_limit), min(top, self.high_limit)) if self.limited else (-top, top)
        )

    def _within(self, value: float, lowest: float, highest: float) -> float:
        """A value out of range is clipped or refused. MIN and MAX arrive as infinities."""
        allowed = clamp(value, lowest, highest)
        if math.isfinite(value) and not math.isclose(allowed, value):
            if self.quirks.out_of_range_values == "refused":
                raise CommandError(OUT_OF_RANGE)
            self.report(OUT_OF_RANGE)
        return allowed

    def _edge(self, seconds: float) -> float:
        edge = round(self._within(seconds, self._range.fastest_edge, 1000.0), _TIME_DIGITS)
        if edge >= self.width:
            raise CommandError(CONFLICT)
        return edge

    def _make_room(self, level: float, needed: float) -> float:
        """Where one level goes when the other is set too close to it."""
        if self.quirks.crossing_levels == "refused" and abs(needed - level) > 1e-9:
            raise CommandError(CONFLICT)
        return needed

    def _set_levels(self, low: float, high: float) -> None:
        self.low, self.high = round(low, _VOLT_DIGITS), round(high, _VOLT_DIGITS)

    def _set_limits(self, limited: bool, low: float, high: float) -> None:
        if limited and not (low <= self.low and self.high <= high):
            raise CommandError(CONFLICT)
        self.limited, self.low_limit, self.high_limit = limited, low, high

    def _fit_timing(self) -> None:
        before = self.width, self.leading, self.trailing
        self.width = clamp(self.width, *self._width_range)
        edges = self._range.fastest_edge, max(self._range.fastest_edge, self.width - 1e-10)
        self.leading, self.trailing = clamp(self.leading, *edges), clamp(self.trailing, *edges)
        if self.shape == "PULS" and before != (self.width, self.leading, self.trailing):
            self.report(CONFLICT)

    def _fit_levels(self) -> None:
        (bottom, top), (least, most) = self._window, self._amplitude_range
        low = clamp(self.low, bottom, top - least)
        self._set_levels(low, clamp(self.high, low + least, min(top, low + most)))
