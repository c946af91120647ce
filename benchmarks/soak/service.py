"""`pmtbench serve` on the soak's simulated clock: service.py BENCH_TOML CLOCK_PORT."""

import sys
import threading
from contextlib import suppress
from multiprocessing.connection import Client, Listener
from pathlib import Path

from pmtbench.service.config import load_config
from pmtbench.service.logs import start_logging
from pmtbench.service.serving import serve
from pmtbench.service.stopping import stop_on_signals


class ClockServer:
    """Lends a clock to one process after another."""

    def __init__(self, clock):
        self._clock = clock
        self._listener = Listener(("127.0.0.1", 0))
        self.port = self._listener.address[1]
        threading.Thread(target=self._serve, daemon=True).start()

    def _serve(self):
        while True:
            with suppress(EOFError, ConnectionError), self._listener.accept() as client:
                while True:
                    if seconds := float(client.recv_bytes()):
                        self._clock.sleep(seconds)
                    client.send((self._clock.now(), self._clock.monotonic()))


class BorrowedClock:
    def __init__(self, port):
        self._server = Client(("127.0.0.1", port))
        self._lock = threading.Lock()

    def now(self):
        return self.sleep(0)[0]

    def monotonic(self):
        return self.sleep(0)[1]

    def sleep(self, seconds):
        with self._lock:
            self._server.send_bytes(str(seconds).encode())
            return self._server.recv()


if __name__ == "__main__":
    start_logging()
    with stop_on_signals() as stop:
        serve(load_config(Path(sys.argv[1])), BorrowedClock(int(sys.argv[2])), stop, print)
