"""What has been taken of a plan so far."""

from collections.abc import Sequence
from datetime import datetime

from sqlalchemy import func, select
from sqlalchemy.orm import Session

from pmtbench.service.store.tables import Run, Scan


def scans_of_plan(session: Session, bench: str, plan: str) -> Sequence[Scan]:
    """Oldest first."""
    return session.scalars(select(Scan).filter_by(bench=bench, plan=plan).order_by(Scan.id)).all()


def last_run_at(session: Session, due_at: datetime) -> datetime | None:
    """Of the scans that were due at that time."""
    return session.scalar(select(func.max(Run.taken_at)).join(Scan).where(Scan.due_at == due_at))
