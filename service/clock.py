"""The time that schedules and runs go by. The simulator supplies a faster one."""

import time
from datetime import UTC, datetime, timedelta
from typing import Protocol

MOST_AHEAD = timedelta(days=1)  # Of ours, for a time that another clock gave: any zone fits.


class Clock(Protocol):
    def now(self) -> datetime:
        """The date and time, in UTC. May jump when the computer's clock is set."""

    def monotonic(self) -> float:
        """Seconds for measuring durations."""

    def sleep(self, seconds: float) -> None: ...


class SystemClock:
    def now(self) -> datetime:
        return datetime.now(UTC)

    def monotonic(self) -> float:
        return time.monotonic()

    def sleep(self, seconds: float) -> None:
        time.sleep(seconds)
