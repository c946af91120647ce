"""The log: one line an event, on stderr, timed in UTC. Logging never waits for the terminal."""

import logging
import sys
import threading
import time
from collections import deque
from contextlib import suppress

_MOST_LINES_WAITING = 10_000  # Weeks of a service's log. Beyond it the oldest are dropped.
_PATIENCE_S = 3


class _Stderr(logging.Handler):
    """A terminal that has stopped reading holds up this handler's thread alone."""

    def __init__(self) -> None:
        super().__init__()
        self._lines: deque[str] = deque(maxlen=_MOST_LINES_WAITING)
        self._news = threading.Condition()
        self._is_writing = False
        threading.Thread(target=self._write, name="Log", daemon=True).start()

    def emit(self, record: logging.LogRecord) -> None:
        try:
            line = self.format(record)
        except Exception as error:
            line = f"{record.msg!r} could not be logged: {error!r}"
        with self._news:
            self._lines.append(line)
            self._news.notify_all()

    def drain(self) -> bool:
        with self._news:
            return self._news.wait_for(lambda: not (self._lines or self._is_writing), _PATIENCE_S)

    def flush(self) -> None:
        self.drain()

    def _write(self) -> None:
        while True:
            with self._news:
                self._is_writing = False
                self._news.notify_all()
                self._news.wait_for(lambda: self._lines)
                line, self._is_writing = self._lines.popleft(), True
            with suppress(Exception):  # A full disk under the log must not end it for good.
                # Looked up for each line, because a progress bar swaps it while it is shown.
                print(line, file=sys.stderr, flush=True)


def start_logging(level: int = logging.INFO) -> None:
    """Only pmtbench's own loggers: those of libraries can print secrets."""
    logger = logging.getLogger("pmtbench")
    logger.setLevel(level)
    if not _handlers():
        style = ("%(asctime)s %(levelname)s %(message)s", "%Y-%m-%dT%H:%M:%SZ")
        handler, formatter = _Stderr(), logging.Formatter(*style)
        formatter.converter = time.gmtime
        handler.setFormatter(formatter)
        logger.handlers = [handler]


def drain_log() -> bool:
    """Waits until every line is out. False if the terminal has stopped taking them."""
    return all(handler.drain() for handler in _handlers())


def _handlers() -> list[_Stderr]:
    return [each for each in logging.getLogger("pmtbench").handlers if isinstance(each, _Stderr)]
