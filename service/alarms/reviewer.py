"""Works through the tubes that await a review, in transactions short enough for other writers."""

import logging
import time
from collections.abc import Callable, Iterator, Sequence

from sqlalchemy.orm import Session

from pmtbench.service.alarms.lifecycle import mark_recovered, raise_alarm
from pmtbench.service.alarms.locking import LockedFitter, WantedFit, wanted_fits
from pmtbench.service.alarms.review import review_tubes
from pmtbench.service.clock import Clock
from pmtbench.service.store.alarm_tables import AlarmKind, Severity
from pmtbench.service.store.alarms import unrecovered_alarms
from pmtbench.service.store.database import Database
from pmtbench.service.store.errors import StoreUnavailableError
from pmtbench.service.store.histories import load_histories
from pmtbench.service.store.reviews import DueTube, set_review_due, tubes_behind, tubes_due

# Of one transaction. Larger batches need fewer queries, but keep other writers waiting longer.
_BATCH_TUBES, _BATCH_GAINS = 400, 2000
# SQLite's other writers poll for the lock, at the slowest ten times a second.
_LET_OTHERS_WRITE_S = 0.11
# After an upgrade there may be years of scans to fit. A review spends this long on the fits that
# are not urgent. The rest are made in slices of the second length, between other work.
_PATIENCE_S, _SLICE_S = 15, 3
_RETRY_S = 15  # A review that failed is likely to fail again, so it is not tried at every tick.
_TUBES_NAMED = 5  # In the alarm's message, which has to stay readable if all fail.

log = logging.getLogger(__name__)


class Reviewer:
    """A tube is "due" when its history has changed, and "behind" while old scans await a review."""

    def __init__(self, database: Database, clock: Clock) -> None:
        self._database, self._clock = database, clock
        self._fitter = LockedFitter(database)
        self._left_behind: set[int] = set()
        self._failed_at: dict[DueTube, float] = {}

    @property
    def fault(self) -> str | None:
        """Set while the review of any tube fails."""
        if not (serials := sorted({tube.serial for tube in self._failed_at})):
            return None
        more = len(serials) - _TUBES_NAMED
        return (
            f"The review of {', '.join(serials[:_TUBES_NAMED])}"
            f"{f' and {more} more' if more > 0 else ''} fails, so no change there would raise an "
            "alarm. The service's log has the cause; please report it."
        )

    def go_round(self) -> bool:
        """Tries each tube that is due once. True if some are left that another round may finish."""
        seen: set[DueTube] = set()
        reviewed = fitted = 0
        for batch in self._batches(tubes_due):
            time.sleep(_LET_OTHERS_WRITE_S if seen and self._database.is_sqlite else 0)
            seen.update(batch)
            retry_before = time.monotonic() - _RETRY_S
            batch = [x for x in batch if self._failed_at.get(x, retry_before) <= retry_before]
            fits, tubes = self._attempt(batch)
            fitted, reviewed = fitted + fits, reviewed + tubes
        self._failed_at = {tube: at for tube, at in self._failed_at.items() if tube in seen}
        self._raise_or_recover_alarm()
        return bool(fitted or reviewed) and reviewed < len(seen)

    def catch_up(self, *, all_tubes: bool = True) -> bool:
        """Gives a slice of time to the tubes that are behind. True if there was anything to do.

        Without `all_tubes`, only to those that this reviewer has left behind.
        """
        deadline, has_worked = time.monotonic() + _SLICE_S, False
        for batch in self._batches(tubes_behind) if all_tubes or self._left_behind else ():
            wanted = self._wanted([x for x in batch if all_tubes or x.id in self._left_behind])
            complete = []
            for tube_id, fits in wanted.items():
                if fits and has_worked and time.monotonic() > deadline:
                    continue
                has_worked = True
                if self._fitter.fit(fits, deadline) == len(fits):
                    complete.append(tube_id)
            with self._database.write() as session:
                set_review_due(session, complete, due=True)
            if has_worked and (complete or time.monotonic() > deadline):
                break  # Review these first, so that the next round of reviews stays short.
        return has_worked

    def _batches(
        self, find: Callable[[Session, int, int], list[DueTube]]
    ) -> Iterator[list[DueTube]]:
        after = 0
        while True:
            with self._database.read() as session:
                due = find(session, after, _BATCH_TUBES)
            batch, size = [], 0
            for tube in due:
                if size < _BATCH_GAINS:
                    batch.append(tube)
                    size += tube.gains
            if not batch:
                return
            yield batch
            after = batch[-1].id

    def _attempt(self, batch: Sequence[DueTube]) -> tuple[int, int]:
        """The numbers of fits made and tubes reviewed. One tube's fault stops no other's review."""
        if not batch:
            return 0, 0
        try:
            fitted = self._fit(batch)
            with self._database.write() as session:
                reviewed = review_tubes(session, [tube.id for tube in batch], self._clock.now())
        except StoreUnavailableError:
            raise
        except Exception:
            if len(batch) > 1:
                fits, tubes = zip(*(self._attempt([tube]) for tube in batch), strict=True)
                return sum(fits), sum(tubes)
            if batch[0] not in self._failed_at:
                log.exception("The review of %s failed", batch[0].serial)
            self._failed_at[batch[0]] = time.monotonic()
            return 0, 0
        for tube in batch:
            self._failed_at.pop(tube, None)
        return fitted, reviewed

    def _fit(self, batch: Sequence[DueTube]) -> int:
        wanted = [fit for fits in self._wanted(batch).values() for fit in fits]
        urgent, others = [x for x in wanted if x.is_urgent], [x for x in wanted if not x.is_urgent]
        self._fitter.fit(urgent)
        done = self._fitter.fit(others, time.monotonic() + _PATIENCE_S)
        self._left_behind.update(fit.tube.id for fit in others[done:])
        return len(urgent) + done

    def _wanted(self, batch: Sequence[DueTube]) -> dict[int, list[WantedFit]]:
        wanted: dict[int, list[WantedFit]] = {tube.id: [] for tube in batch}
        if ids := [tube.id for tube in batch if tube.gains > 1]:
            with self._database.read() as session:
                histories = load_histories(session, ids)
            wanted |= {tube_id: wanted_fits(history) for tube_id, history in histories.items()}
        return wanted

    def _raise_or_recover_alarm(self) -> None:
        kind, fault = AlarmKind.REVIEW_FAILED, self.fault
        with self._database.read() as session:
            said = next((alarm.message for alarm in unrecovered_alarms(session, kind)), None)
        if fault != said:
            with self._database.write() as session:
                if fault:
                    raise_alarm(session, kind, Severity.CRITICAL, fault, self._clock.now())
                else:
                    mark_recovered(session, kind, self._clock.now())
