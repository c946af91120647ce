"""Plans and scans."""

from sqlalchemy import select
from sqlalchemy.orm import Session

from pmtbench.service.config.plan import PlanConfig
from pmtbench.service.queries.paging import ALL_TIME, FIRST_PAGE, Paging, Period, fetch_page
from pmtbench.service.queries.runs import WITH_DETAILS, calibration_of, list_runs
from pmtbench.service.schemas import scans as wire
from pmtbench.service.schemas.base import Page
from pmtbench.service.store.jobs import count_jobs
from pmtbench.service.store.scans import find_scan
from pmtbench.service.store.tables import Calibration, Gain, Plan, Run, Scan, ScanState, Step, Tube
from pmtbench.service.store.tubes import find_tube

MAX_ROWS_IN_SCAN = 2000


def list_plans(session: Session) -> list[wire.Plan]:
    return [
        _plan_of(plan) for plan in session.scalars(select(Plan).order_by(Plan.bench, Plan.name))
    ]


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
    return Page[wire.Scan](items=[scan_of(row.Scan) for row in rows], next=cursor)


def get_scan(
    session: Session, scan_id: int, serial: str | None = None, tag: str | None = None
) -> wire.ScanDetail:
    scan = scan_of(find_scan(session, scan_id))
    runs = list_runs(session, Paging(MAX_ROWS_IN_SCAN), serial=serial, scan_id=scan_id, tag=tag)
    steps = session.scalars(select(Step).where(Step.scan_id == scan_id).order_by(Step.number))
    return wire.ScanDetail.of(
        scan,
        steps=[wire.Step.of(step) for step in steps],
        gains=_gains(session, scan_id, serial, tag),
        runs=runs.items,
        truncated=runs.next is not None,
        fits_waiting=count_jobs(session, scan_id),
    )


def scan_of(scan: Scan) -> wire.Scan:
    under_way = scan.state in (ScanState.RUNNING, ScanState.PAUSED)
    return wire.Scan.of(scan, progress=scan.progress if under_way else None)


def _plan_of(plan: Plan) -> wire.Plan:
    definition = PlanConfig.model_validate(plan.definition)
    return wire.Plan.of(
        plan,
        kind="voltage" if definition.steps_voltage else "gain",
        schedule=definition.schedule,
        timezone=definition.timezone,
        steps=definition.planned_steps,
        tubes=definition.tubes,
    )


def _gains(
    session: Session, scan_id: int, serial: str | None, tag: str | None
) -> list[wire.ScanGain]:
    query = select(Calibration, Tube.serial, Gain.monitored).join_from(Gain, Calibration)
    query = query.join(Tube, Tube.id == Gain.tube_id).options(*WITH_DETAILS)
    query = query.where(Gain.scan_id == scan_id, Gain.tag == (tag or Tube.tag))
    if serial is not None:
        query = query.where(Tube.serial == serial)
    rows = session.execute(query.order_by(Tube.serial, Calibration.hv).limit(MAX_ROWS_IN_SCAN))
    return [
        wire.ScanGain.of(stored, tube=tube, monitored=monitored, calibration=calibration_of(stored))
        for stored, tube, monitored in rows
    ]
