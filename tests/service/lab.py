"""A simulated bench whose service is a real process, to be signalled, killed and starved."""

import multiprocessing
import os
import time
from contextlib import ExitStack, suppress

import httpx

from pmtbench.simulator import Latencies, SimulatedBench, VirtualClock
from tests.postgres import free_port
from tests.service.rig import START, bench_settings, write_config
from tests.service.served import BorrowedClock, serve_on

HANG_S = 120
# Each service is forked from one that has its imports done, so a restart takes no seconds.
_PROCESSES = multiprocessing.get_context("forkserver")
_PROCESSES.set_forkserver_preload(["pmtbench.service.cli.serve", "pmtbench.service.cli.run"])


class LentClock(VirtualClock):
    def __init__(self):
        super().__init__(START)
        self.shared = _PROCESSES.RawValue("d", 0.0)

    def spend(self, seconds):
        super().spend(seconds)
        with self._lock:
            self.shared.value = self.monotonic()
        return 0.0


def fill(pipe):
    """It must have been opened not to block."""
    for size in (4096, 1):
        with suppress(BlockingIOError):
            while True:
                os.write(pipe, b"." * size)


class Lab(ExitStack):
    """Simulated time passes only in `step`, so what a test does falls at an exact moment."""

    def __init__(self, folder, tubes, plan, *, seed=1, sections=None, **bench):
        super().__init__()
        self.folder, self.clock, self.port = folder, LentClock(), free_port()
        self.output_path, self.process = folder / "service.log", None
        self._line, self._is_asleep = None, False
        fewer_polls = Latencies(sequence_dead_time=0)
        self.bench = self.enter_context(
            SimulatedBench(tubes, clock=self.clock, seed=seed, supply_port=0, latencies=fewer_polls)
        )
        settings = bench_settings(self.bench.resources, tubes, plan, **bench)
        own = {"server": {"port": self.port}, "workers": {"count": 0}}
        self.config_path = write_config(folder, settings | own | (sections or {}))
        url = f"http://127.0.0.1:{self.port}/api/v1"
        self.api = self.enter_context(httpx.Client(base_url=url, timeout=HANG_S, verify=False))
        self.callback(self.kill)

    def start(self, *options):
        self._line, far_end = _PROCESSES.Pipe()
        self._is_asleep = False
        clock = BorrowedClock(START, self.clock.shared, far_end)
        arguments = (clock, self.output_path, ["--config", self.config_path, *options])
        self.process = _PROCESSES.Process(target=serve_on, args=arguments)
        self.process.start()
        far_end.close()

    def kill(self):
        if self.process:
            self.process.kill()
            self.process.join()

    def terminate(self):
        self.process.terminate()
        self.wait_until(lambda: not self.process.is_alive())

    def stall_output(self):
        """From the next start on, it goes to a full pipe that nobody reads."""
        self.output_path = self.folder / "terminal"
        if not self.output_path.exists():
            os.mkfifo(self.output_path)
            pipe = os.open(self.output_path, os.O_RDWR | os.O_NONBLOCK)
            self.callback(os.close, pipe)
            fill(pipe)

    def step(self, patience_s=0.02):
        """Lets one sleep of the scan pass, if it comes. The scan wakes at the next step."""
        try:
            if self._is_asleep:
                self._is_asleep = False
                self._line.send(None)
            if self._line.poll(patience_s):
                self.clock.sleep(self._line.recv())
                self._is_asleep = True
        except (EOFError, ConnectionError):
            time.sleep(patience_s)
        return self._is_asleep

    def run_until(self, condition, pause_s=0):
        deadline = time.monotonic() + HANG_S
        while not (found := condition()):
            assert time.monotonic() < deadline, f"it hangs; see {self.output_path}"
            self.step()
            time.sleep(pause_s)
        return found

    def wait_until(self, condition):
        """For what other threads do: simulated time goes slowly, so that no window closes."""
        return self.run_until(condition, pause_s=0.05)

    def run_for(self, seconds):
        """Simulated seconds, whether or not a scan is there to spend them."""
        end = self.clock.monotonic() + seconds
        while self.clock.monotonic() < end:
            if not self.step(0.2):
                self.clock.sleep(min(seconds / 4, end - self.clock.monotonic()) + 1e-6)

    def items(self, path, **query):
        """None while the service does not answer."""
        with suppress(httpx.TransportError):
            return self.api.get(path, params=query).json().get("items")
        return None

    def post(self, path, **body):
        self.wait_until(lambda: self.items("/plans"))
        return self.api.post(path, json=body or None).raise_for_status().json()
