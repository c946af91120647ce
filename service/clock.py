"""The time that schedules and runs go by. The simulator supplies a faster one."""

import time
from datetime import UTC, datetime, timedelta
from typing import Protocol

from pmtbench.calib.errors import InputError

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


def refuse_future(field: str, moment: datetime, latest: datetime) -> None:
    """Nothing is ever deleted, so a wrong year would stay a tube's latest news."""
    if moment > latest:
        raise InputError(f"{field}: {moment:%Y-%m-%d %H:%M} UTC is in the future")
