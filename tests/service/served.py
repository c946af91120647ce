"""The process that a `Lab` starts: `pmtbench serve` itself, on the lab's simulated clock."""

import multiprocessing
import os
import sys
import threading
from datetime import timedelta

from pmtbench.service.acquisition import scheduler
from pmtbench.service.cli import main, serve
from pmtbench.service.store import database


class BorrowedClock:
    """The time is in shared memory. A sleep lasts until the lab lets it pass."""

    def __init__(self, start, seconds, line):
        self._start, self._seconds, self._line = start, seconds, line

    def now(self):
        return self._start + timedelta(seconds=self.monotonic())

    def monotonic(self):
        return self._seconds.value

    def sleep(self, seconds):
        self._line.send(seconds)
        self._line.recv()


def end_with_the_lab():
    multiprocessing.parent_process().join()
    os._exit(1)


def serve_on(clock, output_path, options):
    threading.Thread(target=end_with_the_lab, daemon=True).start()
    output = os.open(output_path, os.O_WRONLY | os.O_APPEND | os.O_CREAT)
    for stream in (1, 2):
        os.dup2(output, stream)
    sys.stdout, sys.stderr = (os.fdopen(stream, "w", closefd=False) for stream in (1, 2))
    serve.SystemClock = lambda: clock
    scheduler._IDLE_S = 0.05  # Or waiting for it would be most of a simulated night.
    database.BUSY_TIMEOUT_S = 600  # So that whatever waits for a lock is seen to hang.
    main(["serve", *map(str, options)])
