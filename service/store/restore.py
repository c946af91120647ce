"""Putting a backup in the database's place. What was there is kept beside it."""

import shutil
import sqlite3
import tempfile
from collections.abc import Iterator
from contextlib import ExitStack, closing, contextmanager, suppress
from pathlib import Path

from sqlalchemy import inspect, text

from pmtbench.calib.errors import InputError, PmtbenchError
from pmtbench.service.store.backup import back_up, default_backup_path, run_postgres_tool
from pmtbench.service.store.database import APPLICATION_NAME, Database
from pmtbench.service.store.errors import StoreDamagedError
from pmtbench.service.store.schema import current_revision, migrate, stored_revision

# SQLite replays these into whatever file has the database's name, and so corrupts a copy.
_SIDE_FILES = ("-journal", "-wal", "-shm")
_RESTORE_WAIT_S = 60  # How long a service that starts waits for a restore to finish.
_STOP_FIRST = "is in use; stop `pmtbench serve`, `run` and `worker` first"
_OTHER_CONNECTIONS = text(
    "SELECT count(*) FROM pg_stat_activity WHERE datname = current_database() "
    "AND application_name = :name AND pid <> pg_backend_pid()"
)


@contextmanager
def in_use(database: Database) -> Iterator[None]:
    """Marks a SQLite file as in use, so that `restore` refuses. PostgreSQL needs no such mark."""
    with ExitStack() as stack:
        if database.is_sqlite:
            # A folder that cannot be written must not stop a service.
            with suppress(sqlite3.Error):
                marker = stack.enter_context(closing(_open_marker(database, _RESTORE_WAIT_S)))
                marker.executescript("BEGIN; SELECT count(*) FROM sqlite_master")
        yield


def restore(database: Database, backup: Path) -> Path | None:
    """Also brings it to this version. Returns where the former content is, if there was any."""
    if not backup.is_file():
        raise InputError(f"there is no file {backup}")
    return (_restore_sqlite if database.is_sqlite else _restore_postgres)(database, backup)


def _open_marker(database: Database, wait_s: float) -> sqlite3.Connection:
    """An empty database that serves as a lock.

    Each user holds a read lock on it and `restore` needs an exclusive one. A crash leaves none.
    """
    path = f"{Path(database.name).resolve()}-in-use"
    return sqlite3.connect(path, wait_s, isolation_level=None, check_same_thread=False)


def _restore_sqlite(database: Database, backup: Path) -> Path | None:
    target = Path(database.name).resolve()
    if not target.parent.is_dir():
        raise InputError(f"there is no folder {target.parent} for the database")
    if target == backup.resolve():
        raise InputError(f"{backup} is the database itself; name a backup of it")
    with closing(_open_marker(database, wait_s=0)) as marker:
        _lock(marker, database)
        staged = target.with_name(f"{target.name}.restoring")
        try:
            _stage(backup, staged)
            former = _set_aside(database, target)
            if former:
                shutil.copymode(former, staged)
            staged.replace(target)
        finally:
            _remove(staged)
    return former


def _lock(connection: sqlite3.Connection, database: Database) -> None:
    """Refuses a file that is in use. Other errors are ignored: the file may well be damaged."""
    try:
        connection.execute("BEGIN EXCLUSIVE")
    except sqlite3.Error as error:
        if error.sqlite_errorcode == sqlite3.SQLITE_BUSY:
            raise PmtbenchError(f"{database.name} {_STOP_FIRST}") from None


def _stage(backup: Path, staged: Path) -> None:
    """A checked and upgraded copy, made before the database is touched."""
    _remove(staged)
    with Database(str(backup)) as source:
        try:
            stored_revision(source)
            with source.read() as session:
                found = session.scalars(text("PRAGMA integrity_check(1)")).one()
        except StoreDamagedError as error:
            found = str(error.__cause__).splitlines()[0]
        if found != "ok":
            raise InputError(f"the backup {backup} is damaged ({found}); nothing was changed")
        back_up(source, staged)
    with Database(str(staged)) as copy:
        migrate(copy)


def _set_aside(database: Database, target: Path) -> Path | None:
    former = None
    if target.exists():
        with closing(sqlite3.connect(target, timeout=1, isolation_level=None)) as present:
            _lock(present, database)  # Any other program that has a transaction open.
        former = _former_path(database)
        target.rename(former)
    for ending in _SIDE_FILES:
        side_file = Path(f"{target}{ending}")
        if former and side_file.exists():
            side_file.rename(f"{former}{ending}")
        side_file.unlink(missing_ok=True)
    return former


def _former_path(database: Database) -> Path:
    """A free name for the content that is replaced."""
    path = default_backup_path(database)
    while (path := path.with_stem(f"{path.stem}-replaced")).exists():
        continue
    return path


def _remove(path: Path) -> None:
    for ending in ("", *_SIDE_FILES):
        Path(f"{path}{ending}").unlink(missing_ok=True)


def _restore_postgres(database: Database, backup: Path) -> Path | None:
    revision = current_revision(database)
    with database.read() as session:
        if session.scalar(_OTHER_CONNECTIONS, {"name": APPLICATION_NAME}):
            raise PmtbenchError(f"{database.name} {_STOP_FIRST}")
        quote = database.engine.dialect.identifier_preparer.quote
        tables = ", ".join(map(quote, inspect(session.connection()).get_table_names()))
    with tempfile.TemporaryDirectory() as folder:
        script = Path(folder) / "restore.sql"
        source = str(backup.absolute())
        if " alembic_version " not in run_postgres_tool("pg_restore", ["--list", source]):
            raise InputError(f"{backup} is not a backup of a pmtbench database")
        run_postgres_tool("pg_restore", ["--no-owner", f"--file={script}", source])
        former = _former_path(database) if revision else None
        if former:
            back_up(database, former)
        # All tables go, since `pg_restore --clean` would leave those of later versions.
        drop = [f"--command=DROP TABLE {tables} CASCADE"] if tables else []
        all_or_nothing = ["--no-psqlrc", "--single-transaction", "--set=ON_ERROR_STOP=1"]
        run_postgres_tool("psql", [*all_or_nothing, *drop, f"--file={script}"], database)
    stored_revision(database)
    migrate(database)
    return former
