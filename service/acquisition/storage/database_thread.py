"""The thread that talks to the database for the bench, so that no lock or outage holds it up."""

import logging
import threading
import time
from collections import deque
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from datetime import datetime
from functools import partial

from sqlalchemy.orm import Session

from pmtbench.calib.errors import PmtbenchError
from pmtbench.service.acquisition.ownership import BenchTakenError, Ownership
from pmtbench.service.store.database import Database
from pmtbench.service.store.errors import StoreUnavailableError
from pmtbench.service.store.scans import (
    Progress,
    ScanAction,
    ScanKey,
    request_scan_action,
    show_progress,
    unfinished_scan,
)

_ROUND_EVERY_S = 0.25  # The longest that a pause or abort from another process goes unnoticed.
_RETRY_EVERY_S = 2.0  # During an outage.
_PROGRESS_EVERY_S = 0.5  # Each is a write: fresh enough for a progress bar, and no more.
PATIENCE_S = 10  # For the database, when the process must end. Steps and stops are on local disk.

log = logging.getLogger(__name__)


@dataclass(frozen=True)
class _Write:
    change: Callable[[Session], object]
    then: Callable[[], object] = lambda: None
    is_request: bool = False


class DatabaseThread:
    """Works in rounds. No method but `catch_up` waits for one.

    A round reads what operators want of the scan, renews the bench's lease, runs the `chores`,
    makes the waiting writes in order, and stores the scan's progress. Chores precede writes so
    that a safety stop's alarm is stored before the end of its scan.
    """

    def __init__(self, database: Database, ownership: Ownership) -> None:
        self._database = database
        self._ownership = ownership
        self._backlog: deque[_Write] = deque()
        self._scan: ScanKey | None = None
        self._progress: Progress | None = None
        self._next_progress = 0.0
        self._news = threading.Condition()
        self._rounds_asked = self._rounds_done = 0
        self._is_closing = False
        self.chores: list[Callable[[], None]] = []
        self.request: str | None = None  # What operators want of the scan that is followed.
        self.outage: Exception | None = None
        self.bench_taken: BenchTakenError | None = None

    @contextmanager
    def working(self) -> Iterator[None]:
        """Gives the bench's lease back at the end, if the database lets it."""
        thread = threading.Thread(target=self._work, name="Database", daemon=True)
        thread.start()
        try:
            yield
        finally:
            with self._news:
                self._is_closing = True
                self._news.notify_all()
            thread.join(PATIENCE_S)

    @property
    def is_behind(self) -> bool:
        return bool(self._backlog)

    @property
    def is_following(self) -> bool:
        return self._scan is not None

    def write(
        self, change: Callable[[Session], object], then: Callable[[], object] = lambda: None
    ) -> None:
        """`change` must be safe to repeat: a commit can succeed and its answer be lost."""
        self._queue(_Write(change, then))

    def follow(self, scan: ScanKey | None, request: str | None = None) -> None:
        """Names the scan whose requests are read and whose progress is stored."""
        with self._news:
            self._scan, self.request, self._progress = scan, request, None

    def show(self, progress: Progress | None) -> None:
        self._progress = progress

    def hear(self, scan_id: int, action: ScanAction, at: datetime) -> bool:
        """An operator's request from this process, which must not wait for the database.

        A resume must come this way too, or a pause that is still waiting to be stored would undo
        it. False if the scan is not under way here, or has no pause to end.
        """
        with self._news:
            scan = self._scan
            if scan is None or scan.id != scan_id:
                return False
            if action == "resume" and self.request != "pause":
                return False
            if self.request != "abort":
                self.request = None if action == "resume" else action
                store = partial(_store_request, scan=scan, action=action, at=at)
                self._queue(_Write(store, is_request=True))
            return True

    def catch_up(self, patience_s: float | None = None) -> bool:
        """Waits for one whole round. True if everything written so far is stored."""
        with self._news:
            wanted = self._ask_for_round()
            is_done = self._news.wait_for(lambda: self._rounds_done >= wanted, patience_s)
        return is_done and not self.outage

    def _queue(self, write: _Write) -> None:
        with self._news:
            self._backlog.append(write)
            if not self.outage:
                self._ask_for_round()

    def _ask_for_round(self) -> int:
        self._rounds_asked += 1
        self._news.notify_all()
        return self._rounds_asked

    def _work(self) -> None:
        is_last = False
        while not is_last:
            with self._news:
                self._news.wait_for(
                    lambda: self._is_closing or self._rounds_asked > self._rounds_done,
                    _RETRY_EVERY_S if self.outage else _ROUND_EVERY_S,
                )
                asked, is_last = self._rounds_asked, self._is_closing
            self._try_round()
            with self._news:
                self._rounds_done = asked
                self._news.notify_all()
        if not self.outage:
            self._ownership.give_back(self._database)

    def _try_round(self) -> None:
        try:
            self._round()
        except BenchTakenError as taken:
            self.bench_taken = self.outage = taken
        except Exception as outage:  # A file that was deleted or damaged can raise anything.
            if self.outage is None:
                is_bug = not isinstance(outage, PmtbenchError)
                log.error("%s. What is measured will be stored later", outage, exc_info=is_bug)
            self.outage = outage
        else:
            if self.outage:
                log.info("The database is back, and up to date")
            self.outage = None

    def _round(self) -> None:
        self._read_request()  # First, since a database that cannot be written may still be read.
        self._ownership.renew(self._database)
        waiting = len(self._backlog)
        for chore in self.chores:
            chore()
        for _ in range(waiting):
            self._make(self._backlog[0])
            self._backlog.popleft()
        scan, progress = self._scan, self._progress
        if scan and progress and time.monotonic() >= self._next_progress:
            self._progress, self._next_progress = None, time.monotonic() + _PROGRESS_EVERY_S
            with self._database.write() as session:
                show_progress(session, scan, progress)

    def _read_request(self) -> None:
        if (scan := self._scan) is None:
            return
        with self._database.read() as session:
            stored = unfinished_scan(session, scan)
        with self._news:
            # What `hear` was told may still be in the backlog, and must not be undone.
            is_settled = self.request == "abort" or any(each.is_request for each in self._backlog)
            if stored and self._scan == scan and (stored.request == "abort" or not is_settled):
                self.request = stored.request

    def _make(self, write: _Write) -> None:
        try:
            with self._database.write() as session:
                write.change(session)
            write.then()
        except StoreUnavailableError:
            raise
        except Exception:  # It would fail for ever, and hold up everything behind it.
            log.exception("The database refused a change. Please report this fault")


def _store_request(session: Session, scan: ScanKey, action: ScanAction, at: datetime) -> None:
    stored = unfinished_scan(session, scan, lock=True)
    if stored and stored.request != "abort":
        request_scan_action(session, scan.id, action, at)
