"""Making tags, and letting tubes follow them."""

from collections.abc import Collection, Mapping

from sqlalchemy import literal, select, update
from sqlalchemy.orm import Session

from pmtbench.calib.models import AUTO
from pmtbench.service.store.database import upsert
from pmtbench.service.store.tables import FIRST_TAG, ModelPin, Tag, Tube


def add_tag(session: Session, name: str, options: Mapping[str, object]) -> Tag:
    """The tag of that name. One that exists keeps its own options."""
    session.execute(upsert(session, Tag).values(name=name, **options).on_conflict_do_nothing())
    return session.get_one(Tag, name)


def follow_tag(session: Session, tag: str, tube_ids: Collection[int]) -> int:
    """Returns how many of the tubes followed another."""
    others = update(Tube).where(Tube.id.in_(tube_ids), Tube.tag != tag)
    return len(session.execute(others.values(tag=tag, review_due=True).returning(Tube.id)).all())


def inherit_pins(session: Session, tag: str, tube_ids: Collection[int]) -> None:
    """Under "auto" a tube keeps its model, so it does not matter which dates are refitted first."""
    if session.get_one(Tag, tag).model != AUTO:
        return
    pins = select(ModelPin.tube_id, literal(tag), ModelPin.model).join(Tube)
    for earlier in (Tube.tag, literal(FIRST_TAG)):
        inherited = pins.where(Tube.id.in_(tube_ids), ModelPin.tag == earlier)
        inherit = upsert(session, ModelPin).from_select(["tube_id", "tag", "model"], inherited)
        session.execute(inherit.on_conflict_do_nothing())
