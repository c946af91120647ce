"""Which tag analyses a run whose sender has named a method."""

from sqlalchemy import select
from sqlalchemy.orm import Session

from pmtbench.calib.result import OK, PEAK
from pmtbench.service.store.database import upsert
from pmtbench.service.store.errors import ConflictError
from pmtbench.service.store.gains import not_void
from pmtbench.service.store.jobs import enqueue_scan
from pmtbench.service.store.tables import FIRST_TAG, Calibration, Gain, Job, Run, Tag, Tube


def tag_for_method(session: Session, tube: Tube, method: str) -> str:
    """The tag that the tube follows, if that has the method; or else "peak" or "original".

    A tube with no good gain and no run waiting has no history to lose, so it follows that tag.
    """
    if session.get_one(Tag, tube.tag).method == method:
        return tube.tag
    name = PEAK if method == PEAK else FIRST_TAG
    session.execute(upsert(session, Tag).values(name=name, method=method).on_conflict_do_nothing())
    if session.get_one(Tag, name).method != method:
        raise ConflictError(
            f"method: the tag {name!r} was made for another method; make one with "
            f"`pmtbench refit --method {method}` and let the tube follow it"
        )
    if not _has_history(session, tube):
        tube.tag, tube.review_due = name, True
        scans = select(Run.scan_id).where(Run.tube_id == tube.id, Run.kind == "led").distinct()
        for scan_id in session.scalars(scans.order_by(Run.scan_id)).all():
            enqueue_scan(session, name, tube.id, scan_id)
    return name


def _has_history(session: Session, tube: Tube) -> bool:
    good = select(Gain.scan_id).join(Calibration).where(Calibration.status == OK, not_void(Gain))
    good = good.where(Gain.tube_id == tube.id, Gain.tag == tube.tag)
    waiting = select(Job.id).where(Job.tube_id == tube.id, Job.run_id.is_not(None))
    return bool(session.scalar(select(good.exists() | waiting.exists())))
