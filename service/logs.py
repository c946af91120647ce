"""The log: one line an event, on stderr, timed in UTC."""

import logging
import sys
import time


class _Stderr(logging.Handler):
    """Looks `sys.stderr` up for each line, because a progress bar swaps it while it is shown."""

    def emit(self, record: logging.LogRecord) -> None:
        try:
            print(self.format(record), file=sys.stderr, flush=True)
        except Exception:  # A full disk under the log must not stop a scan.
            self.handleError(record)


def start_logging(level: int = logging.INFO) -> None:
    """Only pmtbench's own loggers: those of libraries can print secrets."""
    formatter = logging.Formatter("%(asctime)s %(levelname)s %(message)s", "%Y-%m-%dT%H:%M:%SZ")
    formatter.converter = time.gmtime
    handler = _Stderr()
    handler.setFormatter(formatter)
    logger = logging.getLogger("pmtbench")
    logger.handlers = [handler]
    logger.setLevel(level)
