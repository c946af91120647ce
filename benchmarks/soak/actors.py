"""The processes under test, and the simulated benches they drive."""

import subprocess
import sys
from contextlib import suppress
from dataclasses import replace
from datetime import timedelta
from pathlib import Path

import psutil

from benchmarks.soak.service import ClockServer
from pmtbench.simulator import R1408, R7081, Fault, SimulatedBench, VirtualClock
from tests.service.rig import START, bench_settings, write_config

PLAN = {
    "schedule": "0 22 * * *",
    "mu": [0.8, 1.4, 2.0],
    "pedestal_events": 10_000,
    "led_events": 100_000,
}
NIGHT_S = 60  # About how long that takes, on the simulator's clock.
_ON_ANY_INSTRUMENT = [
    Fault.LINK_CLOSED,
    Fault.LINK_RESET,
    Fault.SILENCE,
    Fault.LATE_REPLY,
    Fault.SHORT_BLOCK,
    Fault.ERROR_TEXT,
    Fault.KNOB_TURNED,
    Fault.UNREACHABLE,
]
FAULTS = [
    *((fault, name) for fault in _ON_ANY_INSTRUMENT for name in ("scope", "generator", "supply")),
    *((Fault.POWER_CYCLE, name) for name in ("scope", "generator")),
    *((fault, "scope") for fault in (Fault.HISTOGRAM_CLEARED, Fault.WRONG_INTERFACE)),
    *((fault, "scope") for fault in (Fault.SLOT_TAKEN, Fault.TRIGGERS_STOPPED)),
    *((fault, "scope") for fault in (Fault.OVERLOAD, Fault.LIGHT_LEAK)),
    (Fault.SUPPLY_TRIP, "supply"),
]
_PASSING_CONDITIONS = {
    Fault.UNREACHABLE,
    Fault.WRONG_INTERFACE,
    Fault.SLOT_TAKEN,
    Fault.TRIGGERS_STOPPED,
}


class Supervised:
    """A process that is started again whenever it ends, as systemd would."""

    def __init__(self, arguments, log_path):
        self._arguments = [sys.executable, "-m", *map(str, arguments)]
        self._log_path = log_path
        self.process = None
        self.keep_alive()

    def keep_alive(self):
        if self.process is None or self.process.poll() is not None:
            with self._log_path.open("a") as log:
                root = Path(__file__).parents[2]
                self.process = psutil.Popen(
                    self._arguments, cwd=root, stdout=log, stderr=subprocess.STDOUT
                )

    def fitting_children(self):
        with suppress(psutil.Error):
            return [each for each in self.process.children() if "spawn_main" in str(each.cmdline())]
        return []

    def stop(self):
        self.process.terminate()
        try:
            self.process.wait(30)
        finally:
            if self.process.poll() is None:
                self.process.kill()


class Lab:
    """One simulated bench with its service."""

    def __init__(self, stack, folder, number, url, workers, rng):
        self.name = f"bench-{number}"
        self.clock = VirtualClock(START)
        self.truths = {}
        self._rng = rng
        tubes = [replace(tube, serial=f"{tube.serial}-{number}") for tube in (R1408, R7081)]
        self.bench = stack.enter_context(
            SimulatedBench(tubes, clock=self.clock, seed=rng.getrandbits(32), supply_port=0)
        )
        settings = bench_settings(
            self.bench.resources,
            tubes,
            PLAN,
            name=self.name,
            timeout_s=2,
            generator={"rate_hz": 20_000},
            supply={"ramp_volts_per_s": 500},
        ) | {
            "database": {"url": url},
            "server": {"port": 0},
            "workers": {"count": workers, "fit_timeout_s": 10},
        }
        (folder / self.name).mkdir()
        self.config_path = write_config(folder / self.name, settings)
        arguments = ["benchmarks.soak.service", self.config_path, ClockServer(self.clock).port]
        self.service = Supervised(arguments, folder / f"{self.name}.log")
        stack.callback(self.service.stop)

    def begin_night(self, due_at):
        """Returns the number of faults that lie in wait."""
        for tube in self.bench.tubes:
            self.bench.set_tube(tube.serial, gain_factor=self._rng.gauss(1, 0.003))
            self.truths[tube.serial, due_at] = self.bench.true_gain(
                tube.serial, tube.nominal_voltage
            )
        faults = self._rng.choices(FAULTS, k=self._rng.choice([0, 1, 1, 2, 3]))
        for fault, instrument in faults:
            self.bench.inject(
                fault,
                instrument,
                at=due_at + timedelta(seconds=self._rng.uniform(0, NIGHT_S)),
                after_messages=self._rng.randrange(10),
                duration=self._rng.uniform(10, 150) if fault in _PASSING_CONDITIONS else None,
            )
        self.clock.sleep((due_at - self.clock.now()).total_seconds())
        return len(faults)

    def morning_repairs(self):
        self.bench.heal()
        if any(self.bench.supply_state(tube.serial).tripped for tube in self.bench.tubes):
            self.bench.inject(Fault.POWER_CYCLE, "supply")
