"""One output of the high-voltage supply: its settings, ramps, current limit and trip."""

import math
from dataclasses import dataclass, replace
from enum import IntFlag

from pmtbench.simulator.instrument import clamp

_DIVIDER_MEGOHMS = 10.0  # The load that a tube's base is.
_NEVER_TRIP = 1000.0  # TRIP is the seconds of over-current before a trip; this value means never.
_VOLTAGE_TOLERANCE = 250.0  # The real supply reports under-voltage only so far below VSET.


class _Status(IntFlag):
    ON = 1
    RAMPING_UP = 2
    RAMPING_DOWN = 4
    OVER_CURRENT = 8
    UNDER_VOLTAGE = 32
    AT_MAXV = 64
    TRIPPED = 128


@dataclass(frozen=True)
class _Number:
    default: float
    lowest: float
    highest: float
    digits: int
    decimals: int
    range_names: tuple[str, str, str]  # The parameters that give lowest, highest and decimals.


NUMBERS = {
    "VSET": _Number(0, 0, 8000, 4, 1, ("VMIN", "VMAX", "VDEC")),
    "ISET": _Number(300, 0, 3000, 4, 2, ("IMIN", "IMAX", "ISDEC")),
    "MAXV": _Number(8100, 0, 8100, 4, 0, ("MVMIN", "MVMAX", "MVDEC")),
    "RUP": _Number(50, 1, 500, 3, 0, ("RUPMIN", "RUPMAX", "RUPDEC")),
    "RDW": _Number(50, 1, 500, 3, 0, ("RDWMIN", "RDWMAX", "RDWDEC")),
    "TRIP": _Number(10, 0, _NEVER_TRIP, 4, 1, ("TRIPMIN", "TRIPMAX", "TRIPDEC")),
}
WORDS = {"PDWN": ("KILL", "RAMP"), "IMRANGE": ("HIGH", "LOW")}


@dataclass(frozen=True)
class SupplyState:
    """One channel of the supply, in volts and microamperes. `on` is the switch, not STAT."""

    on: bool = False
    tripped: bool = False
    voltage: float = 0.0
    set_voltage: float = 0.0
    current: float = 0.0
    ramping: bool = False


class SupplyChannel:
    """Its state at any later time follows in closed form from that at the last command."""

    def __init__(self, loaded: bool, on_bit_lingers: float, time: float) -> None:
        self.numbers = {name: float(number.default) for name, number in NUMBERS.items()}
        self.words = {name: choices[0] for name, choices in WORDS.items()}
        self.alarm = False
        self._megohms = _DIVIDER_MEGOHMS if loaded else math.inf
        self._known = SupplyState()
        self._known_at = time
        self._limited_since = math.inf
        self._broken_down = False
        self._on_bit_lingers = on_bit_lingers
        self._shows_on_until = -math.inf

    def state(self, time: float) -> SupplyState:
        known, since = self._known, self._known_at
        trips_at = self._trips_at()
        if time >= trips_at:
            known, since = self._tripped(self._current_limit), trips_at
        target = min(self._wanted, self._current_limit) if known.on else 0.0
        seconds = max(time - since, 0.0)
        voltage = clamp(
            target,
            known.voltage - self.numbers["RDW"] * seconds,
            known.voltage + self.numbers["RUP"] * seconds,
        )
        voltage = min(voltage, self._current_limit, self.numbers["MAXV"])
        current, ramping = voltage / self._megohms, voltage != target
        return SupplyState(known.on, known.tripped, voltage, self.numbers["VSET"], current, ramping)

    def status(self, time: float) -> int:
        state = self.state(time)
        rising = state.ramping and state.on and state.voltage < self._wanted
        held = state.on and not state.ramping
        bits = {
            _Status.ON: state.on or time < self._shows_on_until,
            _Status.RAMPING_UP: rising,
            _Status.RAMPING_DOWN: state.ramping and not rising,
            _Status.OVER_CURRENT: held and self._wanted > self._current_limit,
            _Status.UNDER_VOLTAGE: held and state.voltage < state.set_voltage - _VOLTAGE_TOLERANCE,
            _Status.AT_MAXV: held and state.set_voltage > state.voltage >= self.numbers["MAXV"],
            _Status.TRIPPED: state.tripped,
        }
        return sum(bit for bit, is_set in bits.items() if is_set)

    def seconds_to_settle(self, time: float) -> float:
        state = self.state(time)
        if not state.ramping:
            changes_at = self._trips_at() if state.on else self._shows_on_until
            return changes_at - time if time < changes_at < math.inf else 0.0
        gap = (self._wanted if state.on else 0.0) - state.voltage
        return abs(gap) / self.numbers["RUP" if gap > 0 else "RDW"]

    def advance(self, time: float) -> None:
        """Make the state at `time` the known one. Needed before any setting changes."""
        state, limited_from = self.state(time), self._limited_from()
        self.alarm |= time >= self._trips_at()
        self._limited_since = limited_from if state.on and limited_from <= time else math.inf
        self._known, self._known_at = state, time

    def switch(self, on: bool) -> None:
        if on:
            self._shows_on_until = -math.inf
        elif self._known.on:
            ramp = self._known.voltage / self.numbers["RDW"]
            self._shows_on_until = self._known_at + ramp + self._on_bit_lingers
            self._broken_down = False
        self._known = replace(self._known, on=on, tripped=self._known.tripped and not on)

    def trip(self, time: float) -> None:
        self.advance(time)
        self._known, self.alarm = self._tripped(self._known.voltage), True
        self._broken_down, self._shows_on_until = False, -math.inf

    def break_down(self, time: float) -> None:
        """Lose the output with no trip and no alarm, until the channel is switched off."""
        self.advance(time)
        self._known, self._broken_down = replace(self._known, voltage=0.0), self._known.on

    def clear_alarm(self) -> None:
        self._known, self.alarm = replace(self._known, tripped=False), False

    @property
    def _wanted(self) -> float:
        return 0.0 if self._broken_down else min(self.numbers["VSET"], self.numbers["MAXV"])

    @property
    def _current_limit(self) -> float:
        """The voltage at which the load draws ISET."""
        return self.numbers["ISET"] * self._megohms if self._megohms < math.inf else math.inf

    def _limited_from(self) -> float:
        """When the current reached ISET, or will; infinite if it does not."""
        if not self._known.on or self._wanted <= self._current_limit:
            return math.inf
        climb = self._current_limit - self._known.voltage
        if climb > 0:
            return self._known_at + climb / self.numbers["RUP"]
        return min(self._limited_since, self._known_at)

    def _trips_at(self) -> float:
        patience = self.numbers["TRIP"]
        return math.inf if patience >= _NEVER_TRIP else self._limited_from() + patience

    def _tripped(self, voltage: float) -> SupplyState:
        return SupplyState(tripped=True, voltage=voltage if self.words["PDWN"] == "RAMP" else 0.0)
