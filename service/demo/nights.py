"""Takes the demo's nights on a virtual clock, then serves them with the bench in real time."""

from collections.abc import Callable
from dataclasses import fields
from datetime import datetime, timedelta
from functools import partial
from pathlib import Path

from pmtbench.service.acquisition.scheduler import Scheduler
from pmtbench.service.acquisition.station import Station, open_station
from pmtbench.service.alarms.monitor import Monitor
from pmtbench.service.clock import SystemClock
from pmtbench.service.config.server import ServerConfig
from pmtbench.service.demo.story import SCHEDULED_PLANS, TUBES, Story
from pmtbench.service.serving import serve
from pmtbench.service.stopping import StopFlag, repeating
from pmtbench.service.store.plans import set_next_due
from pmtbench.service.store.scans import find_plan, last_run_at, queue_scan, scans_of_plan
from pmtbench.service.store.tables import UNFINISHED
from pmtbench.service.workers.draining import wait_for_fits
from pmtbench.service.workers.pool import worker_pool
from pmtbench.simulator import Latencies, SimulatedBench, VirtualClock

_BENCH = "demo"
_VOLTAGE_SCAN_LEAD = timedelta(hours=6)  # Before the first night.
_LOGGER_INTERVAL_S = 60
# Simulated waiting is free, but each poll during it costs real time.
_PROMPT = Latencies(**{field.name: 0.0 for field in fields(Latencies)})


def take_nights(
    folder: Path, story: Story, stop: StopFlag, on_night: Callable[[int], None]
) -> None:
    """Takes those that the folder lacks. `on_night` is called with the number that are done."""
    clock = VirtualClock(story.first_night - _VOLTAGE_SCAN_LEAD)
    with SimulatedBench(
        TUBES, clock=clock, seed=story.seed, latencies=_PROMPT, supply_port=0
    ) as bench:
        config = story.configure(folder, bench)
        with (
            open_station(config, "demo", clock, stop) as station,
            worker_pool(station.database, config, count=1),
        ):
            scheduler, monitor = Scheduler(station), Monitor(station.database, config, clock)
            story.log_temperature(folder, night=-1)
            _take_voltage_scan(station, scheduler)
            for night in range(_nights_done(station, story), story.nights):
                on_night(night)
                if stop.is_set():
                    return
                story.set_the_scene(bench, night)
                story.log_temperature(folder, night)
                _take_night(station, scheduler, story.plan_of(night), story.due_at(night))
                monitor.review()
            wait_for_fits(station.database, stop)
            monitor.review()
            on_night(story.nights)
            _forget_schedules(station)


def serve_live(
    folder: Path,
    story: Story,
    server: ServerConfig,
    stop: StopFlag,
    announce: Callable[[str], None],
) -> None:
    """Scans started from the dashboard run on the simulator, at the pace of a real bench."""
    with SimulatedBench(TUBES, supply_port=0) as bench:
        story.set_the_scene(bench, story.nights)
        config = story.configure(folder, bench).model_copy(update={"server": server})
        log_temperature = partial(story.log_temperature, folder, story.nights)
        with repeating("Room thermometer", log_temperature, every_s=_LOGGER_INTERVAL_S):
            serve(config, SystemClock(), stop, announce)


def _take_voltage_scan(station: Station, scheduler: Scheduler) -> None:
    with station.database.write() as session:
        scan = next(iter(scans_of_plan(session, _BENCH, "voltage")), None)
        scan = scan or queue_scan(session, find_plan(session, "voltage", None), station.clock.now())
    _skip_to(station, scan.due_at)
    scheduler.run_scan(scan.id)


def _nights_done(station: Station, story: Story) -> int:
    with station.database.read() as session:
        scans = [scan for plan in SCHEDULED_PLANS for scan in scans_of_plan(session, _BENCH, plan)]
        taken = {scan.due_at for scan in scans if scan.state not in UNFINISHED}
    return next((n for n in range(story.nights) if story.due_at(n) not in taken), story.nights)


def _take_night(station: Station, scheduler: Scheduler, plan: str, due_at: datetime) -> None:
    _forget_schedules(station)
    with station.database.write() as session:
        set_next_due(session, _BENCH, plan, due_at)
    _skip_to(station, due_at)
    while not station.stop.is_set() and scheduler.tick():
        pass


def _skip_to(station: Station, due_at: datetime) -> None:
    """Moves the clock to when a scan is due or, if it was cut short, to after its last run."""
    with station.database.read() as session:
        moment = (last_run_at(session, due_at) or due_at) + timedelta(seconds=1)
    station.clock.sleep(max((moment - station.clock.now()).total_seconds(), 0))


def _forget_schedules(station: Station) -> None:
    """Clears when each plan is next due, or the days between two demos would count as missed."""
    with station.database.write() as session:
        for plan in SCHEDULED_PLANS:
            set_next_due(session, _BENCH, plan, None)
