"""Drives the benches through their nights, killing processes as it goes."""

import random
import statistics
import time
from collections import Counter
from contextlib import ExitStack, suppress
from dataclasses import dataclass, field
from datetime import timedelta

import psutil
from sqlalchemy import select

from benchmarks.soak import audit
from benchmarks.soak.actors import Lab, Supervised
from pmtbench.service.store.errors import StoreUnavailableError
from pmtbench.service.store.jobs import count_jobs
from pmtbench.service.store.schema import open_database
from pmtbench.service.store.tables import UNFINISHED, Plan, Scan, Step
from tests.service.rig import START

HANG_S = 180
_OUTAGE_S = 4
_USUAL_NIGHT_S = 2.0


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
    """With a `cluster`: three benches, four separate workers, and crashes of the database."""

    def __init__(self, folder, seed, cluster=None):
        self._folder, self._cluster, self._rng = folder, cluster, random.Random(seed)
        self._url = cluster.url if cluster else str(folder / "pmtbench.db")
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
                    memory = self._labs[0].service.process.memory_info()
                    self._report.megabytes.append(memory.rss / 1e6)
            self._until("the fits are done", lambda session: not count_jobs(session))
            self._audit(due_times)
        return self._report

    def _start(self, stack):
        self._database = stack.enter_context(open_database(self._url, create=True))
        benches, own_workers, extra_workers = (3, 0, 4) if self._cluster else (1, 1, 0)
        self._labs = [
            Lab(stack, self._folder, number, self._url, own_workers, self._rng)
            for number in range(1, benches + 1)
        ]
        self._processes = [lab.service for lab in self._labs]
        for number in range(extra_workers):
            arguments = ["pmtbench.service", "worker", "--config", self._labs[0].config_path]
            self._processes.append(Supervised(arguments, self._folder / f"worker-{number}.log"))
            stack.callback(self._processes[-1].stop)
        scheduled = select(Plan.bench).where(Plan.next_due_at.is_not(None))
        self._until("plans are scheduled", lambda s: len(s.scalars(scheduled).all()) == benches)

    def _night(self, due_at, kills, crash):
        tonight = select(Scan.state).filter_by(due_at=due_at)
        self._report.counts["faults"] += sum(lab.begin_night(due_at) for lab in self._labs)
        self._until("the scan starts", lambda session: session.scalar(tonight.limit(1)))
        if crash:
            self._idle(self._rng.uniform(0, _USUAL_NIGHT_S))
            self._cluster.crash()
            self._idle(_OUTAGE_S)
            self._cluster.start()
            self._report.counts["database crashes"] += 1
        for nth in range(kills):
            # A restart takes about as long as a night, so later kills also hit start-up.
            self._idle(self._rng.uniform(0, _USUAL_NIGHT_S * (2 if nth else 1)))
            self._kill_one()
        ended = tonight.where(Scan.state.not_in(UNFINISHED))
        self._until("the scan ends", lambda s: len(s.scalars(ended).all()) == len(self._labs))
        for lab in self._labs:
            self._check_left_safe(lab, due_at)

    def _kill_one(self):
        self._until("the database answers", self._note_runs)
        target = self._rng.choice(self._processes)
        children = target.fitting_children()
        is_child = children and self._rng.random() < 0.3
        with suppress(psutil.NoSuchProcess):
            (children[0] if is_child else target.process).kill()
            is_service = not is_child and any(target is lab.service for lab in self._labs)
            self._report.counts["services killed" if is_service else "workers killed"] += 1
        if not is_child:
            target.process.wait()

    def _check_left_safe(self, lab, due_at):
        def is_safe(_session=None):
            supplied = any(lab.bench.supply_state(tube.serial).on for tube in lab.bench.tubes)
            return not (lab.bench.outputs_on or supplied)

        was_safe = is_safe()
        if (
            not was_safe
            and not self._until("it answers", lambda s: [audit.is_alarmed(s, lab.name)])[0]
        ):
            self._report.faults_found.append(f"{lab.name} left on with no alarm after {due_at}")
        self._report.counts["switched off once reachable"] += not was_safe
        lab.morning_repairs()
        self._until("the outputs are off", is_safe)

    def _note_runs(self, session):
        self._runs_seen |= audit.stored_runs(session)
        return True

    def _idle(self, seconds):
        for process in self._processes:
            process.keep_alive()
        time.sleep(seconds)

    def _until(self, what, condition):
        deadline = time.monotonic() + HANG_S
        while time.monotonic() < deadline:
            with suppress(StoreUnavailableError), self._database.read() as session:
                if result := condition(session):
                    return result
            self._idle(0.05)
        raise TimeoutError(f"hung waiting until {what}; the logs are in {self._folder}")

    def _audit(self, due_times):
        report, labs = self._report, self._labs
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
        for log in self._folder.glob("*.log"):
            if "Traceback" in log.read_text():
                report.faults_found.append(f"{log} holds a traceback")
