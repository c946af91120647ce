"""Alarms, and what operators do about them."""

from datetime import datetime

from pydantic import Field

from pmtbench.service.names import MAX_REASON_LENGTH
from pmtbench.service.schemas.base import BodyTime, Followed, Reply, Signed
from pmtbench.service.store.alarm_tables import AlarmKind, AlarmState, Severity

_MOST_AT_ONCE = 10_000  # Bounds the one transaction in which they are acknowledged.


class Alarm(Reply):
    """Open until it has both recovered and been acknowledged."""

    id: int
    tube: str | None = Field(description="Null for an alarm of a bench or of the whole service.")
    bench: str | None
    kind: AlarmKind
    cause: str | None = Field(description="Tells alarms of one kind apart.")
    severity: Severity
    state: AlarmState
    message: str = Field(description="What happened, and what to check.")
    taken_at: datetime = Field(description="Of the point that raised it.")
    began_at: datetime | None = Field(description="The estimated start of a change.")
    shift_percent: float | None = Field(
        description="How far the gain is from its baseline; once recovered, the farthest it was."
    )
    raised_at: datetime
    recovered_at: datetime | None
    acknowledged_at: datetime | None
    acknowledged_by: str | None
    comment: str | None
    shelved_until: datetime | None
    closed_at: datetime | None


class AlarmChange(Reply):
    at: datetime
    action: str = Field(description="Such as raised, escalated, acknowledged or recovered.")
    name: str | None = Field(description="Null where the service itself did it.")
    comment: str | None


class AlarmDetail(Alarm):
    history: list[AlarmChange] = Field(description="Oldest first.")


class Acknowledgement(Signed):
    comment: str | None = Field(default=None, max_length=MAX_REASON_LENGTH)


class Acknowledgements(Acknowledgement):
    ids: list[int] = Field(min_length=1, max_length=_MOST_AT_ONCE)


class Shelving(Acknowledgement):
    until: BodyTime


class Standing(Reply):
    """Where a tube's gain stands, as the alarms judge it."""

    quantity: Followed = Field(description="What is judged.")
    change_percent: float | None = Field(
        description="Of the latest good scan from the baseline, with voltage, amplifier and "
        "temperature taken out. Null until a new baseline has its first scan."
    )
    change_error_percent: float | None = Field(description="Fit error and reproducibility.")
    tolerance_percent: float | None = Field(description="The warning limit, widened for scatter.")
    trend: str | None = Field(description="The trend in words; null if it is too early to say.")
    trend_percent_per_year: float | None
    trend_error_percent_per_year: float | None
    reaches_tolerance_at: datetime | None = Field(
        description="If the trend is significant and goes on; at most five years ahead."
    )
    temperature_slope_percent: float | None = Field(description="Measured, per kelvin.")
    temperature_slope_error_percent: float | None
    temperature_coefficient_percent: float | None = Field(description="Configured, and taken out.")
    stale_at: datetime = Field(description="When the latest good gain will be too old to trust.")
