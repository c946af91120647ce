"""A simulated bench with the real scheduler on it, for tests and benchmarks."""

import re
from contextlib import contextmanager
from dataclasses import dataclass
from datetime import UTC, datetime, timedelta
from pathlib import Path

import tomli_w
from sqlalchemy import select

from pmtbench.service.acquisition.scheduler import Scheduler
from pmtbench.service.acquisition.station import open_station
from pmtbench.service.alarms.lifecycle import acknowledge
from pmtbench.service.config import load_config
from pmtbench.service.stopping import StopFlag
from pmtbench.service.store.alarm_tables import Alarm
from pmtbench.service.store.scans import find_plan, queue_scan, request_scan_action
from pmtbench.service.store.tables import Calibration, Gain, Scan, Tube
from pmtbench.service.store.troubles import current_troubles
from pmtbench.service.workers.worker import Worker
from pmtbench.simulator import R1408, SimulatedBench, VirtualClock

START = datetime(2027, 3, 1, 21, tzinfo=UTC)
SHORT_PLAN = {"led_volts": [2.6, 2.9], "pedestal_events": 5000, "led_events": 100_000}


def bench_settings(resources, tubes, plan=SHORT_PLAN, **bench):
    """The content of a bench.toml for simulated instruments. Its one plan is named "night"."""
    supply = {"kind": "caen", "resource": resources["supply"]} if "supply" in resources else {}
    tables = {
        "generator": {"resource": resources["generator"], "max_led_volts": 4, "rate_hz": 5000},
        "scope": {"resource": resources["scope"]},
        "supply": supply and supply | {"settle_s": 5},
    }
    return {
        "bench": bench | {name: table | bench.get(name, {}) for name, table in tables.items()},
        "tubes": [
            {
                "serial": tube.serial,
                "channel": tube.scope_channel,
                "supply_channel": tube.supply_channel,
                "hv": tube.nominal_voltage,
                "max_hv": 1700,
                "max_current_ua": 500,
            }
            for tube in tubes
        ],
        "plans": {"night": plan},
    }


def write_config(folder, settings):
    path = Path(folder) / "bench.toml"
    path.write_text(tomli_w.dumps(settings), encoding="utf-8")
    return path


class ScriptedClock(VirtualClock):
    """Acts while a scan sleeps, in the scan's own thread, so tests need no timing.

    While cues are waiting, `settle` lets the database catch up before and after each.
    """

    def __init__(self, start=START):
        super().__init__(start)
        self._cues = []
        self.settle = lambda always: None

    def when(self, condition, action):
        """Cues fire once each, in the order given."""
        self._cues.append((condition, action))

    def sleep(self, seconds):
        super().sleep(seconds)
        if self._cues:
            self.settle(always=False)
            if self._cues[0][0]():
                self._cues.pop(0)[1]()
                self.settle(always=True)

    def sleep_until(self, moment):
        self.sleep((moment - self.now()).total_seconds())

    def later(self, seconds):
        return self.now() + timedelta(seconds=seconds)

    @property
    def all_cues_fired(self):
        return not self._cues


@dataclass
class Rig:
    bench: SimulatedBench
    clock: ScriptedClock
    config_path: Path

    @contextmanager
    def started(self):
        """One life of the service. Leave the block and enter it again for a restart."""
        self.config, self.stop = load_config(self.config_path), StopFlag()
        with open_station(self.config, "serve", self.clock, self.stop) as self.station:
            self.database, self.scheduler = self.station.database, Scheduler(self.station)
            self.clock.settle = self._settle
            try:
                yield self
            finally:
                self.clock.settle = lambda always: None

    def _settle(self, always):
        if always or self.station.db_thread.is_behind:
            self.station.db_thread.catch_up()

    def queue(self):
        with self.database.write() as session:
            plan = find_plan(session, "night", self.config.bench.name)
            self.scan_id = queue_scan(session, plan, self.clock.now()).id

    def scan(self):
        """Queues the plan, runs it and fits it."""
        self.queue()
        return self.carry_on()

    def carry_on(self):
        self.scheduler.tick()
        worker = Worker(self.database, "test")
        while worker.do_one_job():
            pass
        return self.stored_scan()

    def request(self, action):
        with self.database.write() as session:
            request_scan_action(session, self.scan_id, action, self.clock.now())

    def acknowledge_all(self):
        with self.database.write() as session:
            for alarm_id in session.scalars(select(Alarm.id).filter_by(closed_at=None)).all():
                acknowledge(session, alarm_id, self.clock.now(), name="Test")

    def stored_scan(self):
        return self.rows(Scan, id=self.scan_id)[0]

    def rows(self, table, **equal):
        with self.database.read() as session:
            rows = select(table).filter_by(**equal).order_by(*table.__table__.primary_key)
            return session.scalars(rows).all()

    def gains(self, serial=R1408.serial):
        standing = select(Calibration).join(Gain).join(Tube, Tube.id == Gain.tube_id)
        with self.database.read() as session:
            oldest_first = standing.where(Tube.serial == serial).order_by(Gain.taken_at)
            return session.scalars(oldest_first).all()

    def tuned_volts(self, serial=R1408.serial):
        """The voltage that a tuning scan advises, which need not be the last it tried."""
        advice = rf"{serial}: [^;]*; set hv = ([\d.]+) to keep it"
        return float(re.search(advice, self.stored_scan().message)[1])

    def troubles(self):
        """What /healthz would list."""
        with self.database.read() as session:
            return " ".join(current_troubles(session).values())

    def alarms(self):
        """The kinds of alarm whose cause has not gone."""
        return {alarm.kind for alarm in self.rows(Alarm, recovered_at=None)}


@contextmanager
def simulated_rig(
    folder, plan=SHORT_PLAN, *, tubes=(R1408,), caen=None, url=None, simulator=None, **bench
):
    """Not yet started: see `Rig.started`. `caen` and other keywords go into [bench]."""
    clock = ScriptedClock()
    options = {"seed": 1, "supply_port": None if caen is None else 0} | (simulator or {})
    with SimulatedBench(tubes, clock=clock, **options) as simulated:
        settings = bench_settings(simulated.resources, tubes, plan, supply=caen or {}, **bench)
        database = {"database": {"url": url}} if url else {}
        yield Rig(simulated, clock, write_config(folder, settings | database))
