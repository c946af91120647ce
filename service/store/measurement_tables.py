"""The table for what a scan measures beside the gain."""

from datetime import datetime
from typing import Any

from sqlalchemy import JSON, ForeignKey, Index, UniqueConstraint
from sqlalchemy.orm import Mapped, mapped_column

from pmtbench.service.store.columns import Base


class Measurement(Base):
    """One quantity of one tube in one scan. Only added."""

    __tablename__ = "measurements"
    __table_args__ = (
        UniqueConstraint("scan_id", "tube_id", "quantity"),
        Index(None, "tube_id", "quantity", "taken_at", "id"),
    )

    id: Mapped[int] = mapped_column(primary_key=True)
    tube_id: Mapped[int] = mapped_column(ForeignKey("tubes.id"))
    scan_id: Mapped[int] = mapped_column(ForeignKey("scans.id"))
    quantity: Mapped[str]
    taken_at: Mapped[datetime]
    hv: Mapped[float | None]
    status: Mapped[str]
    value: Mapped[float | None]
    error: Mapped[float | None]
    reasons: Mapped[list[str]] = mapped_column(JSON)
    details: Mapped[dict[str, Any]]
    software_version: Mapped[str]
