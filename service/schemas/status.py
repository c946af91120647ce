"""The state of the service itself."""

from typing import Literal

from pydantic import Field

from pmtbench.service.schemas.base import Reply

Role = Literal["read", "operate"]


class Access(Reply):
    role: Role | None = Field(description="Null if the token is missing or wrong.")
    tokens_required: bool


class Check(Reply):
    ok: bool
    detail: str


class SchedulerCheck(Check):
    bench: str
    running: bool


class WorkersCheck(Check):
    alive: int
    fits_waiting: int


class Health(Reply):
    status: Literal["ok", "unhealthy"]
    database: Check
    schedulers: list[SchedulerCheck] = Field(description="One for each bench.")
    workers: WorkersCheck | None = Field(description="Null while the database is down.")
    troubles: list[str] = Field(description="What fails although it runs, such as a full disk.")
    tubes_catching_up: int = Field(
        default=0, description="Whose past is being judged again, as after an upgrade. No fault."
    )
