"""What is measured from pulses."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Self

from pmtbench.calib.result import FAILED, status_for


@dataclass(frozen=True)
class QuantityEstimate:
    """A value with its error and verdict. A failed one has no value."""

    status: str
    value: float | None = None
    error: float | None = None
    reasons: tuple[str, ...] = ()
    # What the value depends on, such as the threshold. Each name ends in its unit.
    details: Mapping[str, float | list[float]] = field(default_factory=dict)

    @classmethod
    def of(
        cls, value: float, error: float, reasons: Sequence[str] = (), **details: float | list[float]
    ) -> Self:
        return cls(status_for(reasons), float(value), float(error), tuple(reasons), details)

    @classmethod
    def failure(cls, reason: str) -> Self:
        return cls(FAILED, reasons=(reason,))


@dataclass(frozen=True, kw_only=True)
class PulseFigures:
    """None where the waveforms are not of the kind that shows it."""

    dark_rate_hz: QuantityEstimate | None = None
    afterpulses_per_pe: QuantityEstimate | None = None
    afterpulse_charge_per_pe: QuantityEstimate | None = None
    rise_ns: QuantityEstimate | None = None
    fall_ns: QuantityEstimate | None = None
    width_ns: QuantityEstimate | None = None
    time_spread_ns: QuantityEstimate | None = None

    @property
    def status(self) -> str:
        """Failed if no figure has a value, and ok only if every figure is ok."""
        estimates = list(filter(None, vars(self).values()))
        if all(each.status == FAILED for each in estimates):
            return FAILED
        return status_for(self.reasons)

    @property
    def reasons(self) -> list[str]:
        estimates = filter(None, vars(self).values())
        return list(dict.fromkeys(reason for each in estimates for reason in each.reasons))
