"""What a running scan tells the database and hears from it, outages notwithstanding."""

import logging
import time
from collections import deque
from collections.abc import Callable

from sqlalchemy import select, update
from sqlalchemy.orm import Session

from pmtbench.service.acquisition.ownership import Ownership
from pmtbench.service.store.database import Database
from pmtbench.service.store.errors import StoreUnavailableError
from pmtbench.service.store.scans import Progress
from pmtbench.service.store.tables import Scan

_RETRY_EVERY_S = 2
_PROGRESS_EVERY_S = 0.5

log = logging.getLogger(__name__)


class Journal:
    """Writes are made in order, each once the database takes it. None of them raises or waits."""

    def __init__(self, database: Database, ownership: Ownership, scan_id: int) -> None:
        self._database = database
        self._ownership = ownership
        self._scan_id = scan_id
        self._backlog: deque[tuple[Callable[[Session], object], Callable[[], object]]] = deque()
        self._progress: Progress | None = None
        self._next_try = self._next_progress = 0.0
        self.request: str | None = None
        self.outage: StoreUnavailableError | None = None

    @property
    def is_behind(self) -> bool:
        return bool(self._backlog)

    def write(
        self, change: Callable[[Session], object], then: Callable[[], object] = lambda: None
    ) -> None:
        """`change` must be safe to repeat: a commit can succeed and its answer be lost."""
        self._backlog.append((change, then))
        self.sync()

    def set_scan(self, **values: object) -> None:
        self._progress = None
        self.write(lambda session: self._update_scan(session, values))

    def show(self, progress: Progress | None) -> None:
        self._progress = progress

    def sync(self) -> None:
        """Raises BenchTakenError if another computer has taken the bench meanwhile."""
        if time.monotonic() < self._next_try:
            return
        try:
            self._exchange()
        except StoreUnavailableError as outage:
            if self.outage is None:
                log.error("%s. The scan goes on and will be stored later", outage)
            self.outage, self._next_try = outage, time.monotonic() + _RETRY_EVERY_S
        else:
            if self.outage:
                log.info("The database is back, and up to date")
            self.outage = None

    def _exchange(self) -> None:
        with self._database.read() as session:
            self.request = session.scalar(select(Scan.request).filter_by(id=self._scan_id))
        self._ownership.renew(self._database)
        while self._backlog:
            change, then = self._backlog[0]
            with self._database.write() as session:
                change(session)
            self._backlog.popleft()
            then()
        if self._progress and time.monotonic() >= self._next_progress:
            with self._database.write() as session:
                self._update_scan(session, {"progress": self._progress.model_dump()})
            self._progress, self._next_progress = None, time.monotonic() + _PROGRESS_EVERY_S

    def _update_scan(self, session: Session, values: dict[str, object]) -> None:
        session.execute(update(Scan).filter_by(id=self._scan_id).values(values))
