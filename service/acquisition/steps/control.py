"""Every wait of a scan passes through here, so that the bench is watched and can be stopped."""

from collections.abc import Callable
from concurrent import futures
from datetime import datetime
from typing import TypeVar

from pmtbench.drivers.background import in_background
from pmtbench.service.acquisition.safety.power import Power
from pmtbench.service.acquisition.storage.database_thread import DatabaseThread
from pmtbench.service.clock import Clock
from pmtbench.service.stopping import StopFlag

T = TypeVar("T")

_HOLD_POLL_S = 0.5  # How late a paused scan may notice that it can go on.
_BACKGROUND_POLL_S = 0.1


class Interruption(Exception):
    """Not a fault: the step under way is dropped, and taken again if the scan goes on."""


class PauseRequested(Interruption):
    pass


class AbortRequested(Interruption):
    pass


class WindowClosed(Interruption):
    pass


class ProcessStopping(Interruption):
    pass


class ScanControl:
    def __init__(
        self,
        power: Power,
        db_thread: DatabaseThread,
        clock: Clock,
        stop: StopFlag,
        deadline: datetime,
    ) -> None:
        self.clock = clock
        self._power = power
        self._db_thread = db_thread
        self._stop = stop
        self._deadline = deadline

    @property
    def seconds_left(self) -> float:
        """Until the scan's window closes."""
        return (self._deadline - self.clock.now()).total_seconds()

    def check(self, *, paused: bool = False) -> None:
        """Raises if the scan must not go on. A scan that is `paused` is not paused again."""
        if self._db_thread.bench_taken:
            raise self._db_thread.bench_taken
        if self._db_thread.request == "abort":
            raise AbortRequested
        if self._stop.is_set():
            raise ProcessStopping
        if self.seconds_left <= 0:
            raise WindowClosed
        if self._db_thread.request == "pause" and not paused:
            raise PauseRequested

    def wait(self, seconds: float, *, paused: bool = False) -> None:
        end = self.clock.monotonic() + seconds
        while (left := end - self.clock.monotonic()) > 1e-6:
            self.clock.sleep(min(left, self._power.seconds_to_next_look))
            self.check(paused=paused)
            self._power.look()

    def hold(self, while_true: Callable[[], bool]) -> None:
        while while_true():
            self.wait(_HOLD_POLL_S, paused=True)

    def off_thread(self, work: Callable[[], T]) -> T:
        return self.outcome_of(in_background(work))

    def outcome_of(self, work: futures.Future[T]) -> T:
        """Waits in real time, so that the time a fit takes does not move a simulated clock."""
        began = self.clock.monotonic()
        while not futures.wait([work], _BACKGROUND_POLL_S).done:
            self.check()
            if self.clock.monotonic() > began:  # A simulated clock stands still meanwhile.
                self._power.look()
        return work.result()
