"""The limits that alarms go by. They are kept in the database, so that all processes agree."""

from sqlalchemy.orm import Session

from pmtbench.service.config import Config
from pmtbench.service.config.monitoring import AlarmsConfig
from pmtbench.service.store.reviews import mark_behind, published_limits, store_limits
from pmtbench.service.workers.analysis import software_version


def publish_limits(session: Session, config: Config) -> None:
    """For a service or a bench: its limits become the database's, and each tube is held to them."""
    if _has_limits(config):
        store_limits(session, config.alarms.model_dump_json(), by_service=True)
    mark_behind(session, unless_judged_by=rules_of(limits_in_force(session)))


def offer_limits(session: Session, config: Config) -> bool:
    """For a passing command: its limits count only where no service has published any.

    True if that changed them.
    """
    stored, settings = published_limits(session), config.alarms.model_dump_json()
    is_free = stored is None or not stored.by_service
    is_new = is_free and _has_limits(config) and config.alarms != limits_in_force(session)
    if is_new:
        store_limits(session, settings, by_service=False)
        mark_behind(session, unless_judged_by=rules_of(config.alarms))
    return is_new


def limits_in_force(session: Session) -> AlarmsConfig:
    stored = published_limits(session)
    return AlarmsConfig.model_validate_json(stored.settings) if stored else AlarmsConfig()


def rules_of(limits: AlarmsConfig) -> str:
    """All that a review's outcome depends on, besides the tube's own data."""
    return f"{software_version()} {limits.model_dump_json()}"


def _has_limits(config: Config) -> bool:
    """A process that was given only a database has no limits of its own, not even the defaults."""
    return config.bench is not None or "alarms" in config.model_fields_set
