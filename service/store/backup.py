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
    program = shutil.which("pg_dump")
    if program is None:
        raise PmtbenchError("backing up PostgreSQL needs pg_dump, from its client tools, on PATH")
    url = database.url
    # The password goes by the environment, since anyone can read a command line.
    password = {"PGPASSWORD": url.password} if url.password else {}
    address = url._replace(drivername="postgresql", password=None).render_as_string()
    dump = subprocess.run(
        [program, "--format=custom", "--no-password", f"--file={target}", f"--dbname={address}"],
        env=os.environ | password,
        capture_output=True,
        text=True,
    )
    if dump.returncode:
        raise PmtbenchError(f"pg_dump failed: {dump.stderr.strip()}")
