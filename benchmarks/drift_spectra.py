"""The part of the drift benchmark that takes event-level spectra through workers and review."""

import logging
import tempfile
import tomllib
from collections import Counter
from dataclasses import dataclass, replace
from datetime import UTC, datetime, timedelta
from importlib.resources import files
from pathlib import Path

import numpy as np
from sqlalchemy import select

from benchmarks.scorecard import Scorecard
from pmtbench.calib import nature
from pmtbench.calib.nature.bench import SCAN_MUS
from pmtbench.service.alarms.monitor import Monitor
from pmtbench.service.clock import SystemClock
from pmtbench.service.config import Config
from pmtbench.service.config.plan import PlanConfig
from pmtbench.service.parallel import parallel_map
from pmtbench.service.store.alarm_tables import GAIN_KINDS, AlarmKind, Excursion, GainChange
from pmtbench.service.store.runs import NewRun, upload_run
from pmtbench.service.store.schema import open_database
from pmtbench.service.store.tables import Calibration
from pmtbench.service.workers.worker import Worker
from tests.service.rig import simulated_rig

START = datetime(2024, 1, 1, 22, tzinfo=UTC)
# The default scan's events in a third of its runs, which saves fits.
NIGHTLY = PlanConfig(mu=list(SCAN_MUS[1::3]), led_events=750_000, pedestal_events=30_000)
STEADY_NIGHTS, NIGHTS_CHANGED, MONITOR_SCANS = 10, 3, 40


def monitor_plan() -> dict:
    template = files("pmtbench.service.config").joinpath("template.toml").read_text("utf-8")
    return tomllib.loads(template)["plans"]["monitor"]


def benches() -> list[nature.ToyBench]:
    noisy = replace(nature.CASCADE, pedestal_width=0.2 * nature.CASCADE.gain)
    flawed = nature.R7081.with_flaws(tails=0.03, missed_flashes=0.005, afterpulses=0.01)
    return [x.with_flaws(light_spread=0.03) for x in (nature.R1408, nature.CASCADE, noisy, flawed)]


def bench_changes(bench: nature.ToyBench) -> dict[str, tuple[nature.ToyBench, float]]:
    """Each with its light."""
    return {
        "half the light": (bench, 0.5),
        "twice the noise": (replace(bench, pedestal_width=2 * bench.pedestal_width), 1),
        "new pickup": (bench.with_flaws(pickup=0.03), 1),
        "15 % jitter": (bench.with_flaws(light_spread=0.15), 1),
    }


class Lab:
    def __init__(self, database, seed):
        self.database, self.rng, self.now = database, np.random.default_rng(seed), START

    def scans(self, count, bench, plan=NIGHTLY, light=1.0, gain=1.0, hours=24) -> list[datetime]:
        times = [self.now + timedelta(hours=hours * number) for number in range(1, count + 1)]
        for self.now in times:
            with self.database.write() as session:
                for step, mu in enumerate(plan.mu):
                    at, label = self.now + timedelta(minutes=step), self.now.isoformat()
                    charges = bench.charges(0, plan.pedestal_events, self.rng)
                    blank = NewRun("PMT", "pedestal", at, bench.histogram(charges), 1500, mu)
                    upload_run(session, blank, label)
                    lit = self.spectrum(bench, light * mu, plan.led_events, gain)
                    upload_run(session, NewRun("PMT", "led", at, lit, 1500, mu), label)
            worker = Worker(self.database, "benchmark")
            while worker.do_one_job():
                pass
        return times

    def spectrum(self, bench, mu, events, gain):
        charges = bench.charges(mu, events, self.rng)
        return bench.histogram(bench.pedestal + gain * (charges - bench.pedestal))


@dataclass
class Life:
    moves: dict[str, float]  # In percent.
    scans_not_judged: int
    false_alarms: Counter
    nights_to_step: float
    monitor_offset: float
    monitor_variance: float


def live(case: tuple[int, int]) -> Life:
    """Steady nights, hourly checks, each change of the bench in turn, and then a real step."""
    logging.disable(logging.WARNING)
    bench = benches()[case[1]]
    with (
        tempfile.TemporaryDirectory() as folder,
        open_database(str(Path(folder) / "drift.db"), create=True) as database,
    ):
        lab = Lab(database, case)
        steady = lab.scans(STEADY_NIGHTS, bench)
        hourly = lab.scans(MONITOR_SCANS, bench, PlanConfig(**monitor_plan()), hours=1)
        changed = {
            name: lab.scans(NIGHTS_CHANGED, other, light=light)
            for name, (other, light) in bench_changes(bench).items()
        }
        stepped = lab.scans(NIGHTS_CHANGED, bench, gain=1.01)
        Monitor(database, Config(), SystemClock()).review()
        with database.read() as session:
            rows = select(Calibration.taken_at, GainChange.change_percent).join(GainChange)
            percent = dict(session.execute(rows).all())
            found = session.execute(select(Excursion.kind, Excursion.taken_at)).all()

    def judged(times):
        return [percent[at] for at in times if at in percent] or [np.nan]

    caught = [at for kind, at in found if kind in GAIN_KINDS and at in stepped]
    return Life(
        {name: np.mean(judged(times)) - np.mean(judged(steady)) for name, times in changed.items()},
        len({*steady, *hourly, *stepped}.union(*changed.values()) - percent.keys()),
        Counter(kind for kind, at in found if at not in stepped),
        stepped.index(min(caught)) + 1 if caught else np.inf,
        np.mean(judged(hourly)) - np.mean(judged(steady)),
        np.var(judged(hourly), ddof=1),
    )


def monitor_minutes() -> float:
    """On the simulated instruments, the first time, when the LED's voltage has to be found."""
    plan = {key: value for key, value in monitor_plan().items() if key != "schedule"}
    with (
        tempfile.TemporaryDirectory() as folder,
        simulated_rig(folder, plan, generator={"rate_hz": 500}) as rig,
        rig.started(),
    ):
        assert rig.scan().state == "done"
        return rig.clock.monotonic() / 60


def measure(card: Scorecard, seed: int) -> None:
    with parallel_map() as each:
        lives = list(each(live, [(seed, number) for number in range(len(benches()))]))
    for name in lives[0].moves:
        worst = np.max([abs(life.moves[name]) for life in lives])
        card.check(f"{name}: largest move of {len(lives)} tubes, %", worst, most=0.3)
    raised = sum((life.false_alarms for life in lives), Counter())
    card.check("spectra: false gain alarms", sum(raised[kind] for kind in GAIN_KINDS), most=0)
    card.check("spectra: false alarms of shape", raised[AlarmKind.SHAPE_CHANGE], most=0)
    card.check("spectra: light alarms", raised[AlarmKind.LIGHT_YIELD], least=len(lives))
    unjudged = sum(life.scans_not_judged for life in lives)
    card.check("spectra: scans with no good gain, of 260", unjudged, most=2)
    nights = np.median([life.nights_to_step for life in lives])
    card.check("spectra, 1 % step: median nights to catch it", nights, most=3)
    card.check("monitor plan: minutes", monitor_minutes(), most=10)
    spread = np.sqrt(np.mean([life.monitor_variance for life in lives]))
    card.check("monitor plan: rms of its change, %", spread, most=0.3)
    offset = np.max([abs(life.monitor_offset) for life in lives])
    card.check("monitor plan: largest offset from the nightly, %", offset, most=0.3)
