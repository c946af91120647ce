"""Copies a bench's tubes and plans into the database, for workers and the API on any machine."""

from sqlalchemy.orm import Session

from pmtbench.calib.models import AUTO
from pmtbench.service.alarms.limits import publish_limits
from pmtbench.service.config import Config
from pmtbench.service.store.benches import take_other_tubes_off
from pmtbench.service.store.plans import replace_plans
from pmtbench.service.store.tubes import ensure_tube, pin_model

_JUDGED_BY = ("warning_percent", "critical_percent", "temperature_coefficient_percent")


def publish_config(session: Session, config: Config) -> None:
    bench = config.require_bench().name
    take_other_tubes_off(session, bench, [tube.serial for tube in config.tubes])
    for configured in sorted(config.tubes, key=lambda tube: tube.serial):
        tube = ensure_tube(session, configured.serial)
        tube.bench, tube.type = bench, configured.type
        for key in _JUDGED_BY:
            tube.review_due |= getattr(tube, key) != getattr(configured, key)
            setattr(tube, key, getattr(configured, key))
        if configured.model != AUTO:
            pin_model(session, tube.id, tube.tag, configured.model)
    replace_plans(session, bench, config.plans)
    publish_limits(session, config)
