"""What the monitor looks up as time passes: schedules, last gains and the morning's news."""

from collections import Counter
from collections.abc import Collection, Sequence
from datetime import datetime
from typing import Any

from sqlalchemy import ColumnElement, delete, func, select
from sqlalchemy.orm import Session

from pmtbench.calib.result import OK
from pmtbench.service.store.alarm_tables import Baseline, GainChange, ScheduledTube
from pmtbench.service.store.database import upsert
from pmtbench.service.store.gains import followed
from pmtbench.service.store.tables import Calibration, Gain, Plan, Scan, Tube


def all_plans(session: Session) -> Sequence[Plan]:
    return session.scalars(select(Plan)).all()


def tubes_in_use(session: Session, benches: Collection[str]) -> Sequence[Tube]:
    tubes = select(Tube).where(Tube.bench.in_(benches), Tube.retired_at.is_(None))
    return session.scalars(tubes.order_by(Tube.id)).all()


def last_good_gain_at(session: Session, tube_id: int) -> datetime | None:
    gains = select(Gain.taken_at).select_from(Tube).join(Gain, followed(Gain)).join(Calibration)
    good = gains.where(Tube.id == tube_id, Calibration.status == OK)
    return session.scalar(good.order_by(Gain.taken_at.desc()).limit(1))


def scheduled_since(session: Session) -> dict[int, datetime]:
    return {row.tube_id: row.since for row in session.scalars(select(ScheduledTube))}


def set_scheduled(session: Session, tube_ids: Collection[int], now: datetime) -> None:
    """Those that were scheduled before keep their time."""
    session.execute(delete(ScheduledTube).where(ScheduledTube.tube_id.not_in(tube_ids)))
    for tube_id in sorted(tube_ids):
        new = upsert(session, ScheduledTube).values(tube_id=tube_id, since=now)
        session.execute(new.on_conflict_do_nothing())


def scan_states_since(session: Session, since: datetime) -> Counter[str]:
    return Counter(session.scalars(select(Scan.state).where(_ran(since)).order_by(Scan.state)))


def gains_since(session: Session, since: datetime, most: int) -> Sequence[Sequence[Any]]:
    """Newest first: serial, calibration, change and, if a baseline starts there, its reason."""
    starts_here = (Baseline.tube_id == Tube.id) & (Baseline.starts_at == Gain.taken_at)
    reason = select(func.max(Baseline.reason)).where(starts_here).scalar_subquery()
    gains = (
        select(Tube.serial, Calibration, GainChange.change_percent, reason)
        .select_from(Scan)
        .join(Gain, Gain.scan_id == Scan.id)
        .join(Tube, followed(Gain))
        .join(Calibration, Calibration.id == Gain.calibration_id)
        .outerjoin(GainChange, GainChange.calibration_id == Gain.calibration_id)
        .where(_ran(since), Gain.monitored)
    )
    return session.execute(gains.order_by(Gain.taken_at.desc(), Tube.serial).limit(most)).all()


def _ran(since: datetime) -> ColumnElement[bool]:
    """Scans, other than imported ones, that were not yet over at that time."""
    return (Scan.source != "import") & (Scan.finished_at.is_(None) | (Scan.finished_at > since))
