"""Whether tubes meet the limits for their type."""

from datetime import datetime
from enum import StrEnum

from pydantic import Field

from pmtbench.service.schemas.base import Reply


class AcceptanceState(StrEnum):
    PASSED = "passed"
    FAILED = "failed"
    NOT_MEASURED = "not_measured"


class AcceptanceCheck(Reply):
    """One limit, and the tube's last good value."""

    name: str = Field(description="Its key in bench.toml.")
    label: str
    unit: str
    min: float | None
    max: float | None
    state: AcceptanceState
    value: float | None
    error: float | None
    hv: float | None = Field(description="The high voltage at which it was measured.")
    taken_at: datetime | None
    scan_id: int | None
    reason: str | None = Field(description="Why it has not passed, or what to know of a pass.")


class Acceptance(Reply):
    tube: str
    type: str | None
    state: AcceptanceState | None = Field(
        description="Failed if any check has, passed if all have. Null if the type has no limits."
    )
    reasons: list[str] = Field(description="Those of the checks that decide the state.")
    checks: list[AcceptanceCheck]
