"""Tubes, their baselines and what was done to them."""

from datetime import datetime
from typing import Literal

from pydantic import Field

from pmtbench.service.names import MAX_REASON_LENGTH
from pmtbench.service.schemas.alarms import Standing
from pmtbench.service.schemas.base import BodyTime, Followed, Reply, Signed
from pmtbench.service.schemas.gains import Gain

TubeState = Literal["ok", "warning", "critical", "no_data", "stale", "retired"]


class Baseline(Reply):
    """What gains at one high voltage are compared with. Limits are gain x (1 +- percent / 100)."""

    gain: float
    unit: str
    hv: float | None
    sigma_percent: float = Field(description="Of one point: fit error and reproducibility.")
    warning_percent: float
    critical_percent: float
    points: int
    frozen: bool = Field(description="False while it is still being learned.")
    starts_at: datetime
    ends_at: datetime | None = Field(description="Null for the current baseline.")
    tolerance_percent: float | None = Field(description="The warning limit, widened for scatter.")
    critical_tolerance_percent: float | None = Field(description="The critical one, likewise.")
    quantity: Followed = Field(description="What `gain` is here.")
    reason: str | None = Field(description="Why it starts.")


class Tube(Reply):
    serial: str
    state: TubeState = Field(
        description="The worst of its alarms that have not recovered; stale if its gain is too old."
    )
    latest_gain: Gain | None = Field(description="The last good one; never of a voltage scan.")
    baseline: Baseline | None
    change_percent: float | None = Field(description="Of the latest gain from the baseline.")
    open_alarms: int
    bench: str | None = Field(description="Where it is configured now.")
    tag: str = Field(description="The analysis that its history follows.")
    quantity: Followed = Field(description="What that analysis measures.")
    standing: Standing | None = Field(description="Its change, trend and temperature slope.")
    type: str | None
    retired_at: datetime | None


class TubeDetail(Tube):
    has_gain_curve: bool


class Event(Reply):
    id: int
    at: datetime
    name: str
    reason: str
    new_baseline: bool


class NewEvent(Signed):
    reason: str = Field(min_length=1, max_length=MAX_REASON_LENGTH, examples=["cable changed"])
    at: BodyTime | None = Field(default=None, description="By default now.")
    new_baseline: bool = Field(
        default=False, description="Gains from `at` on are no longer compared with earlier ones."
    )
