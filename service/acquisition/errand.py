"""Work that may block, handed to a thread of its own so that the caller can go on watching."""

import threading
from collections.abc import Callable
from concurrent.futures import Future
from typing import TypeVar

T = TypeVar("T")


def start_errand(work: Callable[[], T]) -> Future[T]:
    """Unlike an executor's thread, one that hangs does not keep the process from ending."""
    outcome: Future[T] = Future()

    def do() -> None:
        try:
            outcome.set_result(work())
        except BaseException as error:
            outcome.set_exception(error)

    threading.Thread(target=do, name="Errand", daemon=True).start()
    return outcome
