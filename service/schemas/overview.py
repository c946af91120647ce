"""The morning's question: did the night go well, and has any tube moved?"""

from datetime import datetime
from typing import Literal

from pydantic import Field

from pmtbench.service.schemas.alarms import Alarm
from pmtbench.service.schemas.base import Reply
from pmtbench.service.schemas.scans import Plan, Scan
from pmtbench.service.schemas.status import Health
from pmtbench.service.schemas.tubes import Tube

NightVerdict = Literal["good", "pending", "attention", "failed"]
Tone = Literal["good", "warning", "bad", "busy", "quiet"]


class Headline(Reply):
    """An answer in words, ready to show."""

    tone: Tone
    title: str
    lines: list[str]
    scan_id: int | None = Field(default=None, description="The scan that it speaks of.")


class Night(Reply):
    """The scan that ended last, and those due in the twelve hours before it."""

    verdict: NightVerdict = Field(description="pending: all is well so far, and fits are waiting.")
    reasons: list[str] = Field(description="Why it is not good, the worst first.")
    scans: list[Scan] = Field(description="The newest few.")
    scans_total: int = Field(description="That the counts below are of.")
    truncated: bool = Field(description="There were more scans, as after a large upload.")
    gains_ok: int
    gains_suspect: int
    gains_failed: int
    steps_skipped: int
    fits_waiting: int


class TrendPoint(Reply):
    taken_at: datetime
    gain: float = Field(description="Or the peak, for a tube that follows that.")
    change_percent: float | None
    change_error_percent: float | None


class TubeTrend(Tube):
    trend: list[TrendPoint] = Field(
        description="Its last good gains: those that are judged, or at the latest's voltage."
    )


class Overview(Reply):
    """Of bounded size, however many tubes there are."""

    now: datetime = Field(description="By the service's clock.")
    night_headline: Headline = Field(description="How the night went.")
    movement_headline: Headline = Field(description="Whether any tube has moved.")
    last_night: Night | None
    alarms: list[Alarm] = Field(description="Open ones: unacknowledged, critical and new first.")
    open_alarms: int
    tubes: list[TubeTrend] = Field(
        description="Those with alarms first, then those on a bench; none retired."
    )
    tubes_total: int
    unfinished_scans: list[Scan] = Field(description="Running, paused or queued.")
    health: Health
    next_plan: Plan | None = Field(description="The one that is due next.")
