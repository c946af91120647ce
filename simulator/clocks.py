"""The three clocks a simulated bench can run on. All are safe to share between threads."""

import threading
import time
from collections.abc import Callable
from dataclasses import dataclass, field
from datetime import UTC, datetime, timedelta

from pmtbench.calib.errors import InputError


class RealClock:
    """Wall time. The other clocks add skipped seconds to it, or replace it."""

    def __init__(self) -> None:
        self.before_sleep: list[Callable[[], None]] = []

    def now(self) -> datetime:
        return datetime.now(UTC)

    def monotonic(self) -> float:
        return time.monotonic()

    def sleep(self, seconds: float) -> None:
        # A command written just before a sleep must take effect before it, not after.
        for deliver_messages in tuple(self.before_sleep):
            deliver_messages()
        time.sleep(self.spend(max(seconds, 0.0)))

    def spend(self, seconds: float) -> float:
        """Let `seconds` pass without blocking; gives the wall time that is left to wait."""
        return seconds


class VirtualClock(RealClock):
    """Moves only by `sleep()` and by the instruments' latencies. For clients in this process."""

    def __init__(self, start: datetime | None = None) -> None:
        super().__init__()
        if start is not None and start.tzinfo is None:
            raise InputError("the start of a virtual clock needs a time zone")
        self._start = (start or datetime.now(UTC)).astimezone(UTC)
        self._skipped = 0.0
        self._lock = threading.Lock()

    def now(self) -> datetime:
        return self._start + timedelta(seconds=self.monotonic())

    def monotonic(self) -> float:
        return self._skipped

    def spend(self, seconds: float) -> float:
        with self._lock:
            self._skipped += seconds
        return 0.0


@dataclass
class _Poll:
    """What one instrument has heard since the clock last leapt for it."""

    messages: set[int] = field(default_factory=set)
    last_heard_at: float = 0.0


class FastClock(VirtualClock):
    """Wall time that leaps ahead whenever a client polls. For clients in another process."""

    _PAUSE_BETWEEN_POLLS = 0.02  # Wall seconds. The messages of one poll follow each other sooner.
    _MOST_REMEMBERED = 1000  # Messages, so that a client that never repeats one uses up no memory.

    def __init__(self, start: datetime | None = None) -> None:
        super().__init__(start)
        self._origin = time.monotonic()
        self._polls: dict[str, _Poll] = {}

    def monotonic(self) -> float:
        return time.monotonic() - self._origin + self._skipped

    def leap_if_polled(self, instrument: str, message: str, stride: float) -> None:
        """Leap `stride` seconds if this message begins a poll: it follows a pause, or is a repeat.

        Each instrument is judged alone, since a client talks to the others between two polls.
        """
        poll = self._polls.setdefault(instrument, _Poll())
        paused = time.monotonic() - poll.last_heard_at > self._PAUSE_BETWEEN_POLLS
        if paused or hash(message) in poll.messages:
            self.spend(stride)
            poll.messages.clear()
        if not stride or len(poll.messages) > self._MOST_REMEMBERED:
            poll.messages.clear()
        if stride:
            poll.messages.add(hash(message))

    def note_answer(self, instrument: str) -> None:
        """A client's pause counts from here, so the time taken to answer is not part of it."""
        self._polls.setdefault(instrument, _Poll()).last_heard_at = time.monotonic()
