"""What `pmtbench check` finds, and what it offers a driver that tests its own instrument."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Literal, Protocol, runtime_checkable

from pmtbench.drivers.roles import Capture

Status = Literal["ok", "warning", "failed", "skipped"]


@dataclass(frozen=True)
class Finding:
    """`warning` means that scans will work, but something deserves a look."""

    check: str
    status: Status
    message: str
    advice: str | None = None


class DarkPeak(Protocol):
    """A pedestal. Its text gives its place and width."""

    @property
    def centre(self) -> float: ...

    @property
    def width(self) -> float: ...

    @property
    def events(self) -> float: ...


class DarkBench(Protocol):
    """A bench with the light off, on which only the first input of `capture` is measured."""

    capture: Capture
    longest_run: int
    fastest_rate_hz: float

    def measure_pedestal(self, events: int) -> DarkPeak:
        """With the digitiser as it is now configured."""

    def trigger_fast(self) -> None: ...

    def wait(self, seconds: float) -> None: ...

    def monotonic(self) -> float: ...


@runtime_checkable
class SelfTestingLight(Protocol):
    def findings(self) -> Iterator[Finding]:
        """What `configure` has found out about this unit."""


@runtime_checkable
class SelfTestingDigitiser(Protocol):
    def self_test(self, bench: DarkBench) -> Iterator[Finding]:
        """Tries what its manual leaves open. It must be configured anew afterwards."""
