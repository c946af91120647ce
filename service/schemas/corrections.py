"""Putting mistakes right. Each correction is signed, and deletes nothing."""

from datetime import datetime

from pydantic import Field

from pmtbench.service.names import MAX_REASON_LENGTH, Serial
from pmtbench.service.schemas.base import Reply, Signed
from pmtbench.service.store.tables import CorrectionAction


class Correction(Reply):
    id: int
    at: datetime
    action: CorrectionAction
    tube: str
    scan_id: int | None = Field(description="Null for retiring a tube, and undoing that.")
    to_tube: str | None = Field(description="Of a move.")
    name: str
    reason: str


class Reasoned(Signed):
    reason: str = Field(min_length=1, max_length=MAX_REASON_LENGTH, examples=["wrong serial"])


class Voiding(Reasoned):
    tube: Serial | None = Field(default=None, description="By default all tubes of the scan.")


class Move(Reasoned):
    to: Serial = Field(description="The tube that was really measured. Created if new.")
    tube: Serial | None = Field(default=None, description="Needed where the scan has several.")
    swap: bool = Field(default=False, description="`to` is in the scan too: exchange the two.")
