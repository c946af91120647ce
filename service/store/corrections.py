"""Putting mistakes right: voiding a scan, moving it to another tube, retiring a tube.

Each is signed and kept as a `Correction`, and none deletes a measurement.
"""

import uuid
from collections.abc import Sequence
from dataclasses import dataclass
from datetime import datetime

from sqlalchemy import delete, func, select, union, update
from sqlalchemy.orm import Session, aliased

from pmtbench.calib.errors import InputError
from pmtbench.service.names import check_field, check_name, check_reason
from pmtbench.service.store import pins
from pmtbench.service.store.errors import ConflictError, NotFoundError
from pmtbench.service.store.gains import is_void
from pmtbench.service.store.jobs import enqueue_scan
from pmtbench.service.store.measurement_tables import Measurement
from pmtbench.service.store.scans import find_scan
from pmtbench.service.store.tables import (
    UNFINISHED,
    Calibration,
    Correction,
    CorrectionAction,
    Gain,
    Job,
    Run,
    Scan,
    Tube,
    Void,
)
from pmtbench.service.store.tubes import ensure_tube, find_tube, lock_tube

# All that belongs to one tube's part of a scan, and so moves with it.
MOVED_TABLES = (Run, Calibration, Gain, Void, Measurement)


@dataclass(frozen=True)
class Signature:
    """Who makes a correction, why and when."""

    name: str
    reason: str
    at: datetime

    def __post_init__(self) -> None:
        check_field("name", self.name.strip(), check_name)
        check_field("reason", self.reason.strip(), check_reason)


def void_scan(
    session: Session, scan_id: int, serial: str | None, by: Signature
) -> list[Correction]:
    """For one tube or, with no serial, for all of the scan's."""
    chosen = _lock_tubes(session, scan_id, serial)
    tubes = [tube for tube in chosen if not is_void(session, tube.id, scan_id)]
    if not tubes:
        raise ConflictError(f"scan {scan_id} is void already")
    for tube in tubes:
        session.add(Void(scan_id=scan_id, tube_id=tube.id))
        pins.after_losing(session, tube.id, pins.models_chosen_by(session, tube.id, scan_id))
    return [_sign(session, CorrectionAction.VOID, by, tube, scan_id) for tube in tubes]


def unvoid_scan(
    session: Session, scan_id: int, serial: str | None, by: Signature
) -> list[Correction]:
    chosen = _lock_tubes(session, scan_id, serial)
    tubes = [tube for tube in chosen if is_void(session, tube.id, scan_id)]
    if not tubes:
        raise ConflictError(f"scan {scan_id} is not void{f' for {serial!r}' if serial else ''}")
    for tube in tubes:
        session.execute(delete(Void).filter_by(scan_id=scan_id, tube_id=tube.id))
        pins.after_gaining(session, tube.id, scan_id)
    return [_sign(session, CorrectionAction.UNVOID, by, tube, scan_id) for tube in tubes]


def move_scan_to_tube(
    session: Session,
    scan_id: int,
    serial: str | None,
    to_serial: str,
    by: Signature,
    *,
    swap: bool = False,
) -> list[Correction]:
    """A new serial is created. With `swap`, two tubes of the scan exchange their parts."""
    scan = find_scan(session, scan_id)
    if scan.state in UNFINISHED:
        raise ConflictError(f"scan {scan_id} has not ended; move it once it has")
    source, *others = _lock_tubes(session, scan_id, serial)
    if others:
        named = ", ".join(tube.serial for tube in (source, *others))
        raise InputError(f"tube: say which of the scan's tubes to move: {named}")
    target = ensure_tube(session, to_serial)
    _check_move(session, scan_id, source, target, swap=swap)
    moves = [(source, target), (target, source)] if swap else [(source, target)]
    lost = {old.id: pins.models_chosen_by(session, old.id, scan_id) for old, _ in moves}
    waiting = set(session.scalars(select(Job.tube_id).filter_by(scan_id=scan_id)))
    _reassign(session, scan, moves)
    for old, _ in moves:
        pins.after_losing(session, old.id, lost[old.id])
    for old, new in moves:
        if not is_void(session, new.id, scan_id):
            pins.after_gaining(session, new.id, scan_id)
        if old.tag != new.tag or old.id in waiting:
            enqueue_scan(session, new.tag, new.id, scan_id)
    return [_sign(session, CorrectionAction.MOVE, by, old, scan_id, new) for old, new in moves]


def retire_tube(session: Session, serial: str, by: Signature) -> Correction:
    tube = lock_tube(session, find_tube(session, serial).id)
    if tube.retired_at:
        raise ConflictError(f"tube {serial!r} is retired already")
    tube.retired_at = by.at
    return _sign(session, CorrectionAction.RETIRE, by, tube)


def unretire_tube(session: Session, serial: str, by: Signature) -> Correction:
    tube = lock_tube(session, find_tube(session, serial).id)
    if not tube.retired_at:
        raise ConflictError(f"tube {serial!r} is not retired")
    tube.retired_at = None
    return _sign(session, CorrectionAction.UNRETIRE, by, tube)


def _tube_ids(session: Session, scan_id: int) -> set[int]:
    found = (select(x.tube_id).where(x.scan_id == scan_id) for x in (Run, Measurement, Gain))
    return set(session.scalars(union(*found)))


def _lock_tubes(session: Session, scan_id: int, serial: str | None) -> list[Tube]:
    """The scan's tube with this serial or, with none, all of its tubes.

    All are locked and marked for review either way, since they may share an alarm of the bench.
    """
    ids = _tube_ids(session, find_scan(session, scan_id).id)
    tubes = [lock_tube(session, tube_id) for tube_id in sorted(ids)]
    for tube in tubes:
        tube.review_due = True
    if chosen := [tube for tube in tubes if serial in (None, tube.serial)]:
        return chosen
    if not tubes:
        raise ConflictError(f"scan {scan_id} has measured nothing")
    named = ", ".join(tube.serial for tube in tubes)
    raise NotFoundError(f"scan {scan_id} has no tube {serial!r}; it has {named}")


def _check_move(session: Session, scan_id: int, source: Tube, target: Tube, *, swap: bool) -> None:
    if target.id == source.id:
        raise ConflictError(f"scan {scan_id} belongs to {source.serial!r} already")
    is_in_scan = target.id in _tube_ids(session, scan_id)
    if is_in_scan and not swap:
        raise ConflictError(
            f"scan {scan_id} has runs of {target.serial!r} too; if the two tubes were mistaken "
            "for each other, ask for a swap"
        )
    if swap and not is_in_scan:
        raise ConflictError(f"scan {scan_id} has no runs of {target.serial!r} to swap with")
    twin = aliased(Run)
    twins = select(twin.scan_id).join(
        Run, (Run.digest == twin.digest) & (Run.taken_at == twin.taken_at)
    )
    twins = twins.where(Run.scan_id == scan_id, Run.tube_id == source.id, Run.kind == "led")
    if other := session.scalar(twins.where(twin.tube_id == target.id).limit(1)):
        raise ConflictError(
            f"{target.serial!r} has these runs already, in scan {other}; void this scan instead"
        )


def _reassign(session: Session, scan: Scan, moves: Sequence[tuple[Tube, Tube]]) -> None:
    old_ids = [old.id for old, _ in moves]
    runs = update(Run).where(Run.scan_id == scan.id)
    first_owner = func.coalesce(Run.moved_from_id, Run.tube_id)
    session.execute(runs.where(Run.tube_id.in_(old_ids)).values(moved_from_id=first_owner))
    # A worker that holds one of these jobs will find it gone, and drop its result.
    session.execute(delete(Job).where(Job.scan_id == scan.id, Job.tube_id.in_(old_ids)))
    # Keys are checked row by row, so in a swap the first tube's rows wait under a stand-in.
    stand_in = ensure_tube(session, uuid.uuid4().hex)
    (source, target), *back = moves
    for old, new in ((source, stand_in), *back, (stand_in, target)):
        for table in MOVED_TABLES:
            part = update(table).filter_by(scan_id=scan.id, tube_id=old.id)
            session.execute(part.values(tube_id=new.id))
    session.delete(stand_in)
    session.execute(runs.where(Run.moved_from_id == Run.tube_id).values(moved_from_id=None))
    if conditions := scan.tube_conditions:
        renamed = {old.serial: new.serial for old, new in moves}
        scan.tube_conditions = {renamed.get(key, key): text for key, text in conditions.items()}


def _sign(
    session: Session,
    action: CorrectionAction,
    by: Signature,
    tube: Tube,
    scan_id: int | None = None,
    to_tube: Tube | None = None,
) -> Correction:
    correction = Correction(
        at=by.at,
        action=action,
        tube=tube,
        scan_id=scan_id,
        to_tube=to_tube,
        name=by.name.strip(),
        reason=by.reason.strip(),
    )
    session.add(correction)
    for concerned in filter(None, (tube, to_tube)):
        concerned.review_due = True
    session.flush()
    return correction
