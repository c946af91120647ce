"""Drives the benches through their nights, killing processes as it goes."""

import random
import statistics
import time
from collections import Counter
from contextlib import ExitStack, nullcontext, suppress
from dataclasses import dataclass, field
from datetime import timedelta

import psutil
from sqlalchemy import select

from benchmarks.soak import audit
from benchmarks.soak.actors import NightLab, Worker
from pmtbench.service.alarms.lifecycle import acknowledge
from pmtbench.service.store.errors import StoreUnavailableError
from pmtbench.service.store.jobs import count_jobs
from pmtbench.service.store.schema import open_database
from pmtbench.service.store.tables import UNFINISHED, Plan, Scan, Step
from tests.postgres import Cluster
from tests.service import watch
from tests.service.rig import START

HANG_S = 180
_OUTAGE_S = 2
_IDLE_S = 0.04
_WORKER_KILLS = 0.1  # For each service killed. Its successor takes seconds to load.


@dataclass
class Report:
    faults_found: list[str] = field(default_factory=list)
    counts: Counter = field(default_factory=Counter)
    endings: Counter = field(default_factory=Counter)
    pulls: list[float] = field(default_factory=list)
    megabytes: list[float] = field(default_factory=list)

    @property
    def memory_growth(self):
        """Of the service, from the first to the last quarter of the nights it lived through."""
        quarter = max(len(self.megabytes) // 4, 1)
        first, last = self.megabytes[:quarter], self.megabytes[-quarter:]
        return statistics.mean(last) / statistics.mean(first) - 1


class Soak:
    """With a `cluster`: three benches, two workers, and crashes of the database."""

    def __init__(self, folder, seed, cluster=None, readout="histograms"):
        self._folder, self._cluster, self._rng = folder, cluster, random.Random(seed)
        self._url = cluster.url if cluster else str(folder / "pmtbench.db")
        self._readout = readout
        self._report, self._runs_seen = Report(), set()

    def run(self, nights, kills):
        """All kills fall in the first half, so that one process lives through the second."""
        due_times = [START + timedelta(days=night, hours=1) for night in range(nights)]
        deadly = due_times[: (nights + 1) // 2]
        kills_on = Counter(self._rng.choices(deadly, k=kills))
        with ExitStack() as stack:
            self._start(stack)
            for night, due_at in enumerate(due_times):
                self._night(due_at, kills_on[due_at], crash=self._cluster and night % 10 == 0)
                if due_at not in deadly:
                    memory = psutil.Process(self._labs[0].process.pid).memory_info()
                    self._report.megabytes.append(memory.rss / 1e6)
            self._until("the fits are done", lambda session: not count_jobs(session))
            self._audit(due_times)
        return self._report

    def _start(self, stack):
        self._database = stack.enter_context(open_database(self._url, create=True))
        benches, workers = (3, 2) if self._cluster else (1, 1)
        self._labs = [
            stack.enter_context(NightLab(self._folder, number, self._url, self._readout, self._rng))
            for number in range(1, benches + 1)
        ]
        self._scan_ids, self._workers = {}, []
        for lab in self._labs:
            lab.start()
        for number in range(workers):
            log_path = self._folder / f"worker-{number}.log"
            self._workers.append(Worker(self._labs[0].config_path, log_path))
            stack.callback(self._workers[-1].stop)
        scheduled = select(Plan.bench).where(Plan.next_due_at.is_not(None)).distinct()
        self._until("plans are scheduled", lambda s: len(s.scalars(scheduled).all()) == benches)

    def _night(self, due_at, kills, crash):
        def have_started(session):
            self._scan_ids = dict(session.execute(tonight).all())
            return len(self._scan_ids) == len(self._labs)

        tonight, self._scan_ids = select(Scan.bench, Scan.id).filter_by(due_at=due_at), {}
        victims = Counter(self._rng.choices(self._labs, k=kills))
        for lab in self._labs:
            lab.begin_night(due_at, victims[lab])
        self._until("the scans start", have_started, passes_time=False)
        if crash:
            self._crash_database()
        if self._rng.random() < kills * _WORKER_KILLS:
            self._rng.choice(self._workers).kill()
            self._report.counts["workers killed"] += 1
        ended = tonight.where(Scan.state.not_in(UNFINISHED))
        self._until("the scans end", lambda s: len(s.scalars(ended).all()) == len(self._labs))
        for lab in self._labs:
            lab.end_mishaps()
        for lab in self._labs:
            self._morning(lab, due_at)
        if kills or crash:
            self._until("the database answers", self._note_runs)

    def _crash_database(self):
        """The scans go on through it for a while, with no mishap that would need the API."""
        self._cluster.crash()
        back_at = time.monotonic() + _OUTAGE_S
        while time.monotonic() < back_at:
            for lab in self._labs:
                lab.step()
        self._cluster.start()
        self._report.counts["database crashes"] += 1

    def _morning(self, lab, due_at):
        """What an operator would do: look, mend, and acknowledge."""

        def is_safe(_session=None):
            return watch.is_as_configured(lab.bench)

        def alarms(kind):
            return self._until("it answers", lambda s: [audit.open_alarms(s, lab.name, kind)])[0]

        stops = alarms("safety_stop")
        faults = list(audit.safety_faults(lab, stops))
        if not is_safe():
            self._report.counts["switched off once reachable"] += 1
            if not (alarms("instrument_unreachable") or is_safe()):
                faults.append("something was left on with no alarm")
        self._report.faults_found += [f"{lab.name}, {due_at:%Y-%m-%d}: {each}" for each in faults]
        lab.repair()
        self._until("all is off", lambda _: is_safe() and not alarms("instrument_unreachable"))
        for stop in alarms("safety_stop"):
            self._report.counts["safety stops"] += 1
            with self._database.write() as session:
                acknowledge(session, stop.id, lab.clock.now(), name="Soak")

    def _note_runs(self, session):
        self._runs_seen |= audit.stored_runs(session)
        return True

    def _until(self, what, condition, passes_time=True):
        """The database is asked only while no scan is spending time, and none has it locked."""
        deadline = time.monotonic() + HANG_S
        while time.monotonic() < deadline:
            if not any(lab.holds_lock for lab in self._labs):
                with suppress(StoreUnavailableError), self._database.read() as session:
                    if result := condition(session):
                        return result
            for worker in self._workers:
                worker.keep_alive()
            if passes_time:
                self._pass_time(deadline)
            else:
                time.sleep(0.02)
        raise TimeoutError(f"hung waiting until {what}; the logs are in {self._folder}")

    def _pass_time(self, deadline):
        idle_since = time.monotonic()
        while time.monotonic() < min(idle_since + _IDLE_S, deadline):
            if sum(lab.advance(self._scan_ids.get(lab.name)) for lab in self._labs):
                idle_since = time.monotonic()
        for lab in self._labs:
            lab.tire_of_lock()

    def _audit(self, due_times):
        report, labs = self._report, self._labs
        report.counts += sum((lab.counts for lab in labs), Counter())
        with self._database.read() as session:
            truths = {key: gain for lab in labs for key, gain in lab.truths.items()}
            report.pulls = audit.pulls_of_good_gains(session, truths)
            report.endings.update(session.scalars(select(Scan.state)))
            report.counts["runs"] = len(audit.stored_runs(session))
            for cause in session.scalars(select(Step.skipped_because)):
                report.counts["steps skipped" if cause else "steps taken"] += 1
            report.faults_found += [
                *audit.scan_faults(session, [lab.name for lab in labs], due_times),
                *audit.run_faults(session, self._runs_seen, len(labs[0].bench.tubes)),
                *audit.calibration_faults(session),
                *(
                    f"a gain marked ok is {pull:.1f} sigma out"
                    for pull in report.pulls
                    if abs(pull) > audit.WRONG_SIGMAS
                ),
            ]
        for log in self._folder.rglob("*.log"):
            if "Traceback" in log.read_text():
                report.faults_found.append(f"{log} holds a traceback")


def soak_share(folder, seed, on_postgres, readout, nights, kills):
    folder.mkdir()
    with Cluster() if on_postgres else nullcontext() as cluster:
        return Soak(folder, seed, cluster, readout).run(nights, kills)
