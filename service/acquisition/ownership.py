"""One process drives a bench at a time.

Lock files keep out other processes of this computer, whatever database they use, and are freed the
moment their holder dies. A lease in the database keeps out other computers.
"""

import hashlib
import os
import socket
import tempfile
import time
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from datetime import UTC, datetime, timedelta
from pathlib import Path

from filelock import FileLock, Timeout
from sqlalchemy.orm import Session

from pmtbench.calib.errors import PmtbenchError
from pmtbench.service.config import Config
from pmtbench.service.config.bench import BenchConfig
from pmtbench.service.store.benches import ensure_bench, live_holder, release_bench
from pmtbench.service.store.database import Database, database_now
from pmtbench.service.store.errors import StoreUnavailableError

# The longest stretch with no renewal is a check in which every instrument is silent.
_TIMEOUTS_PER_LEASE = 8
_SHORTEST_LEASE_S = 60
_RENEW_EVERY_S = 10  # Five renewals in a row may fail before even the shortest lease runs out.


class BenchTakenError(PmtbenchError):
    def __init__(self, bench: str, holder: str) -> None:
        super().__init__(
            f"bench {bench!r} is in use by {holder}. Stop that process or, if it is "
            "`pmtbench serve`, start scans from its dashboard or with its bench.toml"
        )


class Ownership:
    """The lease in the database. `lock_bench` makes one, once it holds the lock files."""

    def __init__(self, bench: BenchConfig, holder: str, lock_identity: str) -> None:
        self._name = bench.name
        self._holder = holder
        self._lock_identity = lock_identity
        seconds = max(_SHORTEST_LEASE_S, _TIMEOUTS_PER_LEASE * bench.timeout_s)
        self._lease = timedelta(seconds=seconds)
        self._next_renewal = 0.0

    @contextmanager
    def leased(self, database: Database) -> Iterator[None]:
        self.renew(database)
        try:
            yield
        finally:
            self.give_back(database)

    def renew(self, database: Database) -> None:
        """Cheap enough for every poll. Raises BenchTakenError if another computer has the lease."""
        if time.monotonic() >= self._next_renewal:
            with database.write() as session:
                self._claim(session)
            self._next_renewal = time.monotonic() + _RENEW_EVERY_S

    def give_back(self, database: Database) -> None:
        """If the database is away, the lease is left to run out."""
        with suppress(StoreUnavailableError), database.write() as session:
            release_bench(session, self._name, self._holder)

    def _claim(self, session: Session) -> None:
        bench, now = ensure_bench(session, self._name), database_now(session)
        # Whoever held the very lock file that we now hold is dead, whatever its lease says.
        is_elsewhere = bench.lock_identity != self._lock_identity
        if bench.holder and is_elsewhere and bench.lease_until and bench.lease_until > now:
            left = (bench.lease_until - now).total_seconds()
            holder = f"{bench.holder} (if it has died, the bench is free in {left:.0f} s)"
            raise BenchTakenError(self._name, holder)
        bench.holder, bench.lock_identity = self._holder, self._lock_identity
        bench.lease_until = now + self._lease


def is_served(session: Session, bench: str) -> bool:
    """Whether a `pmtbench serve` takes this bench's scans from this database."""
    return (live_holder(session, bench) or "").startswith(_holder_prefix("serve"))


def _holder_prefix(command: str) -> str:
    return f"`pmtbench {command}`"


@contextmanager
def lock_bench(config: Config, command: str) -> Iterator[Ownership]:
    bench, host = config.require_bench(), socket.gethostname()
    since = f"{datetime.now(UTC):%Y-%m-%d %H:%M:%S} UTC"
    holder = f"{_holder_prefix(command)}, process {os.getpid()} on {host}, since {since}"
    folder = lock_folder()
    lease_key = file_key(f"{config.database.url} {bench.name}")
    instrument_keys = {
        file_key(each.resource.lower() if each.resource else f"{each.kind} {each.options}")
        for each in (bench.generator, bench.scope)
    }
    with ExitStack() as locks:
        for key in (*sorted(instrument_keys), lease_key):
            locks.enter_context(_locked(folder / key, bench.name, holder))
        # The folder's own identity tells apart containers that share a host name.
        place = folder.stat()
        yield Ownership(bench, holder, f"{host}:{place.st_dev}:{place.st_ino}:{lease_key}")


def file_key(name: str) -> str:
    return hashlib.sha256(name.encode()).hexdigest()[:16]


def lock_folder() -> Path:
    folder = Path(tempfile.gettempdir()) / "pmtbench-locks"
    with suppress(FileExistsError):
        folder.mkdir()
        folder.chmod(0o777)  # Every account that can reach the instruments must be able to lock.
    return folder


@contextmanager
def _locked(stem: Path, bench: str, holder: str) -> Iterator[None]:
    lock = FileLock(stem.with_suffix(".lock"), timeout=0, mode=0o666, thread_local=False)
    note = stem.with_suffix(".holder")
    try:
        lock.acquire()
    except Timeout:
        other = "another process on this computer"
        with suppress(OSError):
            other = note.read_text(encoding="utf-8") or other
        raise BenchTakenError(bench, other) from None
    try:
        with suppress(OSError):  # A full disk must not keep us from making the bench safe.
            note.unlink(missing_ok=True)
            with note.open("x", encoding="utf-8") as file:
                file.write(holder)
        yield
    finally:
        with suppress(OSError):
            note.unlink()
        lock.release()
