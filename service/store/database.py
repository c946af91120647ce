"""Transactions that behave alike on SQLite and PostgreSQL."""

import json
from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager
from datetime import UTC, datetime
from functools import partial
from typing import Any, Self

from sqlalchemy import URL, Connection, Engine, create_engine, event, exc, func, select
from sqlalchemy.dialects import postgresql, sqlite
from sqlalchemy.orm import Session

from pmtbench.calib.errors import MissingExtraError
from pmtbench.service.config.urls import parse_url, shown_url
from pmtbench.service.store.columns import Base
from pmtbench.service.store.outages import outage_behind

BUSY_TIMEOUT_S = 30  # Our own transactions take under a second, so a longer lock is an outage.
APPLICATION_NAME = "pmtbench"  # How PostgreSQL lists our connections.

_NOW = select(func.clock_timestamp())
_compact_json = partial(json.dumps, separators=(",", ":"))


class Database:
    """A pool of connections, safe to share between threads. See `schema.open_database`."""

    def __init__(self, url: str) -> None:
        self.url = parse_url(url)
        self.name = shown_url(self.url)
        self.is_sqlite = self.url.drivername == "sqlite"
        self.engine = _sqlite_engine(self.url) if self.is_sqlite else _postgres_engine(self.url)
        self._writer = self.engine.execution_options(sqlite_begin="BEGIN IMMEDIATE")

    def read(self) -> AbstractContextManager[Session]:
        return self._transaction(self.engine)

    def write(self) -> AbstractContextManager[Session]:
        """Commits at the end of the block. On SQLite it shuts out other writers: keep it short."""
        return self._transaction(self._writer)

    @contextmanager
    def _transaction(self, engine: Engine) -> Iterator[Session]:
        with self.explained(), Session(engine, expire_on_commit=False) as session, session.begin():
            yield session

    @contextmanager
    def explained(self) -> Iterator[None]:
        """Turns outages into `StoreUnavailableError`; faults in our own SQL pass through."""
        try:
            yield
        except (exc.DBAPIError, exc.TimeoutError) as error:
            if outage := outage_behind(error, self.name):
                raise outage from error
            raise

    def close(self) -> None:
        self.engine.dispose()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()


def database_now(session: Session) -> datetime:
    """The one clock that all machines agree on, for leases and heartbeats."""
    if is_sqlite(session):
        return datetime.now(UTC)
    now: datetime = session.connection().execute(_NOW).scalar_one()
    return now.astimezone(UTC)


def upsert(session: Session, table: type[Base]) -> sqlite.Insert | postgresql.Insert:
    """An INSERT that offers `on_conflict_do_nothing` and `on_conflict_do_update`."""
    return sqlite.insert(table) if is_sqlite(session) else postgresql.insert(table)


def is_sqlite(session: Session) -> bool:
    return session.get_bind().dialect.name == "sqlite"


def _sqlite_engine(url: URL) -> Engine:
    # The rollback journal is kept: WAL has a corruption race in SQLite versions still shipped.
    engine = create_engine(
        url,
        connect_args={"timeout": BUSY_TIMEOUT_S},
        max_overflow=-1,
        json_serializer=_compact_json,
    )

    @event.listens_for(engine, "connect")
    def prepare(connection: Any, _record: object) -> None:
        connection.isolation_level = None
        connection.execute("PRAGMA foreign_keys = ON")

    @event.listens_for(engine, "begin")
    def begin(connection: Connection) -> None:
        # A transaction that reads and then writes fails at once unless it began as a writer.
        connection.exec_driver_sql(connection.get_execution_options().get("sqlite_begin", "BEGIN"))

    return engine


def _postgres_engine(url: URL) -> Engine:
    # Without these, a server that vanishes from the network holds a scan for a quarter of an hour.
    deadlines = {
        "connect_timeout": 5,
        "keepalives_idle": 10,
        "keepalives_interval": 5,
        "keepalives_count": 3,
        "tcp_user_timeout": BUSY_TIMEOUT_S * 1000,
        "options": f"-c lock_timeout={BUSY_TIMEOUT_S}s -c timezone=UTC",
    }
    defaults = deadlines | {"application_name": APPLICATION_NAME}
    arguments = {key: value for key, value in defaults.items() if key not in url.query}
    try:
        return create_engine(
            url, pool_pre_ping=True, connect_args=arguments, json_serializer=_compact_json
        )
    except ImportError:
        raise MissingExtraError.needed_for("PostgreSQL", "postgres") from None
