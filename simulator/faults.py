"""Faults that can be injected, and the record of which are waiting or in force."""

import math
from dataclasses import dataclass
from enum import StrEnum
from typing import Literal

InstrumentName = Literal["scope", "generator", "supply"]


class Fault(StrEnum):
    # These spoil a command or its reply.
    COMMAND_DROPPED = "command_dropped"
    STALE_REPLY = "stale_reply"
    FALSE_STATUS = "false_status"
    LINK_CLOSED = "link_closed"
    LINK_RESET = "link_reset"
    SILENCE = "silence"
    LATE_REPLY = "late_reply"
    SHORT_BLOCK = "short_block"
    ERROR_TEXT = "error_text"
    # These happen at one instant.
    POWER_CYCLE = "power_cycle"
    KNOB_TURNED = "knob_turned"
    HISTOGRAM_CLEARED = "histogram_cleared"
    BASELINE_STEP = "baseline_step"
    SUPPLY_TRIP = "supply_trip"
    BREAKDOWN = "breakdown"
    SWITCHED_OFF_BY_HAND = "switched_off_by_hand"
    # These are conditions, which last unless told otherwise.
    UNREACHABLE = "unreachable"
    WRONG_INTERFACE = "wrong_interface"
    SLOT_TAKEN = "slot_taken"
    TRIGGERS_STOPPED = "triggers_stopped"
    OVERLOAD = "overload"
    LIGHT_LEAK = "light_leak"
    SUPPLY_LOCAL = "supply_local"


MOMENTARY = {
    *(Fault.POWER_CYCLE, Fault.KNOB_TURNED, Fault.HISTOGRAM_CLEARED, Fault.BASELINE_STEP),
    *(Fault.SUPPLY_TRIP, Fault.BREAKDOWN, Fault.SWITCHED_OFF_BY_HAND),
}
# Unlike the conditions of a link, these are not used up by a connection or a reply.
BENCH_CONDITIONS = {Fault.TRIGGERS_STOPPED, Fault.OVERLOAD, Fault.LIGHT_LEAK, Fault.SUPPLY_LOCAL}
CONDITIONS = BENCH_CONDITIONS | {Fault.UNREACHABLE, Fault.WRONG_INTERFACE, Fault.SLOT_TAKEN}
ONLY_ON: dict[Fault, InstrumentName] = {
    Fault.HISTOGRAM_CLEARED: "scope",
    Fault.WRONG_INTERFACE: "scope",
    Fault.OVERLOAD: "scope",
    Fault.SUPPLY_TRIP: "supply",
    Fault.SUPPLY_LOCAL: "supply",
    Fault.BREAKDOWN: "supply",
    Fault.SWITCHED_OFF_BY_HAND: "supply",
    Fault.FALSE_STATUS: "supply",
    Fault.BASELINE_STEP: "scope",
}
USUAL_SIZES = {
    Fault.BASELINE_STEP: 0.2e-3,  # Volts.
    Fault.LIGHT_LEAK: 0.5,  # Photoelectrons in 100 ns.
    Fault.FALSE_STATUS: 683,  # A wrong status word that a real supply has sent, as is 819.
}


@dataclass(eq=False, kw_only=True)
class Injection:
    """One fault, with what it still waits for. `SimulatedBench.inject` explains the fields."""

    fault: Fault
    instrument: InstrumentName
    serial: str | None
    starts_at: float
    messages_to_wait: int
    flashes_to_wait: int
    text_to_wait_for: str
    size: float
    lasting: bool
    duration: float
    delay: float | None
    command: str | None
    ends_at: float = math.inf

    @property
    def waits_only_for_time(self) -> bool:
        return max(self.messages_to_wait, self.flashes_to_wait) <= 0 and not self.text_to_wait_for


class FaultBoard:
    def __init__(self) -> None:
        self.waiting: list[Injection] = []
        self.active: list[Injection] = []

    def next_change(self, time: float) -> float:
        """When a fault next starts, begins to count or ends by the clock."""
        starts = [e.starts_at for e in self.waiting if e.waits_only_for_time or e.starts_at > time]
        return min(starts + [each.ends_at for each in self.active], default=math.inf)

    def update(self, time: float) -> list[Injection]:
        """End and start what is due at `time`; gives the faults that started."""
        due = [each for each in self.waiting if each.waits_only_for_time]
        started = [each for each in due if each.starts_at <= time]
        self.active = [each for each in self.active if each.ends_at > time]
        for injection in started:
            self.waiting.remove(injection)
            injection.ends_at = time + injection.duration
            if injection.lasting or injection.fault not in MOMENTARY:
                self.active.append(injection)
        return started

    def count_message(self, instrument: InstrumentName, time: float) -> None:
        for injection in self.waiting:
            if injection.instrument == instrument and injection.starts_at <= time:
                injection.messages_to_wait -= 1

    def hear(self, instrument: InstrumentName, text: str, time: float) -> None:
        """Note a message that is about to be carried out."""
        for each in self.waiting:
            is_listening = each.starts_at <= time and each.flashes_to_wait <= 0
            is_named = each.instrument == instrument and each.text_to_wait_for in text.upper()
            if is_listening and is_named and each.messages_to_wait <= 0:
                each.text_to_wait_for = ""

    def count_flashes(self, flashes: int, time: float) -> None:
        for injection in self.waiting:
            if injection.starts_at <= time:
                injection.flashes_to_wait -= flashes

    def flashes_to_next_start(self, time: float) -> float:
        awaited = (each.flashes_to_wait for each in self.waiting if each.starts_at <= time)
        return min((flashes for flashes in awaited if flashes > 0), default=math.inf)

    def size_of(self, fault: Fault) -> float:
        return sum(each.size for each in self.active if each.fault is fault)

    def in_force(self, fault: Fault, serial: str | None = None) -> bool:
        return any(each.fault is fault and serial in (None, each.serial) for each in self.active)

    def take(self, fault: Fault, instrument: InstrumentName) -> Injection | None:
        """The fault if it is in force on this instrument. A one-shot fault is used up."""
        for injection in self.active:
            if injection.fault is fault and injection.instrument == instrument:
                if not injection.lasting:
                    self.active.remove(injection)
                return injection
        return None

    def heal(self, fault: Fault | None) -> None:
        self.waiting = [each for each in self.waiting if fault not in (None, each.fault)]
        self.active = [each for each in self.active if fault not in (None, each.fault)]
