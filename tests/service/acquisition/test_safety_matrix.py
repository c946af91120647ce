"""Each safety fault together with each thing that can go wrong in the service itself."""

import os
import socket
import sqlite3
import subprocess
import sys
import threading
import time
from contextlib import closing, suppress
from itertools import product

import httpx
import pytest

from pmtbench.service.store.database import Database
from pmtbench.service.store.schema import migrate
from pmtbench.simulator import R1408, R7081, Fault
from tests.processes import eventually
from tests.service import watch
from tests.service.lab import Lab

PLAN = {"hv": [1650], "led_volts": [2.7], "pedestal_events": 1000, "led_events": 200_000}
ABOVE_THE_CEILING = "$BD:00,CMD:SET,CH:0,PAR:VSET,VAL:1750"
STOPS = {
    "trip": lambda bench: bench.inject(Fault.SUPPLY_TRIP),
    "breakdown": lambda bench: bench.inject(Fault.BREAKDOWN),
    "off by hand": lambda bench: bench.inject(Fault.SWITCHED_OFF_BY_HAND),
    "ceiling": lambda bench: bench.inject(Fault.KNOB_TURNED, "supply", command=ABOVE_THE_CEILING),
    "overload": lambda bench: bench.inject(Fault.OVERLOAD),
    "leak": lambda bench: bench.inject(Fault.LIGHT_LEAK),
}
MISHAPS = ["restart", "kill -9", "pause", "locked database", "lost database", "stalled output"]


def cases(faults, quick):
    """Every pair, with the readouts in turn or, if PMTBENCH_WHOLE_MATRIX is set, with both.

    `after_scan` alternates too, and the pairs in `quick` are not marked long.
    """
    found = []
    for (row, fault), (column, mishap) in product(enumerate(faults), enumerate(MISHAPS)):
        marks = () if (fault, mishap) in quick else pytest.mark.long
        for turn, readout in enumerate(["histograms", "waveforms"]):
            if turn == (row + column // 2) % 2 or os.environ.get("PMTBENCH_WHOLE_MATRIX"):
                after_scan = ["off", "nominal"][(row + column + turn) % 2]
                found.append(pytest.param(fault, mishap, readout, after_scan, marks=marks))
    return found


class Scene(Lab):
    """A scan of two tubes at 1650 V, in the middle of its LED run."""

    def __init__(self, folder, mishap=None, readout="histograms", after_scan="off"):
        supply = {"after_scan": after_scan, "settle_s": 0, "ramp_volts_per_s": 500}
        bench = {"generator": {"rate_hz": 5000}, "scope": {"readout": readout}, "supply": supply}
        super().__init__(folder, (R1408, R7081), PLAN, timeout_s=60, **bench)
        self.mishap, self.shell = mishap, None

    def __enter__(self):
        try:
            self._begin()
        except BaseException:
            self.close()
            raise
        return self

    def _begin(self):
        if self.mishap == "stalled output":
            self.stall_output()
        self.start()
        self.post("/scans", plan="night")
        self.run_until(self._is_in_led_run)
        if self.mishap == "locked database":
            self.lock_database()
        assert self.bench.led_on

    def _is_in_led_run(self):
        """A probe of the light takes at most half as long."""
        switches, now_s = self.bench.happenings("led_on", "led_off"), self.clock.monotonic()
        return switches and switches[-1].what == "led_on" and now_s > switches[-1].seconds + 3

    def lock_database(self):
        """A read left open in a shell. The service's next write then shuts out readers too."""
        self.shell = self.enter_context(closing(sqlite3.connect(self.folder / "pmtbench.db", 60)))
        self.shell.execute("BEGIN")
        self.shell.execute("SELECT * FROM scans").fetchone()
        self.run_until(self._is_shut_out, pause_s=0.3)

    def _is_shut_out(self):
        probe = (
            "import sqlite3, sys; sqlite3.connect(sys.argv[1], 0).execute('SELECT 1 FROM scans')"
        )
        arguments = [sys.executable, "-SIc", probe, self.folder / "pmtbench.db"]
        return subprocess.run(arguments, capture_output=True).returncode  # Locks are per process.

    def ask(self, action):
        """Its answer may have to wait for the database."""

        def post():
            with suppress(httpx.TransportError, RuntimeError):
                self.api.post(f"/scans/1/{action}")

        asking = threading.Thread(target=post, daemon=True)
        asking.start()
        asking.join(0 if self.shell else None)

    def suffer_mishap(self):
        if self.mishap == "pause":
            self.ask("pause")
        elif self.mishap == "restart":
            self.terminate()
            self.start()
        elif self.mishap in ("kill -9", "lost database"):
            self.kill()
            if self.mishap == "lost database":
                self.lose_database()
            self.start()

    def lose_database(self):
        for path in self.folder.glob("pmtbench.db*"):
            path.unlink()

    def end_mishap(self):
        if self.shell:
            self.shell.rollback()
        if self.mishap == "pause":
            self.ask("resume")

    def alarm(self, kind, severity="critical"):
        def find():
            found = self.items("/alarms", state="active") or ()
            return [each for each in found if (each["kind"], each["severity"]) == (kind, severity)]

        return self.wait_until(find)[0]

    def require_no_power_until_acknowledged(self, since_s):
        alarm = self.alarm("safety_stop")
        self.wait_until(lambda: watch.is_as_configured(self.bench))
        self.bench.heal()
        self.bench.inject(Fault.POWER_CYCLE, "supply")  # Which clears its trip.
        scan = f"/scans/{self.post('/scans', plan='night')['id']}"
        self.wait_until(lambda: "is acknowledged" in (self.api.get(scan).json()["message"] or ""))
        assert not watch.powered_between(self.bench, since_s)
        self.post(f"/alarms/{alarm['id']}/acknowledge", name="Test")
        self.run_until(lambda: watch.powered_between(self.bench, since_s))


QUICK_STOPS = {("off by hand", "lost database"), ("trip", "locked database"), ("leak", "kill -9")}


@pytest.mark.parametrize(("fault", "mishap", "readout", "after_scan"), cases(STOPS, QUICK_STOPS))
def test_a_safety_stop_holds(tmp_path, fault, mishap, readout, after_scan):
    with Scene(tmp_path, mishap, readout, after_scan) as lab:
        struck_s = lab.clock.monotonic()
        STOPS[fault](lab.bench)
        if fault in ("leak", "overload"):  # No record can hold what has not been seen yet.
            lab.run_until(lambda: not lab.bench.led_on)
            lab.run_until(lambda: watch.is_as_configured(lab.bench))
        lab.suffer_mishap()
        lab.run_until(lambda: watch.is_as_configured(lab.bench))
        assert fault == "leak" or watch.led_went_off_in_time(lab.bench, struck_s)
        lab.end_mishap()
        lab.require_no_power_until_acknowledged(struck_s)


@pytest.mark.long
@pytest.mark.parametrize(
    ("absent", "mishap", "readout", "after_scan"),
    cases(["generator", "supply"], {("generator", "pause"), ("supply", "restart")}),
)
def test_what_cannot_be_switched_off_is_alarmed_and_retried(
    tmp_path, absent, mishap, readout, after_scan
):
    with Scene(tmp_path, mishap, readout, after_scan) as lab:
        lab.bench.inject(Fault.UNREACHABLE, absent)
        lab.suffer_mishap()
        if absent == "supply":
            lab.run_until(lambda: not lab.bench.outputs_on)
        else:
            lab.run_until(lambda: lab.bench.supply_state().set_voltage < 1650 or tubes_are_off(lab))
        if not lab.shell:
            assert "may" in lab.alarm("instrument_unreachable")["message"]
        if mishap != "pause":
            lab.ask("abort")  # Or the scan would rightly power the tubes again.
        lab.run_for(20)
        assert not watch.is_as_configured(lab.bench, after_scan)
        lab.bench.heal()
        lab.wait_until(lambda: watch.is_as_configured(lab.bench, after_scan))
        if lab.shell:
            lab.end_mishap()
        lab.wait_until(lambda: lab.items("/alarms", state="recovered"))


def tubes_are_off(lab):
    return not any(lab.bench.supply_state(tube.serial).on for tube in lab.bench.tubes)


@pytest.mark.long
@pytest.mark.parametrize(
    ("_signal", "mishap", "readout", "after_scan"),
    cases(["SIGTERM"], {("SIGTERM", "stalled output")}),
)
def test_sigterm_switches_off(tmp_path, _signal, mishap, readout, after_scan):
    with Scene(tmp_path, mishap, readout, after_scan) as lab:
        signalled_s = lab.clock.monotonic()
        if mishap == "pause":
            lab.ask("pause")
        lab.process.terminate()
        if mishap != "pause":
            lab.suffer_mishap()
        lab.run_until(lambda: watch.is_as_configured(lab.bench, after_scan))
        assert watch.led_went_off_in_time(lab.bench, signalled_s)
        if mishap in ("pause", "stalled output"):
            lab.wait_until(lambda: not lab.process.is_alive())


@pytest.mark.long
@pytest.mark.parametrize("obstacle", ["damaged database", "old backup", "port taken"])
def test_a_successor_that_cannot_serve_still_switches_off(tmp_path, obstacle):
    with Scene(tmp_path) as lab:
        lab.kill()
        lab.lose_database()
        if obstacle == "damaged database":
            (tmp_path / "pmtbench.db").write_bytes(b"SQLite format 3\0" + bytes(range(256)) * 40)
        elif obstacle == "old backup":
            with Database(str(tmp_path / "pmtbench.db")) as database:
                migrate(database, "0002")
        else:
            lab.enter_context(socket.create_server(("127.0.0.1", lab.port)))
        lab.bench.inject(Fault.UNREACHABLE, "supply")
        lab.start()
        lab.wait_until(lambda: "once it has switched the bench off" in lab.output_path.read_text())
        assert not lab.bench.outputs_on
        lab.bench.heal()
        lab.wait_until(lambda: not lab.process.is_alive())
        assert lab.process.exitcode
        assert watch.is_as_configured(lab.bench)


@pytest.mark.long
@pytest.mark.parametrize(
    ("silent", "cause"), [("scope", "trip"), ("scope", "abort"), ("supply", "SIGTERM")]
)
def test_a_silent_instrument_does_not_keep_the_led_on(tmp_path, silent, cause):
    with Scene(tmp_path) as lab:
        lab.bench.inject(Fault.SILENCE, silent, lasting=True)
        lab.run_for(2.5)
        causes = {
            "trip": lambda: lab.bench.inject(Fault.SUPPLY_TRIP),
            "SIGTERM": lab.process.terminate,
            "abort": lambda: lab.ask("abort"),
        }
        struck = time.monotonic()
        causes[cause]()
        lab.clock.sleep(2.5)
        lab.wait_until(lambda: not lab.bench.led_on)
        assert time.monotonic() - struck < 30  # The scan's own thread waits 60 s for its reply.


@pytest.mark.long
def test_abort_does_not_wait_for_a_locked_database(tmp_path):
    with Scene(tmp_path, "locked database") as lab:
        lab.ask("abort")
        eventually(lambda: watch.is_as_configured(lab.bench))
        lab.end_mishap()
        lab.wait_until(lambda: [scan["state"] for scan in lab.items("/scans") or ()] == ["aborted"])
