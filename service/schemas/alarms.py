"""Alarms, and what operators do about them."""

from datetime import datetime

from pydantic import Field

from pmtbench.service.alarms.lifecycle import MAX_COMMENT_LENGTH
from pmtbench.service.schemas.base import BodyTime, Reply, Signed
from pmtbench.service.store.alarm_tables import AlarmKind, AlarmState, Severity


class Alarm(Reply):
    """Open until it has both recovered and been acknowledged."""

    id: int
    tube: str | None = Field(description="Null for an alarm of a bench or of the whole service.")
    bench: str | None
    kind: AlarmKind
    severity: Severity
    state: AlarmState
    message: str = Field(description="What happened, and what to check.")
    taken_at: datetime = Field(description="Of the point that raised it.")
    began_at: datetime | None = Field(description="The estimated start of a change.")
    shift_percent: float | None = Field(description="The estimated size of a change.")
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
    comment: str | None = Field(default=None, max_length=MAX_COMMENT_LENGTH)


class Shelving(Acknowledgement):
    until: BodyTime
