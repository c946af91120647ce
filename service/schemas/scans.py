"""Plans, and the scans that execute them."""

from datetime import datetime
from typing import Literal

from pydantic import Field

from pmtbench.service.names import Name
from pmtbench.service.schemas.base import Body, Reply
from pmtbench.service.schemas.runs import Calibration, Run
from pmtbench.service.store.scans import Progress
from pmtbench.service.store.tables import ScanState

ScanKind = Literal["gain", "voltage"]


class Plan(Reply):
    name: str
    bench: str
    kind: ScanKind
    schedule: str | None = Field(description="A cron expression; null if started only by hand.")
    timezone: str
    next_due_at: datetime | None
    steps: int
    tubes: list[str] | None = Field(description="Null for all tubes of the bench.")


class Scan(Reply):
    id: int
    source: str = Field(description="schedule, manual, upload or import.")
    kind: ScanKind
    state: ScanState
    request: Literal["pause", "abort"] | None = Field(description="What an operator has asked.")
    message: str | None = Field(description="Why it is paused, or ended as it did.")
    label: str | None = Field(description="Of uploaded or imported runs.")
    bench: str | None
    plan: str | None
    due_at: datetime
    started_at: datetime | None
    finished_at: datetime | None
    steps_total: int
    steps_done: int = Field(description="Skipped steps included.")
    progress: Progress | None = Field(description="Null unless running or paused.")


class Step(Reply):
    number: int
    skipped_because: str | None


class ScanGain(Reply):
    """What a scan found for one tube at one high voltage."""

    tube: str
    hv: float | None
    taken_at: datetime
    monitored: bool
    calibration: Calibration


class ScanDetail(Scan):
    steps: list[Step] = Field(description="Those finished.")
    gains: list[ScanGain]
    runs: list[Run] = Field(description="Oldest first.")
    truncated: bool = Field(description="There are more gains or runs: ask for one `tube`.")
    fits_waiting: int


class ScanRequest(Body):
    plan: Name | None = Field(default=None, description="May be left out where only one fits.")
    bench: Name | None = Field(default=None, description="May be left out where only one fits.")
