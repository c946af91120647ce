"""The child processes that fits run in, for the service's workers and for bulk work alike."""

import multiprocessing
import os
import signal
import threading
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from multiprocessing.connection import Connection

# A fit is too small to share among threads, which would only spin.
_THREAD_LIMITS = (
    "OMP_NUM_THREADS",
    "OPENBLAS_NUM_THREADS",
    "MKL_NUM_THREADS",
    "VECLIB_MAXIMUM_THREADS",
)


class Child:
    """Runs `work` with the far end of `pipe`, which closes when this process dies too.

    It has one thread for numerics, and leaves Ctrl-C to its parent.
    """

    def __init__(self, work: Callable[[Connection], None]) -> None:
        context = multiprocessing.get_context("spawn")
        self.pipe, far_end = context.Pipe()
        self._process = context.Process(target=_run, args=(work, far_end), daemon=True)
        with far_end, _inheritance():
            self._process.start()

    @property
    def exit_code(self) -> int | None:
        """None while it lives."""
        return self._process.exitcode

    def end(self, grace_s: float = 0) -> None:
        self._process.join(grace_s)
        self._process.kill()
        self._process.join()


def _run(work: Callable[[Connection], None], pipe: Connection) -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    work(pipe)


@contextmanager
def _inheritance() -> Iterator[None]:
    """Sets, for a moment, what a child must inherit before it imports anything."""
    unset = [name for name in _THREAD_LIMITS if name not in os.environ]
    before = {name: os.environ[name] for name in _THREAD_LIMITS if name not in unset}
    os.environ.update(dict.fromkeys(_THREAD_LIMITS, "1"))
    with ExitStack() as stack:
        stack.callback(os.environ.update, before)
        for name in unset:
            stack.callback(os.environ.pop, name)
        if threading.current_thread() is threading.main_thread():
            handler = signal.signal(signal.SIGINT, signal.SIG_IGN)
            stack.callback(signal.signal, signal.SIGINT, handler)
        yield
