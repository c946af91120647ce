"""Tells a database that is away or damaged from a fault in our own SQL."""

import re
import sqlite3

from sqlalchemy import exc

from pmtbench.service.store.columns import Base
from pmtbench.service.store.errors import StoreDamagedError, StoreUnavailableError

RESTORE_HINT = "stop the service and put a backup in its place with `pmtbench db restore FILE`"

_SQLITE_DAMAGED = {sqlite3.SQLITE_CORRUPT, sqlite3.SQLITE_NOTADB}
_SQLITE_AWAY = {
    *(sqlite3.SQLITE_BUSY, sqlite3.SQLITE_LOCKED, sqlite3.SQLITE_PROTOCOL),
    *(sqlite3.SQLITE_CANTOPEN, sqlite3.SQLITE_PERM, sqlite3.SQLITE_READONLY),
    *(sqlite3.SQLITE_IOERR, sqlite3.SQLITE_FULL, sqlite3.SQLITE_NOMEM),
}
_POSTGRES_DAMAGED = ("XX001", "XX002")
# Classes of SQLSTATE: connection, transaction state (read-only), login, no such database,
# deadlock, no rights, resources, lock, shutdown, and the server's own system.
_POSTGRES_AWAY = ("08", "25006", "28", "3D", "40", "42501", "53", "55", "57", "58")
_MISSING_TABLE = re.compile(r'no such table: (\w+)|^relation "(\w+)" does not exist')


def outage_behind(
    error: exc.DBAPIError | exc.TimeoutError, database: str
) -> StoreUnavailableError | None:
    """None if waiting or restoring would not help."""
    origin = getattr(error, "orig", error)
    cause = " ".join(str(origin).split())
    if isinstance(origin, sqlite3.Error):
        code = getattr(origin, "sqlite_errorcode", 0) & 0xFF  # Without the extended part.
        is_damaged, is_away = code in _SQLITE_DAMAGED, code in _SQLITE_AWAY
    elif state := getattr(origin, "sqlstate", None):
        is_damaged, is_away = state in _POSTGRES_DAMAGED, state.startswith(_POSTGRES_AWAY)
    else:  # The server never answered.
        away = exc.OperationalError | exc.InterfaceError | exc.TimeoutError
        is_damaged, is_away = False, isinstance(error, away)
    if is_damaged:
        return StoreDamagedError(f"database {database} is damaged ({cause}); {RESTORE_HINT}")
    if is_away:
        return StoreUnavailableError(f"database {database} is unavailable: {cause}")
    missing = _MISSING_TABLE.search(cause)
    if missing and (missing[1] or missing[2]) in Base.metadata.tables:
        return StoreUnavailableError(
            f"database {database} is unavailable: it has been removed or emptied ({cause})"
        )
    return None
