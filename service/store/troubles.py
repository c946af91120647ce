"""What makes a service unhealthy although its processes run, such as a full disk."""

from contextlib import suppress
from datetime import UTC, datetime, timedelta

from sqlalchemy import URL, bindparam, delete, select
from sqlalchemy.orm import Session

from pmtbench.service.store.database import Database, database_now, upsert
from pmtbench.service.store.errors import StoreUnavailableError
from pmtbench.service.store.tables import Trouble

# A trouble lapses unless it is reported again, so that a killed process leaves none behind.
_LAPSES_AFTER = timedelta(minutes=2)
_RENEWED_AFTER = _LAPSES_AFTER / 4

_LASTING = select(Trouble).where(Trouble.until > bindparam("now"))

# Also kept in memory, since a full disk may not take the row.
_reported: dict[URL, dict[str, Trouble]] = {}


def report_trouble(database: Database, name: str, detail: str) -> None:
    """Call at least once a minute while it lasts. `detail` is public at /healthz: no secrets."""
    own, now = _reported.setdefault(database.engine.url, {}), datetime.now(UTC)
    if name in own and own[name].until > now + _LAPSES_AFTER - _RENEWED_AFTER:
        return
    own[name] = Trouble(name=name, detail=detail, until=now + _LAPSES_AFTER)
    with suppress(StoreUnavailableError), database.write() as session:
        values = {"detail": detail, "until": database_now(session) + _LAPSES_AFTER}
        insert = upsert(session, Trouble).values(name=name, **values)
        session.execute(insert.on_conflict_do_update(index_elements=[Trouble.name], set_=values))


def clear_trouble(database: Database, name: str) -> None:
    """Costs nothing unless this process has reported it."""
    if _reported.get(database.engine.url, {}).pop(name, None):
        with suppress(StoreUnavailableError), database.write() as session:
            session.execute(delete(Trouble).where(Trouble.name == name))


def current_troubles(session: Session, now: datetime | None = None) -> dict[str, str]:
    """Details by name. `now` is by the database's clock."""
    stored = session.scalars(_LASTING, {"now": now or database_now(session)})
    own = list(_reported.get(session.get_bind().engine.url, {}).values())
    lasting = [trouble for trouble in own if trouble.until > datetime.now(UTC)]
    return {trouble.name: trouble.detail for trouble in (*stored, *lasting)}
