"""Tubes, and the model each is pinned to."""

from sqlalchemy import bindparam, select, update
from sqlalchemy.orm import Session

from pmtbench.calib.models import AUTO
from pmtbench.service.names import check_serial
from pmtbench.service.store.database import is_sqlite, upsert
from pmtbench.service.store.errors import NotFoundError
from pmtbench.service.store.prepared import given
from pmtbench.service.store.tables import ModelPin, Tag, Tube

_SERIALS_SHOWN = 10  # In an error: enough to show how serials are spelt here.

_LOCK = select(Tube).with_for_update(key_share=True).execution_options(populate_existing=True)
_LOCK_BY_SERIAL, _LOCK_BY_ID = _LOCK.where(given(Tube.serial)), _LOCK.where(given(Tube.id))
_HOLD = select(Tube.id).where(given(Tube.id)).with_for_update(key_share=True)
_FOLLOWS_TAG = (Tube.id == bindparam("tube")) & (Tube.tag == bindparam("followed"))
_ASK_FOR_REVIEW = update(Tube).where(_FOLLOWS_TAG, ~Tube.review_due).values(review_due=True)
_MODELS = select(Tag.model, ModelPin.model).where(given(Tag.name))
_MODELS = _MODELS.outerjoin(ModelPin, (ModelPin.tag == Tag.name) & given(ModelPin.tube_id))


def find_tube(session: Session, serial: str) -> Tube:
    named = select(Tube).where(Tube.serial == serial)
    # No serial has a control character, and PostgreSQL refuses to look for a NUL.
    if serial.isprintable() and (tube := session.scalar(named)):
        return tube
    known = session.scalars(select(Tube.serial).order_by(Tube.serial).limit(_SERIALS_SHOWN)).all()
    hint = f"known tubes include {', '.join(known)}" if known else "the database has none yet"
    raise NotFoundError(f"no tube {serial!r}; {hint}")


def ensure_tube(session: Session, serial: str) -> Tube:
    """The tube, created if new and locked: writers of one tube's data take turns."""
    named = {"serial": check_serial(serial)}
    if tube := session.scalar(_LOCK_BY_SERIAL, named):
        return tube
    session.connection().execute(upsert(session, Tube).on_conflict_do_nothing(), named)
    return session.scalars(_LOCK_BY_SERIAL, named).one()


def lock_tube(session: Session, tube_id: int) -> Tube:
    return session.scalars(_LOCK_BY_ID, {"id": tube_id}).one()


def hold_tube(session: Session, tube_id: int) -> None:
    """Like `lock_tube`, but quicker since it does not load the tube."""
    session.flush()
    if not is_sqlite(session):  # There a writer has the whole database to itself.
        session.connection().execute(_HOLD, {"id": tube_id})


def ask_for_review(session: Session, tube_id: int, tag: str) -> None:
    """Call after changing the tube's gains under `tag`. Tags it does not follow are ignored."""
    session.connection().execute(_ASK_FOR_REVIEW, {"tube": tube_id, "followed": tag})


def model_for(session: Session, tube_id: int, tag: str) -> str:
    """The tag's own model or, if that is "auto", the one the tube is pinned to by now."""
    session.flush()
    own, pinned = session.connection().execute(_MODELS, {"tube_id": tube_id, "name": tag}).one()
    model: str = pinned if own == AUTO and pinned else own
    return model


def pin_model(session: Session, tube_id: int, tag: str, model: str) -> None:
    session.merge(ModelPin(tube_id=tube_id, tag=tag, model=model))
