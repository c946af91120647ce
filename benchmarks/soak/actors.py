"""One bench's night: the faults that strike its instruments, and the mishaps of its service."""

import sqlite3
import subprocess
import sys
import time
from collections import Counter
from contextlib import suppress
from dataclasses import replace
from datetime import timedelta
from pathlib import Path

import httpx
import psutil

from pmtbench.simulator import R1408, SPARE, Fault
from tests.service import watch
from tests.service.lab import Lab
from tests.service.rig import START

_EVENTS = {"pedestal_events": 5000, "led_events": 40_000}
PLANS = {
    "night": {"schedule": "0 22 * * 2-6,0", "led_volts": [2.6, 2.85], **_EVENTS},
    "search": {"schedule": "0 22 * * 1", "mu": [0.8, 1.6], **_EVENTS},  # Twice the work.
}
NIGHT_S = 38  # About how long a night takes, on the simulator's clock.
_ON_ANY_INSTRUMENT = [
    Fault.LINK_CLOSED,
    Fault.LINK_RESET,
    Fault.SILENCE,
    Fault.LATE_REPLY,
    Fault.SHORT_BLOCK,
    Fault.ERROR_TEXT,
    Fault.KNOB_TURNED,
    Fault.UNREACHABLE,
    Fault.UNREACHABLE,
    Fault.POWER_CYCLE,
]
FAULTS = [
    *((fault, name) for fault in _ON_ANY_INSTRUMENT for name in ("scope", "generator", "supply")),
    *((fault, "scope") for fault in (Fault.HISTOGRAM_CLEARED, Fault.WRONG_INTERFACE)),
    *((fault, "scope") for fault in (Fault.SLOT_TAKEN, Fault.TRIGGERS_STOPPED)),
    *((fault, "scope") for fault in (Fault.OVERLOAD, Fault.LIGHT_LEAK, *[Fault.BASELINE_STEP] * 3)),
    *((fault, "supply") for fault in (Fault.FALSE_STATUS, Fault.STALE_REPLY, *watch.CUTS)),
    (Fault.COMMAND_DROPPED, "supply"),
]
_PASSING_CONDITIONS = {
    Fault.UNREACHABLE,
    Fault.WRONG_INTERFACE,
    Fault.SLOT_TAKEN,
    Fault.TRIGGERS_STOPPED,
}
DEADLY = ["kill -9", "kill -9", "restart", "lost database", "stalled output"]
MILD = ["pause", "locked database"]
_LOCK_PATIENCE_S = 0.5


class Worker:
    """A `pmtbench worker` that is started again whenever it ends, as systemd would."""

    def __init__(self, config_path, log_path):
        self._arguments = [sys.executable, "-m", "pmtbench.service", "worker", "--config"]
        self._config_path, self._log_path = config_path, log_path
        self.process = None
        self.keep_alive()

    def keep_alive(self):
        if self.process is None or self.process.poll() is not None:
            with self._log_path.open("a") as log:
                self.process = psutil.Popen(
                    [*self._arguments, self._config_path],
                    cwd=Path(__file__).parents[2],
                    stdout=log,
                    stderr=subprocess.STDOUT,
                )

    def kill(self):
        """The process that fits, or else its supervisor."""
        with suppress(psutil.Error):
            fitting = [x for x in self.process.children() if "spawn_main" in str(x.cmdline())]
            (fitting[0] if fitting else self.process).kill()

    def stop(self):
        self.process.terminate()
        try:
            self.process.wait(30)
        finally:
            if self.process.poll() is None:
                self.process.kill()


class NightLab(Lab):
    def __init__(self, folder, number, url, readout, rng):
        self.name, self._url, self._rng = f"bench-{number}", url, rng
        (folder / self.name).mkdir()
        super().__init__(
            folder / self.name,
            [replace(tube, serial=f"{tube.serial}-{number}") for tube in (R1408, SPARE)],
            None,
            seed=rng.getrandbits(32),
            sections={
                "database": {"url": url},
                "workers": {"count": 0, "fit_timeout_s": 20},
                "plans": PLANS,
            },
            name=self.name,
            timeout_s=1,
            retry_wait_s=5,
            generator={"rate_hz": 10_000},
            scope={"readout": readout},
            supply={"ramp_volts_per_s": 500, "settle_s": 1},
        )
        self.truths, self.counts = {}, Counter()
        self.began_s, self.late_signals_s, self.generator_away = 0, [], []
        self._agenda, self._shell, self._last_busy = [], None, 0

    def begin_night(self, due_at, deadly):
        """Faults and mishaps come in a cluster, so that they overlap."""
        rng, self.began_s = self._rng, (due_at - START).total_seconds()
        for tube in self.bench.tubes:
            self.bench.set_tube(tube.serial, gain_factor=rng.gauss(1, 0.003))
            truth = self.bench.true_gain(tube.serial, tube.nominal_voltage)
            self.truths[tube.serial, due_at] = truth
        cluster_s = self.began_s + rng.uniform(0, NIGHT_S)
        self.late_signals_s, self.generator_away = [], []
        for fault, instrument in rng.choices(FAULTS, k=rng.choice([0, 1, 2, 2, 3, 4])):
            at_s = cluster_s + rng.expovariate(1 / 2)
            duration = rng.uniform(5, 100) if fault in _PASSING_CONDITIONS else None
            serial, at = rng.choice(self.bench.tubes).serial, START + timedelta(seconds=at_s)
            self.bench.inject(fault, instrument, serial=serial, at=at, duration=duration)
            if (fault, instrument) == (Fault.UNREACHABLE, "generator"):
                self.generator_away.append((at_s, at_s + duration))
            self.counts["faults"] += 1
        for mishap in rng.choices(DEADLY, k=deadly) + rng.choices(MILD, k=rng.random() < 0.4):
            self._plan(cluster_s + rng.expovariate(1 / 3), mishap)
        self.clock.sleep(self.began_s - self.clock.monotonic())

    def advance(self, scan_id):
        """True while the scan is spending time."""
        if not self.process.is_alive():
            self.counts["ended by itself"] += 1
            self.start()
        if is_busy := self.step(0.005):
            self._last_busy = time.monotonic()
        if self._agenda and self._agenda[0][0] <= self.clock.monotonic():
            self._suffer(self._agenda.pop(0)[1], scan_id)
        return is_busy

    @property
    def holds_lock(self):
        return self._shell is not None

    def tire_of_lock(self):
        """A scan that has ended spends no more time, and waits for the database."""
        if self._shell and time.monotonic() > self._last_busy + _LOCK_PATIENCE_S:
            self.unlock()

    def end_mishaps(self):
        self._agenda.clear()
        self.unlock()

    def unlock(self):
        if self._shell:
            self._shell.close()
            self._shell = None

    def repair(self):
        self.bench.heal()
        if any(self.bench.supply_state(tube.serial).tripped for tube in self.bench.tubes):
            self.bench.inject(Fault.POWER_CYCLE, "supply")

    def _plan(self, at_s, mishap):
        self._agenda.append((at_s, mishap))
        self._agenda.sort()

    def _suffer(self, mishap, scan_id):
        now_s = self.clock.monotonic()
        self.counts[mishap] += mishap in DEADLY + MILD
        if mishap in ("pause", "resume"):
            self.unlock()
            with suppress(httpx.HTTPStatusError):  # The scan may have ended.
                self.post(f"/scans/{scan_id}/{mishap}")
            if mishap == "pause":
                self._plan(now_s + self._rng.uniform(2, 20), "resume")
        elif mishap == "locked database" and self._url.endswith(".db"):
            self._shell = sqlite3.connect(self._url, 60)
            self._shell.execute("BEGIN")
            self._shell.execute("SELECT * FROM scans").fetchone()
            self._plan(now_s + self._rng.uniform(5, 30), "unlock")
        elif mishap == "unlock":
            self.unlock()
        elif mishap in DEADLY:
            self.unlock()
            self._restart(mishap)

    def _restart(self, mishap):
        if mishap == "restart":
            self.wait_until(lambda: self.items("/plans"))  # Before that it has no handler.
            signalled_s = self.clock.monotonic()
            self.terminate()
            if not watch.led_went_off_in_time(self.bench, signalled_s):
                self.late_signals_s.append(signalled_s)
        self.kill()
        self.output_path = self.folder / "service.log"
        if mishap == "lost database":  # For one life, since the audit needs the old one.
            self.start("--db", self.folder / f"new-{self.counts[mishap]}.db")
            self.wait_until(lambda: self.items("/plans"))
            self.kill()
        elif mishap == "stalled output":
            self.stall_output()
        self.start()
