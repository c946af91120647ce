"""The statements of bulk work: what an import finds stored, and the jobs that it takes over."""

from collections.abc import Collection, Iterator
from datetime import datetime
from typing import NamedTuple

from sqlalchemy import delete, insert, select
from sqlalchemy.orm import Session

from pmtbench.service.store.database import upsert
from pmtbench.service.store.prepared import given
from pmtbench.service.store.tables import Job, Run, Scan, Tube

IMPORT = "import"  # A scan's source.
FINGERPRINT = "fingerprint"  # Its key in a run's settings.


class TubeScan(NamedTuple):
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


Held = dict[tuple[int, str], list[tuple[str, int]]]
"""The kinds and scans of stored runs, by their tube and digest."""

# Always in one order, so that two imports cannot deadlock.
_LOCK = select(Tube).order_by(Tube.serial).with_for_update(key_share=True)
_DROP_JOBS = delete(Job).where(given(Job.scan_id, Job.tube_id, Job.tag))


def runs_of_tubes(session: Session, serials: Collection[str]) -> Iterator[tuple[str, Twin]]:
    """By serial. A run that was moved counts for its first tube too, or it would come back."""
    query = select(Tube.serial, Run.id, Run.scan_id, Scan.source == IMPORT, Run.step)
    query = query.add_columns(Run.taken_at, Run.hv, Run.unit, Run.digest)
    query = query.add_columns(Run.settings[FINGERPRINT].as_string()).select_from(Run).join(Scan)
    for owner in (Run.tube_id, Run.moved_from_id):
        of_tubes = query.join(Tube, Tube.id == owner).where(Tube.serial.in_(serials))
        for serial, *values in session.execute(of_tubes.order_by(Run.id)):
            yield serial, Twin._make(values)


def ensure_tubes(session: Session, serials: Collection[str]) -> dict[str, Tube]:
    """By serial: created if new, and locked."""
    named = Tube.serial.in_(serials)
    if new := sorted(set(serials) - set(session.scalars(select(Tube.serial).where(named)))):
        adding = upsert(session, Tube).on_conflict_do_nothing()
        session.connection().execute(adding, [{"serial": serial} for serial in new])
    return {tube.serial: tube for tube in session.scalars(_LOCK.where(named))}


def lock_tubes(session: Session, tube_ids: Collection[int]) -> dict[int, Tube]:
    return {tube.id: tube for tube in session.scalars(_LOCK.where(Tube.id.in_(tube_ids)))}


def runs_with_digests(
    session: Session, tube_ids: Collection[int], digests: Collection[str]
) -> Held:
    runs = select(Run.tube_id, Run.digest, Run.kind, Run.scan_id)
    held: Held = {}
    for row in session.execute(runs.where(Run.tube_id.in_(tube_ids), Run.digest.in_(digests))):
        held.setdefault((row.tube_id, row.digest), []).append((row.kind, row.scan_id))
    return held


def high_voltages_in(session: Session, scan_id: int, tube_id: int) -> list[float | None]:
    """The high voltages of the tube's LED runs in the scan."""
    query = select(Run.hv).filter_by(scan_id=scan_id, tube_id=tube_id, kind="led")
    return list(session.scalars(query))


def queued_tube_scans(session: Session, scan_ids: Collection[int]) -> list[TubeScan]:
    """What is still to do for these scans, in the order they were stored."""
    jobs = select(Job.tag, Job.tube_id, Job.scan_id, Tube.serial).join(Tube)
    queued = session.execute(jobs.where(Job.run_id.is_(None)).order_by(Job.scan_id))
    return [TubeScan(*job) for job in queued if job.scan_id in scan_ids]


def enqueue_tube_scans(session: Session, tube_scans: Collection[TubeScan]) -> None:
    """As `jobs.enqueue_scan`, in two statements for them all."""
    if jobs := _keys(tube_scans):
        session.connection().execute(_DROP_JOBS.where(Job.run_id.is_(None)), jobs)
        session.connection().execute(insert(Job), jobs)


def drop_jobs(session: Session, tube_scans: Collection[TubeScan]) -> None:
    if tube_scans:
        session.connection().execute(_DROP_JOBS, _keys(tube_scans))


def _keys(tube_scans: Collection[TubeScan]) -> list[dict[str, object]]:
    return [
        {"tag": each.tag, "tube_id": each.tube_id, "scan_id": each.scan_id} for each in tube_scans
    ]
