"""Opening a database: telling empty, outdated and newer ones apart, and migrating."""

from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache
from importlib.resources import files
from pathlib import Path

from alembic import command
from alembic.config import Config
from alembic.runtime.migration import MigrationContext
from alembic.script import ScriptDirectory
from sqlalchemy import Connection, func, inspect, select

from pmtbench.calib.errors import InputError, PmtbenchError
from pmtbench.service.store.database import Database
from pmtbench.service.store.errors import StoreDamagedError
from pmtbench.service.store.outages import RESTORE_HINT

_MIGRATION_LOCK = 0x706D7462  # Any number, the same in every process.


def open_database(url: str, *, create: bool = False) -> Database:
    """Commands that only read leave `create` off, so a mistyped path is not a new database."""
    database = Database(url)
    try:
        if create and current_revision(database) is None:
            migrate(database)
        elif stored_revision(database) != newest_revision():
            raise PmtbenchError(
                f"{database.name} was written by an older pmtbench; run `pmtbench db upgrade`"
            )
    except BaseException:
        database.close()
        raise
    return database


def newest_revision() -> str:
    return _revisions()[0]


def stored_revision(database: Database) -> str:
    revision = current_revision(database)
    if revision is None:
        raise InputError(f"{database.name} holds no pmtbench data yet; check --config or --db")
    return revision


def current_revision(database: Database) -> str | None:
    """None for an empty database. One that is not ours, or is newer than us, is refused."""
    if database.is_sqlite and not Path(database.name).exists():
        return None
    try:
        with database.read() as session:
            tables = inspect(session.connection()).get_table_names()
            revision = MigrationContext.configure(session.connection()).get_current_revision()
    except StoreDamagedError as error:
        if "not a database" in str(error):
            raise InputError(
                f"{database.name} is not a SQLite database, or its start is damaged; {RESTORE_HINT}"
            ) from None
        raise
    if revision is None and tables:
        raise InputError(f"{database.name} holds another program's tables; it was left untouched")
    if revision is not None and revision not in _revisions():
        raise PmtbenchError(
            f"{database.name} was written by a newer pmtbench (schema {revision}) and was left "
            "untouched; upgrade pmtbench"
        )
    return revision


def migrate(database: Database, revision: str = "head") -> None:
    """All in one transaction, and one process at a time."""
    if database.is_sqlite and not (folder := Path(database.name).parent).is_dir():
        raise InputError(f"there is no folder {folder} for the database")
    with database.explained(), _migration_transaction(database) as connection:
        config = alembic_config()
        config.attributes["connection"] = connection
        command.upgrade(config, revision)


def alembic_config() -> Config:
    config = Config()
    location = str(files("pmtbench.migrations"))
    config.set_main_option("script_location", location.replace("%", "%%"))
    return config


@cache
def _revisions() -> list[str]:
    scripts = ScriptDirectory.from_config(alembic_config())
    return [script.revision for script in scripts.walk_revisions()]


@contextmanager
def _migration_transaction(database: Database) -> Iterator[Connection]:
    if not database.is_sqlite:
        with database.engine.begin() as connection:
            connection.execute(select(func.pg_advisory_xact_lock(_MIGRATION_LOCK)))
            yield connection
        return
    with database.engine.connect() as connection:
        # A batch migration drops and recreates its table, which would cascade to child tables.
        connection.connection.cursor().execute("PRAGMA foreign_keys = OFF")
        connection.detach()
        with connection.execution_options(sqlite_begin="BEGIN IMMEDIATE").begin():
            yield connection
            if orphan := connection.exec_driver_sql("PRAGMA foreign_key_check").first():
                raise PmtbenchError(f"the upgrade was undone: it would orphan rows of {orphan[0]}")
