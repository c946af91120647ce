"""Plans, and the scans that execute them."""

from datetime import datetime
from typing import Literal

from pydantic import Field

from pmtbench.service.names import Name
from pmtbench.service.schemas.base import Body, Reply
from pmtbench.service.schemas.corrections import Correction
from pmtbench.service.schemas.runs import Calibration, Run
from pmtbench.service.store.scans import Progress, ScanKind
from pmtbench.service.store.tables import ScanState


class Plan(Reply):
    name: str
    bench: str
    kind: ScanKind
    schedule: str | None = Field(description="A cron expression; null if started only by hand.")
    timezone: str
    next_due_at: datetime | None
    steps: int
    tubes: list[str] | None = Field(description="Null for all tubes of the bench.")


# The worst first.
TubeVerdict = Literal["failed", "suspect", "no_gain", "pending", "ok", "void"]


class ScanTube(Reply):
    serial: str
    verdict: TubeVerdict = Field(
        description="The worst of its gains; no_gain if it has no LED run."
    )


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
    tubes: list[ScanTube] = Field(description="The worst first; at most 20.")
    tubes_total: int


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
    void_gains: list[ScanGain] = Field(description="Those that an operator has voided.")
    runs: list[Run] = Field(description="Oldest first.")
    truncated: bool = Field(description="There are more gains or runs: ask for one `tube`.")
    fits_waiting: int
    conditions: dict[str, str] = Field(description="Free text by name, as configured at the time.")
    tube_conditions: dict[str, dict[str, str]] = Field(description="The same, by serial.")
    corrections: list[Correction] = Field(description="Oldest first.")


class ScanRequest(Body):
    plan: Name | None = Field(default=None, description="May be left out where only one fits.")
    bench: Name | None = Field(default=None, description="May be left out where only one fits.")
