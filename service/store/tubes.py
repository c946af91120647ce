"""Tubes, and the model each is pinned to."""

from sqlalchemy import select
from sqlalchemy.orm import Session

from pmtbench.service.names import check_serial
from pmtbench.service.store.database import upsert
from pmtbench.service.store.errors import NotFoundError
from pmtbench.service.store.tables import ModelPin, Tag, Tube

_SERIALS_SHOWN = 10


def find_tube(session: Session, serial: str) -> Tube:
    named = select(Tube).where(Tube.serial == serial)
    if serial.isprintable() and (tube := session.scalar(named)):
        return tube
    known = session.scalars(select(Tube.serial).order_by(Tube.serial).limit(_SERIALS_SHOWN)).all()
    hint = f"known tubes include {', '.join(known)}" if known else "the database has none yet"
    raise NotFoundError(f"no tube {serial!r}; {hint}")


def ensure_tube(session: Session, serial: str) -> Tube:
    """The tube, created if new and locked: writers of one tube's data take turns."""
    locked = select(Tube).where(Tube.serial == check_serial(serial)).with_for_update(key_share=True)
    if tube := session.scalar(locked):
        return tube
    session.execute(upsert(session, Tube).values(serial=serial).on_conflict_do_nothing())
    return session.scalars(locked).one()


def lock_tube(session: Session, tube_id: int) -> Tube:
    return session.get_one(Tube, tube_id, with_for_update={"key_share": True})


def model_for(session: Session, tube_id: int, tag: str) -> str:
    """The tube's pinned model under `tag`, or else the tag's own, which may be "auto"."""
    pin = session.get(ModelPin, (tube_id, tag))
    return pin.model if pin else session.get_one(Tag, tag).model


def pin_model(session: Session, tube_id: int, tag: str, model: str) -> None:
    session.merge(ModelPin(tube_id=tube_id, tag=tag, model=model))
