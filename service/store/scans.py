"""The queue of scans, and operators' requests to pause, resume or abort one."""

from datetime import datetime
from typing import Literal

from pydantic import BaseModel, Field
from sqlalchemy import select
from sqlalchemy.orm import Session

from pmtbench.service.config.plan import PlanConfig
from pmtbench.service.store.errors import ConflictError, NotFoundError
from pmtbench.service.store.tables import UNFINISHED, Plan, Scan, ScanState

ScanAction = Literal["pause", "resume", "abort"]


class LiveSpectrum(BaseModel):
    """A histogram as it fills: equal bins from `low` to `high`, in nVs."""

    tube: str
    low: float
    high: float
    counts: list[float]


class Progress(BaseModel):
    """What a running scan is doing."""

    activity: str = Field(description="In words, such as 'LED run at 2.61 V'.")
    step: int = Field(description="The step under way, from 1.")
    events: int = Field(default=0, description="Taken so far in the run under way.")
    events_wanted: int = 0
    seconds_left: float = Field(description="Estimate for the whole scan.")
    spectra: list[LiveSpectrum] = []


def find_plan(session: Session, name: str | None, bench: str | None) -> Plan:
    """Either name may be left out where only one plan fits."""
    plans = session.scalars(select(Plan).order_by(Plan.bench, Plan.name)).all()
    fitting = [plan for plan in plans if name in (None, plan.name) and bench in (None, plan.bench)]
    if len(fitting) == 1:
        return fitting[0]
    known = ", ".join(f"{plan.name} on {plan.bench}" for plan in fitting or plans)
    if fitting:
        raise ConflictError(f"name the plan and its bench: there are {known}")
    raise NotFoundError(f"no such plan; there are {known}" if plans else "no bench has a plan yet")


def queue_scan(session: Session, plan: Plan, due_at: datetime, source: str = "manual") -> Scan:
    definition = PlanConfig.model_validate(plan.definition)
    scan = Scan(
        source=source,
        kind="voltage" if definition.steps_voltage else "gain",
        state=ScanState.QUEUED,
        bench=plan.bench,
        plan=plan.name,
        definition=plan.definition,
        due_at=due_at,
        steps_total=definition.planned_steps,
    )
    session.add(scan)
    session.flush()
    return scan


def find_scan(session: Session, scan_id: int, *, lock: bool = False) -> Scan:
    scan = session.get(Scan, scan_id, with_for_update={"key_share": True} if lock else None)
    if scan is None:
        raise NotFoundError(f"no scan {scan_id}")
    return scan


def request_scan_action(session: Session, scan_id: int, action: ScanAction, now: datetime) -> Scan:
    """The bench obeys within a second or two. A scan that has not started is aborted here."""
    scan = find_scan(session, scan_id, lock=True)
    if scan.state not in UNFINISHED:
        raise ConflictError(f"cannot {action} scan {scan_id}: it has ended as {scan.state}")
    if scan.request == "abort" and action != "abort":
        raise ConflictError(f"cannot {action} scan {scan_id}: it is being aborted")
    scan.request = None if action == "resume" else action
    if action == "abort" and scan.state == ScanState.QUEUED:
        scan.state, scan.request, scan.finished_at = ScanState.ABORTED, None, now
        scan.message = "Aborted before it started."
    return scan
