"""The limits that alarms go by. They are kept in the database, so that all processes agree."""

from sqlalchemy.orm import Session

from pmtbench.service.config import Config
from pmtbench.service.config.monitoring import AlarmsConfig
from pmtbench.service.store.reviews import ask_for_reviews, published_limits, store_limits


def publish_limits(session: Session, config: Config, *, by_service: bool = True) -> None:
    """Makes `config`'s limits the database's, and has each tube judged by them.

    A process that was given only a database has no limits to offer, and a passing command's
    do not replace a service's.
    """
    stored = published_limits(session)
    has_limits = config.bench is not None or "alarms" in config.model_fields_set
    if has_limits and (by_service or stored is None or not stored.by_service):
        store_limits(session, config.alarms.model_dump_json(), by_service=by_service)
    ask_for_reviews(session, unless_judged_by=limits_in_force(session).model_dump_json())


def limits_in_force(session: Session) -> AlarmsConfig:
    stored = published_limits(session)
    return AlarmsConfig.model_validate_json(stored.settings) if stored else AlarmsConfig()
