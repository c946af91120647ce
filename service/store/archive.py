"""The statements of bulk work: what an import finds stored, and the jobs that it takes over."""

from collections.abc import Collection, Iterator
from datetime import datetime
from typing import NamedTuple

from sqlalchemy import bindparam, delete, select
from sqlalchemy.orm import Session

from pmtbench.service.store.prepared import given
from pmtbench.service.store.tables import Job, Run, Scan, Tube

IMPORT = "import"  # A scan's source.
FINGERPRINT = "fingerprint"  # Its key in a run's settings.


class Unit(NamedTuple):
    """One tube's part of one scan, under one tag."""

    tag: str
    tube_id: int
    scan_id: int
    serial: str


class Twin(NamedTuple):
    """A stored run, as far as it matters to a file that holds the same histogram."""

    id: int
    scan_id: int
    is_imported: bool
    step: int | None
    taken_at: datetime
    hv: float | None
    unit: str
    digest: str
    fingerprint: str | None


_WITH_DIGESTS = select(Run.kind, Run.scan_id).where(
    given(Run.tube_id), Run.digest.in_(bindparam("digests", expanding=True))
)
_DROP_JOBS = delete(Job).where(given(Job.scan_id, Job.tube_id, Job.tag))


def runs_of_tubes(session: Session, serials: Collection[str]) -> Iterator[tuple[str, Twin]]:
    """By serial. A run that was moved counts for its first tube too, or it would come back."""
    query = select(Tube.serial, Run.id, Run.scan_id, Scan.source == IMPORT, Run.step)
    query = query.add_columns(Run.taken_at, Run.hv, Run.unit, Run.digest)
    query = query.add_columns(Run.settings[FINGERPRINT].as_string()).select_from(Run).join(Scan)
    for owner in (Run.tube_id, Run.moved_from_id):
        of_tubes = query.join(Tube, Tube.id == owner).where(Tube.serial.in_(serials))
        for serial, *values in session.execute(of_tubes.order_by(Run.id)):
            yield serial, Twin(*values)


def holds_any(session: Session, tube_id: int, digests: list[str], scan_id: int | None) -> bool:
    """Whether the tube has one of these histograms as an LED run, or in this scan."""
    found = session.connection().execute(_WITH_DIGESTS, {"tube_id": tube_id, "digests": digests})
    return any(kind == "led" or scan == scan_id for kind, scan in found)


def high_voltages_in(session: Session, scan_id: int, tube_id: int) -> list[float | None]:
    """The high voltages of the tube's LED runs in the scan."""
    query = select(Run.hv).filter_by(scan_id=scan_id, tube_id=tube_id, kind="led")
    return list(session.scalars(query))


def queued_units(session: Session, scan_ids: Collection[int]) -> list[Unit]:
    """What is still to do for these scans, in the order they were stored."""
    jobs = select(Job.tag, Job.tube_id, Job.scan_id, Tube.serial).join(Tube)
    queued = session.execute(jobs.where(Job.run_id.is_(None)).order_by(Job.scan_id))
    return [Unit(*job) for job in queued if job.scan_id in scan_ids]


def drop_jobs(session: Session, unit: Unit) -> None:
    session.connection().execute(_DROP_JOBS, unit._asdict())
