"""Maps a function over a long iterable, on this computer's cores or on a Dask cluster."""

import gc
import logging
import multiprocessing
import os
import threading
import traceback
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import CancelledError, ThreadPoolExecutor
from contextlib import AbstractContextManager, ExitStack, contextmanager, suppress
from dataclasses import dataclass
from itertools import count, islice
from multiprocessing.connection import Connection
from queue import SimpleQueue
from typing import Any, TypeVar

from pmtbench.calib.errors import InputError, MissingExtraError, PmtbenchError
from pmtbench.service.processes import Child

Item = TypeVar("Item")
Result = TypeVar("Result")

CONNECT_SECONDS = 10.0  # Dask would wait 30 s on a mistyped address.
_CHUNKS_AHEAD = 4  # For each process: enough that none idles while results are stored.
_RECOUNT_EVERY = 32  # Chunks. A cluster grows as its batch jobs start, but asking takes time.

log = logging.getLogger(__name__)


@dataclass(frozen=True)
class ParallelMap:
    """Like `map`: lazy and in order. An exception in `function` is raised in the caller."""

    _start: Callable[[Callable[[Any], Any], list[Any]], Callable[[], list[Any]]]
    _slots: Callable[[], int]

    def __call__(
        self, function: Callable[[Item], Result], items: Iterable[Item], *, chunk: int = 1
    ) -> Iterator[Result]:
        """Items travel `chunk` at a time, and only a few chunks a process are read ahead."""
        remaining = iter(items)
        started: deque[Callable[[], list[Result]]] = deque()
        for number in count():
            if number % _RECOUNT_EVERY == 0:
                ahead = _CHUNKS_AHEAD * self._slots()
            if not (batch := list(islice(remaining, chunk))):
                break
            started.append(self._start(function, batch))
            while len(started) > ahead:
                yield from started.popleft()()
        while started:
            yield from started.popleft()()


def parallel_map(
    jobs: int | None = None, scheduler: str | None = None
) -> AbstractContextManager[ParallelMap]:
    """Workers for the length of a `with` block. With `jobs=1` the work stays in this process."""
    if scheduler is None:
        return _on_cores(jobs or _core_count())
    if jobs is not None:
        raise InputError("give --jobs or --scheduler, not both")
    return _on_cluster(scheduler)


@contextmanager
def rare_collections() -> Iterator[None]:
    """Bulk work makes few cycles, and looking for them at the usual rate costs 2 % of its time."""
    usual = gc.get_threshold()
    gc.set_threshold(50_000)
    try:
        yield
    finally:
        gc.set_threshold(*usual)


def _core_count() -> int:
    affinity = getattr(os, "sched_getaffinity", None)  # A batch system may grant only some cores.
    return len(affinity(0)) if affinity else os.cpu_count() or 1


def _apply(function: Callable[[Item], Result], batch: list[Item]) -> list[Result]:
    return [function(item) for item in batch]


@contextmanager
def _on_cores(jobs: int) -> Iterator[ParallelMap]:
    if jobs == 1:
        yield ParallelMap(lambda function, batch: lambda: _apply(function, batch), lambda: 0)
        return
    # Each process has a pipe of its own. ProcessPoolExecutor shares one, cannot end running work
    # and hangs if a process dies halfway through a reply.
    idle: SimpleQueue[Connection] = SimpleQueue()
    with ExitStack() as stack:
        threads = ThreadPoolExecutor(jobs)
        stack.callback(threads.shutdown, cancel_futures=True)
        for _ in range(jobs):
            child = Child(_serve)
            stack.callback(child.end)
            idle.put(child.pipe)
        yield ParallelMap(
            lambda function, batch: threads.submit(_delegate, idle, function, batch).result,
            lambda: jobs,
        )


def _delegate(
    idle: SimpleQueue[Connection], function: Callable[[Item], Result], batch: list[Item]
) -> list[Result]:
    pipe = idle.get()
    try:
        pipe.send((function, batch))
        reply: list[Result] | Exception = pipe.recv()
    except (EOFError, OSError):
        raise PmtbenchError(
            "a worker process died, perhaps for lack of memory; try again with fewer --jobs"
        ) from None
    finally:
        idle.put(pipe)
    if isinstance(reply, Exception):
        raise reply
    return reply


def _serve(pipe: Connection) -> None:
    threading.Thread(target=_exit_with_parent, daemon=True).start()
    with rare_collections(), suppress(EOFError, OSError):
        while True:
            function, batch = pipe.recv()
            try:
                pipe.send(_apply(function, batch))
            except Exception as error:
                error.add_note(f"In the worker process:\n{traceback.format_exc()}")
                pipe.send(error)


def _exit_with_parent() -> None:
    if parent := multiprocessing.parent_process():
        parent.join()
        os._exit(1)


@contextmanager
def _on_cluster(address: str) -> Iterator[ParallelMap]:
    client = _connect(address)
    from distributed import KilledWorker

    @contextmanager
    def explained() -> Iterator[None]:
        try:
            yield
        except KilledWorker:
            raise PmtbenchError("one task killed several Dask workers in turn") from None
        except (CancelledError, Exception) as error:
            if isinstance(error, CancelledError) or client.status != "running":
                raise PmtbenchError(f"lost the Dask scheduler at {address}") from None
            raise

    def start(function: Callable[[Any], Any], batch: list[Any]) -> Callable[[], list[Any]]:
        # In a closure, or Dask would search the items for keys and tasks.
        future = client.submit(lambda: _apply(function, batch), pure=False)
        return explained()(lambda: future.result())

    def slots() -> int:
        try:
            return max(int(sum(client.nthreads().values())), 2)
        except OSError:
            raise PmtbenchError(f"lost the Dask scheduler at {address}") from None

    with client:
        if not client.nthreads():
            log.warning("Waiting for a worker to join the Dask scheduler at %s.", address)
        yield ParallelMap(explained()(start), slots)


def _connect(address: str) -> Any:
    try:
        from distributed import Client
    except ImportError:
        raise MissingExtraError.needed_for("--scheduler", "dask") from None
    try:
        return Client(address, timeout=CONNECT_SECONDS, set_as_default=False)  # type: ignore[no-untyped-call]
    except (ValueError, TypeError) as error:
        raise InputError(f"--scheduler {address!r} is not like tcp://HOST:8786 ({error})") from None
    except OSError:
        raise PmtbenchError(
            f"no Dask scheduler answers at {address}; is `dask scheduler` running there?"
        ) from None
