"""A consistent copy of the database, taken while the service runs."""

import os
import shutil
import sqlite3
import subprocess
from contextlib import closing
from datetime import UTC, datetime
from pathlib import Path

from pmtbench.calib.errors import InputError, PmtbenchError
from pmtbench.service.store.database import BUSY_TIMEOUT_S, Database


def default_backup_path(database: Database) -> Path:
    """Beside a SQLite file; in the working folder for PostgreSQL."""
    stamp = f"{datetime.now(UTC):%Y%m%dT%H%M%SZ}"
    if database.is_sqlite:
        source = Path(database.name)
        return source.with_name(f"{source.stem}-{stamp}{source.suffix}")
    return Path(f"pmtbench-{stamp}.dump")


def back_up(database: Database, target: Path) -> None:
    """`target` appears only once it is complete, and is never overwritten."""
    if target.exists():
        raise InputError(f"{target} exists; give a new file name for the backup")
    if not target.parent.is_dir():
        raise InputError(f"there is no folder {target.parent} for the backup")
    partial = target.with_name(f"{target.name}.partial")
    try:
        partial.unlink(missing_ok=True)
        (_copy_sqlite if database.is_sqlite else _dump_postgres)(database, partial)
        partial.rename(target)
    finally:
        partial.unlink(missing_ok=True)


def _copy_sqlite(database: Database, target: Path) -> None:
    try:
        with (
            closing(sqlite3.connect(database.name, timeout=BUSY_TIMEOUT_S)) as source,
            closing(sqlite3.connect(target)) as copy,
        ):
            source.backup(copy)
    except sqlite3.Error as error:
        raise PmtbenchError(f"the backup failed: {error}") from error


def _dump_postgres(database: Database, target: Path) -> None:
    run_postgres_tool("pg_dump", ["--format=custom", f"--file={target}"], database)


def run_postgres_tool(name: str, arguments: list[str], database: Database | None = None) -> str:
    """Returns what it printed."""
    program = shutil.which(name)
    if program is None:
        raise PmtbenchError(f"this needs {name}, from PostgreSQL's client tools, on PATH")
    environment = dict(os.environ)
    if database:
        url = database.url
        if url.password:  # Not as an argument, since anyone can read a command line.
            environment["PGPASSWORD"] = url.password
        address = url._replace(drivername="postgresql", password=None).render_as_string()
        arguments = ["--no-password", f"--dbname={address}", *arguments]
    done = subprocess.run([program, *arguments], env=environment, capture_output=True, text=True)
    if done.returncode:
        raise PmtbenchError(f"{name} failed: {done.stderr.strip()}")
    return done.stdout
