"""Quantities measured beside the gain, and what a scan's pulses looked like."""

from datetime import datetime

from pydantic import Field

from pmtbench.service.schemas.base import Reply, Status


class Quantity(Reply):
    name: str = Field(description="Such as dark_rate_hz.")
    label: str
    unit: str
    description: str


class Measurement(Reply):
    """One quantity of one tube in one scan."""

    taken_at: datetime
    tube: str
    quantity: str = Field(description="A name from /quantities.")
    value: float | None = Field(description="Null if failed.")
    error: float | None = Field(description="One standard deviation.")
    unit: str
    hv: float | None = Field(description="The high voltage, in volts.")
    status: Status
    scan_id: int
    reasons: list[str] = Field(description="Why the status is not ok.")
    details: dict[str, float | list[float]] = Field(
        description="What the value depends on, such as threshold_pe, and histograms."
    )


class PulseSummary(Reply):
    """A tube's waveforms in one LED run. Pulses are positive, and the baseline is at zero."""

    tube: str
    run_id: int
    taken_at: datetime
    hv: float | None
    led_voltage: float | None
    start_ns: float = Field(description="The time of the first sample, after the trigger.")
    sample_ns: float
    mean_mv: list[float] = Field(description="The mean of all triggers.")
    examples_mv: list[list[float]]
    height_edges_mv: list[float] = Field(description="Of the pulse-height spectrum.")
    height_counts: list[float]
