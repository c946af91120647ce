"""A bench's plans as last configured, and when each is next due."""

from collections.abc import Mapping, Sequence
from datetime import datetime

from sqlalchemy import delete, select, update
from sqlalchemy.orm import Session

from pmtbench.service.config.plan import PlanConfig
from pmtbench.service.store.tables import Plan

_ALL = select(Plan).order_by(Plan.bench, Plan.name)


def all_plans(session: Session) -> Sequence[Plan]:
    return session.scalars(_ALL).all()


def plans_of(session: Session, bench: str) -> Sequence[Plan]:
    return session.scalars(select(Plan).filter_by(bench=bench)).all()


def replace_plans(session: Session, bench: str, plans: Mapping[str, PlanConfig]) -> None:
    """A plan whose schedule is unchanged stays due, so that a restart misses no night."""
    session.execute(delete(Plan).where(Plan.bench == bench, Plan.name.not_in(plans)))
    stored = {plan.name: plan for plan in plans_of(session, bench)}
    for name, plan in plans.items():
        row = stored.get(name) or Plan(bench=bench, name=name, definition={})
        definition = plan.model_dump()
        if any(row.definition.get(key) != definition[key] for key in ("schedule", "timezone")):
            row.next_due_at = None
        row.definition = definition
        session.add(row)


def set_next_due(session: Session, bench: str, name: str, due_at: datetime | None) -> None:
    session.execute(update(Plan).filter_by(bench=bench, name=name).values(next_due_at=due_at))
