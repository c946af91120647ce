"""Plans and scans, with each tube's verdict in a scan."""

from collections import defaultdict
from collections.abc import Sequence
from typing import get_args

from sqlalchemy import ColumnElement, case, exists, func, select, union
from sqlalchemy.orm import Session

from pmtbench.service.config.plan import PlanConfig
from pmtbench.service.queries.corrections import corrections_of_scan
from pmtbench.service.queries.paging import ALL_TIME, FIRST_PAGE, Paging, Period, fetch_page
from pmtbench.service.queries.runs import WITH_DETAILS, calibration_of, list_runs
from pmtbench.service.schemas import scans as wire
from pmtbench.service.schemas.base import Page
from pmtbench.service.store.gains import not_void
from pmtbench.service.store.id_lists import among_ids
from pmtbench.service.store.jobs import count_jobs
from pmtbench.service.store.plans import all_plans
from pmtbench.service.store.prepared import inlined
from pmtbench.service.store.scans import find_scan, kind_of
from pmtbench.service.store.steps import steps_of
from pmtbench.service.store.tables import (
    UNFINISHED,
    Calibration,
    Gain,
    Job,
    Plan,
    Run,
    Scan,
    ScanState,
    Tube,
)
from pmtbench.service.store.tubes import find_tube

# These keep a reply of bounded size, although an upload or import can put any number in one scan.
MAX_ROWS_IN_SCAN = 2000
MOST_TUBES_NAMED = 20

_WORST_FIRST: tuple[wire.TubeVerdict, ...] = get_args(wire.TubeVerdict)
# A part is one tube's share of one scan.
_PARTS = union(
    *(select(x.scan_id, x.tube_id).where(among_ids(x.scan_id)) for x in (Run, Gain))
).subquery()
_IS_WAITING = exists().where(Job.scan_id == _PARTS.c.scan_id, Job.tube_id == _PARTS.c.tube_id)
_VERDICT = case(
    (~not_void(_PARTS.c), "void"),
    else_=func.coalesce(
        Calibration.status,
        case((_IS_WAITING | Scan.state.in_(UNFINISHED), "pending"), else_="no_gain"),
    ),
)
_VERDICTS = inlined(
    select(Scan.id, Tube.serial, _VERDICT)
    .join_from(_PARTS, Scan, Scan.id == _PARTS.c.scan_id)
    .join(Tube, Tube.id == _PARTS.c.tube_id)
    .outerjoin(Gain, (Gain.scan_id == Scan.id) & (Gain.tube_id == Tube.id) & (Gain.tag == Tube.tag))
    .outerjoin(Calibration, Calibration.id == Gain.calibration_id)
)


def list_plans(session: Session) -> list[wire.Plan]:
    return [_plan_of(plan) for plan in all_plans(session)]


def list_scans(
    session: Session,
    paging: Paging = FIRST_PAGE,
    *,
    state: ScanState | None = None,
    bench: str | None = None,
    serial: str | None = None,
    period: Period = ALL_TIME,
) -> Page[wire.Scan]:
    """Newest first."""
    query = select(Scan).where(*period.holds(Scan.due_at))
    if state is not None:
        query = query.where(Scan.state == state)
    if bench is not None:
        query = query.where(Scan.bench == bench)
    if serial is not None:
        of_tube = select(Run.scan_id).where(Run.tube_id == find_tube(session, serial).id)
        query = query.where(Scan.id.in_(of_tube))
    rows, cursor = fetch_page(session, query, (Scan.due_at, Scan.id), paging, descending=True)
    return Page[wire.Scan](items=describe_scans(session, [row.Scan for row in rows]), next=cursor)


def get_scan(
    session: Session, scan_id: int, serial: str | None = None, tag: str | None = None
) -> wire.ScanDetail:
    stored = find_scan(session, scan_id)
    [scan] = describe_scans(session, [stored])
    runs = list_runs(session, Paging(MAX_ROWS_IN_SCAN), serial=serial, scan_id=scan_id, tag=tag)
    return wire.ScanDetail.of(
        scan,
        steps=[wire.Step.of(step) for step in steps_of(session, scan_id)],
        gains=_gains(session, scan_id, serial, tag, not_void(Gain)),
        void_gains=_gains(session, scan_id, serial, tag, ~not_void(Gain)),
        runs=runs.items,
        truncated=runs.next is not None,
        fits_waiting=count_jobs(session, scan_id),
        conditions=stored.conditions or {},
        tube_conditions=stored.tube_conditions or {},
        corrections=corrections_of_scan(session, scan_id),
    )


def describe_scans(session: Session, scans: Sequence[Scan]) -> list[wire.Scan]:
    rows = (
        session.connection().execute(_VERDICTS, {"ids": [scan.id for scan in scans]}).all()
        if scans
        else []
    )
    verdicts: dict[int, dict[str, wire.TubeVerdict]] = defaultdict(dict)
    for scan_id, serial, verdict in sorted(rows, key=lambda x: (_WORST_FIRST.index(x[2]), x[1])):
        verdicts[scan_id].setdefault(serial, verdict)
    return [_scan_of(scan, verdicts[scan.id]) for scan in scans]


def _scan_of(scan: Scan, verdicts: dict[str, wire.TubeVerdict]) -> wire.Scan:
    under_way = scan.state in (ScanState.RUNNING, ScanState.PAUSED)
    named = list(verdicts.items())[:MOST_TUBES_NAMED]
    return wire.Scan.of(
        scan,
        progress=scan.progress if under_way else None,
        tubes=[wire.ScanTube(serial=serial, verdict=verdict) for serial, verdict in named],
        tubes_total=len(verdicts),
    )


def _plan_of(plan: Plan) -> wire.Plan:
    definition = PlanConfig.model_validate(plan.definition)
    return wire.Plan.of(
        plan,
        kind=kind_of(definition),
        schedule=definition.schedule,
        timezone=definition.timezone,
        steps=definition.planned_steps,
        tubes=definition.tubes,
    )


def _gains(
    session: Session, scan_id: int, serial: str | None, tag: str | None, which: ColumnElement[bool]
) -> list[wire.ScanGain]:
    query = select(Calibration, Tube.serial, Gain.monitored).join_from(Gain, Calibration)
    query = query.join(Tube, Tube.id == Gain.tube_id).options(*WITH_DETAILS)
    query = query.where(Gain.scan_id == scan_id, Gain.tag == (tag or Tube.tag), which)
    if serial is not None:
        query = query.where(Tube.serial == serial)
    rows = session.execute(query.order_by(Tube.serial, Calibration.hv).limit(MAX_ROWS_IN_SCAN))
    return [
        wire.ScanGain.of(stored, tube=tube, monitored=monitored, calibration=calibration_of(stored))
        for stored, tube, monitored in rows
    ]
