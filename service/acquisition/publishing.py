"""Copies a bench's tubes and plans into the database, for workers and the API on any machine."""

from sqlalchemy import delete, select, update
from sqlalchemy.orm import Session

from pmtbench.calib.models import AUTO
from pmtbench.service.config import Config
from pmtbench.service.store.tables import Plan, Tube
from pmtbench.service.store.tubes import ensure_tube, pin_model


def publish(session: Session, config: Config) -> None:
    bench = config.require_bench().name
    serials = [tube.serial for tube in config.tubes]
    taken_off = update(Tube).where(Tube.bench == bench, Tube.serial.not_in(serials))
    session.execute(taken_off.values(bench=None, review_due=True))
    for configured in sorted(config.tubes, key=lambda tube: tube.serial):
        tube = ensure_tube(session, configured.serial)
        limits = (configured.warning_percent, configured.critical_percent)
        tube.review_due |= limits != (tube.warning_percent, tube.critical_percent)
        tube.bench, (tube.warning_percent, tube.critical_percent) = bench, limits
        if configured.model != AUTO:
            pin_model(session, tube.id, tube.tag, configured.model)
    session.execute(delete(Plan).where(Plan.bench == bench, Plan.name.not_in(config.plans)))
    stored = {plan.name: plan for plan in session.scalars(select(Plan).filter_by(bench=bench))}
    for name, plan in config.plans.items():
        row = stored.get(name) or Plan(bench=bench, name=name, definition={})
        definition = plan.model_dump()
        if any(row.definition.get(key) != definition[key] for key in ("schedule", "timezone")):
            row.next_due_at = None
        row.definition = definition
        session.add(row)
