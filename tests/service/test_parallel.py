import itertools
import multiprocessing
import os
import signal
import socket
import subprocess
import sys
import time
from contextlib import contextmanager
from pathlib import Path

import psutil
import pytest

from pmtbench.calib.errors import InputError, MissingExtraError, PmtbenchError
from pmtbench.service import parallel
from pmtbench.service.parallel import parallel_map

posix_only = pytest.mark.skipif(sys.platform == "win32", reason="needs process groups")

SLEEPING_PARENT = """
import time
from pmtbench.service.parallel import parallel_map
try:
    with parallel_map(2) as run:
        for _ in run(time.sleep, [0, 0, 600, 600]):
            print("working", flush=True)
except KeyboardInterrupt:
    print("interrupted")
"""


def wait_until(condition):
    while not condition():  # pytest-timeout ends a wait that never does.
        time.sleep(0.02)


def is_gone(process):
    try:
        return process.status() == psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return True


@pytest.mark.parametrize("jobs", [1, 2])
def test_an_endless_input_is_read_lazily_and_answered_in_order(jobs):
    numbers = itertools.count()
    with parallel_map(jobs) as run:
        results = list(itertools.islice(run(str, numbers, chunk=7), 500))
        assert list(run(str, [])) == []
    assert results == [str(number) for number in range(500)]
    assert next(numbers) <= 500 + 7 * (4 * jobs + 1)
    assert multiprocessing.active_children() == []


def test_workers_have_one_thread_pass_errors_on_and_report_their_death(monkeypatch):
    monkeypatch.setenv("OPENBLAS_NUM_THREADS", "8")
    monkeypatch.delenv("MKL_NUM_THREADS", raising=False)
    with parallel_map(2) as run:
        assert list(run(os.getenv, ["OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"])) == ["1", "1"]
        assert (os.getenv("OPENBLAS_NUM_THREADS"), os.getenv("MKL_NUM_THREADS")) == ("8", None)
        with pytest.raises(ValueError, match="'three'"):
            list(run(int, ["1", "2", "three"]))
        with pytest.raises(PmtbenchError, match="worker process died"):
            list(run(os._exit, [1]))


@posix_only
@pytest.mark.parametrize("ending", ["ctrl-c", "kill"])
@pytest.mark.long
def test_busy_workers_end_with_their_parent(ending):
    with subprocess.Popen(
        [sys.executable, "-c", SLEEPING_PARENT],
        stdout=subprocess.PIPE,
        stderr=subprocess.PIPE,
        text=True,
        start_new_session=True,
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
    ) as parent:
        assert [parent.stdout.readline() for _ in range(2)] == ["working\n"] * 2
        children = psutil.Process(parent.pid).children()
        if ending == "kill":
            parent.kill()
        else:
            os.killpg(parent.pid, signal.SIGINT)
        output, errors = parent.communicate()
    assert len(children) >= 2
    wait_until(lambda: all(map(is_gone, children)))
    assert (output, errors) == ("interrupted\n" if ending == "ctrl-c" else "", "")


@contextmanager
def dask_process(*arguments):
    local = ["--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]
    process = subprocess.Popen(
        [sys.executable, "-m", "dask", *arguments, *local], stderr=subprocess.DEVNULL
    )
    try:
        yield process
    finally:
        process.kill()
        process.wait()


@pytest.mark.long
def test_a_cluster_survives_a_killed_worker_but_reports_a_lost_scheduler(tmp_path, monkeypatch):
    distributed = pytest.importorskip("distributed")
    monkeypatch.setattr(parallel, "CONNECT_SECONDS", 30)
    monkeypatch.setenv("DASK_TEMPORARY_DIRECTORY", str(tmp_path))
    file = tmp_path / "scheduler.json"
    worker = ("worker", "--scheduler-file", file, "--nthreads", "1", "--no-nanny")
    with (
        dask_process("scheduler", "--port", "0", "--scheduler-file", file) as scheduler,
        dask_process(*worker) as doomed,
        dask_process(*worker),
    ):
        with distributed.Client(scheduler_file=file, timeout=120) as client:
            client.wait_for_workers(2)
            address = client.scheduler.address
        with parallel_map(scheduler=address) as run:
            results = run(str, range(300), chunk=5)
            first = next(results)
            doomed.kill()
            assert [first, *results] == [str(number) for number in range(300)]
            with pytest.raises(FileNotFoundError):
                list(run(Path.read_text, [tmp_path / "absent"]))
            scheduler.kill()
            with pytest.raises(PmtbenchError, match="lost the Dask scheduler"):
                list(run(time.sleep, [0.1] * 50))


def test_an_unreachable_scheduler_is_named(monkeypatch):
    pytest.importorskip("distributed")
    monkeypatch.setattr(parallel, "CONNECT_SECONDS", 0.3)
    with socket.socket() as unused:
        unused.bind(("127.0.0.1", 0))
        address = f"tcp://127.0.0.1:{unused.getsockname()[1]}"
    with pytest.raises(PmtbenchError, match=f"no Dask scheduler answers at {address}"):
        parallel_map(scheduler=address).__enter__()
    with pytest.raises(InputError, match="is not like tcp://HOST:8786"):
        parallel_map(scheduler="tcp://127.0.0.1:port").__enter__()


def test_a_cluster_needs_the_extra_and_no_jobs(monkeypatch):
    monkeypatch.setitem(sys.modules, "distributed", None)
    with pytest.raises(MissingExtraError, match="dask"):
        parallel_map(scheduler="unused").__enter__()
    with pytest.raises(InputError, match="not both"):
        parallel_map(2, "unused")
