"""Stopping cleanly: signals set a flag, so cleanup is never itself interrupted."""

import logging
import signal
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager

from pmtbench.calib.errors import PmtbenchError

# SIGHUP is a closed terminal; SIGBREAK is how Windows service managers ask.
_STOP_SIGNALS = [
    getattr(signal, name)
    for name in ("SIGINT", "SIGTERM", "SIGHUP", "SIGBREAK")
    if hasattr(signal, name)
]
_JOIN_PATIENCE_S = 10  # An action that is stuck for longer ends with the process.

log = logging.getLogger(__name__)


class StopFlag:
    """Unlike `threading.Event` it takes no lock, so a signal handler can always set it."""

    def __init__(self) -> None:
        self._is_set = False

    def set(self) -> None:
        self._is_set = True

    def is_set(self) -> bool:
        return self._is_set

    def wait(self) -> None:
        while not self._is_set:
            time.sleep(0.2)


@contextmanager
def stop_on_signals() -> Iterator[StopFlag]:
    stop = StopFlag()
    # Under nohup SIGHUP is ignored, and should stay so.
    wanted = [
        number
        for number in _STOP_SIGNALS
        if number.name != "SIGHUP" or signal.getsignal(number) != signal.SIG_IGN
    ]
    earlier = {number: signal.signal(number, lambda *_: stop.set()) for number in wanted}
    try:
        yield stop
    finally:
        for number, handler in earlier.items():
            signal.signal(number, handler)


@contextmanager
def repeating(name: str, action: Callable[[], object], every_s: float) -> Iterator[None]:
    """Calls `action` in a thread of its own until the block ends. Errors are logged, once each."""
    ended = threading.Event()

    def repeat() -> None:
        last_fault = None
        while not ended.is_set():
            try:
                action()
                last_fault = None
            except Exception as error:
                if str(error) != last_fault:
                    log.error("%s: %s", name, error, exc_info=not isinstance(error, PmtbenchError))
                last_fault = str(error)
            ended.wait(every_s)

    thread = threading.Thread(target=repeat, name=name, daemon=True)
    thread.start()
    try:
        yield
    finally:
        ended.set()
        thread.join(_JOIN_PATIENCE_S)
