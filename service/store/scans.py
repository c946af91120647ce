"""The queue of scans, their states, and operators' requests to pause, resume or abort one."""

from collections.abc import Sequence
from datetime import datetime
from typing import Literal, NamedTuple, Self

from pydantic import BaseModel, Field
from sqlalchemy import func, select
from sqlalchemy.orm import Session

from pmtbench.service.config.plan import PlanConfig
from pmtbench.service.store.errors import ConflictError, NotFoundError
from pmtbench.service.store.plans import all_plans
from pmtbench.service.store.tables import UNFINISHED, Plan, Run, Scan, ScanState

ScanAction = Literal["pause", "resume", "abort"]
ScanKind = Literal["gain", "voltage"]

_ENDINGS = {ScanState.DONE, ScanState.ABORTED, ScanState.FAILED}
_TRANSITIONS: dict[str, set[ScanState]] = {
    ScanState.QUEUED: {ScanState.QUEUED, ScanState.RUNNING, ScanState.ABORTED, ScanState.MISSED},
    ScanState.RUNNING: {ScanState.RUNNING, ScanState.PAUSED, *_ENDINGS},
    ScanState.PAUSED: {ScanState.RUNNING, ScanState.PAUSED, *_ENDINGS},
    ScanState.DONE: set(),
    ScanState.ABORTED: set(),
    ScanState.FAILED: set(),
    ScanState.MISSED: set(),
}


class ScanKey(NamedTuple):
    """Names a scan safely: after a restore, the id alone could belong to another scan."""

    id: int
    due_at: datetime

    @classmethod
    def of(cls, scan: Scan) -> Self:
        return cls(scan.id, scan.due_at)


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
    fraction_done: float = Field(default=0, description="Of the whole scan, from 0 to 1.")
    spectra: list[LiveSpectrum] = []


def set_scan_state(scan: Scan, state: ScanState, message: str | None, at: datetime) -> None:
    """Every change of a scan's state goes through here, and is held to `_TRANSITIONS`."""
    if state not in _TRANSITIONS[scan.state]:
        raise ConflictError(f"scan {scan.id} is {scan.state} and cannot become {state}")
    scan.state, scan.message, scan.progress = state, message, None
    if state == ScanState.RUNNING:
        scan.started_at = scan.started_at or at
    if state not in UNFINISHED:
        scan.finished_at, scan.request = at, None


def kind_of(plan: PlanConfig) -> ScanKind:
    return "voltage" if plan.steps_voltage else "gain"


def find_plan(session: Session, name: str | None, bench: str | None) -> Plan:
    """Either name may be left out where only one plan fits."""
    plans = all_plans(session)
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
        kind=kind_of(definition),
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


def scan_by_key(session: Session, key: ScanKey, *, lock: bool = False) -> Scan | None:
    scan = session.get(Scan, key.id, with_for_update={"key_share": True} if lock else None)
    return scan if scan and ScanKey.of(scan) == key else None


def unfinished_scan(session: Session, key: ScanKey, *, lock: bool = False) -> Scan | None:
    scan = scan_by_key(session, key, lock=lock)
    return scan if scan and scan.state in UNFINISHED else None


def scans_in_line(session: Session, bench: str) -> Sequence[Scan]:
    """The bench's unfinished scans. Those that have begun come first."""
    waiting = select(Scan).where(Scan.bench == bench, Scan.state.in_(UNFINISHED))
    order = (Scan.state == ScanState.QUEUED, Scan.due_at, Scan.id)
    return session.scalars(waiting.order_by(*order)).all()


def begun_scans(session: Session, bench: str) -> list[Scan]:
    return [scan for scan in scans_in_line(session, bench) if scan.state != ScanState.QUEUED]


def scans_of_plan(session: Session, bench: str, plan: str) -> Sequence[Scan]:
    """Oldest first."""
    return session.scalars(select(Scan).filter_by(bench=bench, plan=plan).order_by(Scan.id)).all()


def last_run_at(session: Session, due_at: datetime) -> datetime | None:
    """When the last run was taken in the scans that were due at that time."""
    return session.scalar(select(func.max(Run.taken_at)).join(Scan).where(Scan.due_at == due_at))


def is_scheduled(session: Session, plan: Plan, due_at: datetime) -> bool:
    """Whether the schedule has already made a scan of the plan for that time."""
    same = {"bench": plan.bench, "plan": plan.name, "due_at": due_at, "source": "schedule"}
    return session.scalar(select(Scan.id).filter_by(**same)) is not None


def show_progress(session: Session, key: ScanKey, progress: Progress) -> None:
    scan = scan_by_key(session, key, lock=True)
    if scan and scan.state == ScanState.RUNNING:
        scan.progress = progress.model_dump()


def request_scan_action(session: Session, scan_id: int, action: ScanAction, now: datetime) -> Scan:
    """The bench obeys within a second or two. A scan that has not started is aborted here."""
    scan = find_scan(session, scan_id, lock=True)
    if scan.state not in UNFINISHED:
        raise ConflictError(f"cannot {action} scan {scan_id}: it has ended as {scan.state}")
    if scan.request == "abort" and action != "abort":
        raise ConflictError(f"cannot {action} scan {scan_id}: it is being aborted")
    scan.request = None if action == "resume" else action
    if action == "abort" and scan.state == ScanState.QUEUED:
        set_scan_state(scan, ScanState.ABORTED, "Aborted before it started.", now)
    return scan
