"""False alarms, time to detection and speed of the alarms, with the default settings.

python -m benchmarks.drift
"""

import logging
import sys
import tempfile
import time
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from datetime import timedelta
from pathlib import Path

import numpy as np
from sqlalchemy import select, update

from benchmarks.history import LAST_NIGHT, fill
from pmtbench.calib.drift import Change, Limits, Point, judge
from pmtbench.calib.toys import R1408
from pmtbench.service.alarms.monitor import Monitor
from pmtbench.service.clock import SystemClock
from pmtbench.service.config import Config
from pmtbench.service.store.alarm_tables import Alarm, AlarmKind
from pmtbench.service.store.database import Database
from pmtbench.service.store.runs import NewRun, upload_run
from pmtbench.service.store.schema import open_database
from pmtbench.service.store.tables import Tube
from pmtbench.service.workers.worker import Worker

FIT_ERROR = 0.0011  # Of the default scan. It is part of the scatter.
CUSUM_ALONE = Limits(warning=10, critical=10)
STEADY_NIGHTS = 10  # The hardest case: the change comes as soon as the baseline is frozen.
CASES = 1000

Figure = tuple[str, float, str, bool]  # What, how much, the target, and whether it is met.

rng = np.random.default_rng(1)


def changes(shifts: np.ndarray, scatter: float, limits: Limits) -> Sequence[Change]:
    gains = ((1 + shifts) * rng.normal(1, scatter, shifts.size)).tolist()
    points = [Point(night, gain, FIT_ERROR * gain) for night, gain in enumerate(gains)]
    return judge(points, limits).changes


def false_alarms() -> Iterator[Figure]:
    """Every excursion counts, as if each alarm were acknowledged at once."""
    for scatter, what, limits, most in (
        (0.003, "all", Limits(), 1),
        (0.01, "CUSUM", CUSUM_ALONE, 2),
        (0.01, "with the 2 % tolerance", Limits(), None),
    ):
        for nights, tubes in ((40, 2000), (365, 300)):
            count = sum(len(changes(np.zeros(nights), scatter, limits)) for _ in range(tubes))
            rate = 1000 * count / (tubes * nights)
            name = (
                f"false alarms in 1000 of the first {nights} nights, {scatter:.1%} scatter, {what}"
            )
            yield name, rate, f"< {most}" if most else "", most is None or rate < most


def detect(shifts: np.ndarray) -> tuple[np.ndarray, float]:
    """The night on which each case is caught, and the percentage then called a drift."""
    history = np.concatenate([np.zeros(STEADY_NIGHTS), shifts])
    found = [
        next(
            (each for each in changes(history, 0.003, Limits()) if each.raised >= STEADY_NIGHTS),
            None,
        )
        for _ in range(CASES)
    ]
    nights = [each.raised - STEADY_NIGHTS + 1 if each else np.inf for each in found]
    return np.array(nights), 100 * np.mean([each.is_drift for each in found if each])


def detection() -> Iterator[Figure]:
    nights, _ = detect(np.full(15, 0.03))
    caught = 100 * np.mean(nights == 1)
    yield "3 % step: % caught on the first night", caught, ">= 95", caught >= 95
    nights, drifts = detect(np.full(15, 0.01))
    yield "1 % step: median nights to catch it", np.median(nights), "<= 3", np.median(nights) <= 3
    yield "1 % step: % called a step after 15 nights", 100 - drifts, "", True
    nights, drifts = detect(0.001 * np.arange(1, 16))
    caught = 100 * np.mean(nights < 15)
    yield "drift of 0.1 % a night: % caught before 1.5 %", caught, ">= 95", caught >= 95
    yield "drift of 0.1 % a night: median size when caught, %", np.median(nights) / 10, "", True
    yield "drift of 0.1 % a night: % called a drift after 15 nights", drifts, "", True


@contextmanager
def new_database() -> Iterator[Database]:
    with (
        tempfile.TemporaryDirectory() as folder,
        open_database(str(Path(folder) / "drift.db"), create=True) as database,
    ):
        yield database


def led_ageing(tubes: int = 5, nights: int = 40) -> Iterator[Figure]:
    """Spectra drawn event by event, through the real store, worker and monitor."""
    with new_database() as database:
        for night, mu in enumerate(np.linspace(1.5, 0.8 * 1.5, nights)):
            at = LAST_NIGHT + timedelta(days=night)
            with database.write() as session:
                for tube in range(tubes):
                    run = NewRun(f"PMT-{tube}", "led", at, R1408.spectrum(mu, seed=rng), 1500, 2.8)
                    upload_run(session, run, None)
        worker = Worker(database, "benchmark")
        while worker.do_one_job():
            pass
        Monitor(database, Config(), SystemClock()).review()
        with database.read() as session:
            kinds = list(session.scalars(select(Alarm.kind)))
    light = kinds.count(AlarmKind.LIGHT_YIELD)
    name = f"LED ageing of 20 %, {tubes} tubes over {nights} nights"
    yield f"{name}: light alarms", light, f"= {tubes}", light == tubes
    yield f"{name}: gain and other alarms", len(kinds) - light, "= 0", len(kinds) == light


def review_speed() -> Iterator[Figure]:
    for tubes, nights, most in ((20_000, 1, 60), (1, 3650, 2)):
        with new_database() as database:
            fill(database, tubes, nights)
            with database.write() as session:
                session.execute(update(Tube).values(review_due=True))
            start = time.perf_counter()
            Monitor(database, Config(), SystemClock()).review()
            seconds = time.perf_counter() - start
        name = f"seconds to review {tubes:,} tube(s) with {nights:,} gain(s) each"
        yield name, seconds, f"< {most}", seconds < most


def main() -> None:
    logging.disable(logging.WARNING)
    misses = 0
    for figures in (false_alarms, detection, led_ageing, review_speed):
        for name, value, target, is_met in figures():
            print(f"{name:88} {value:7.2f}  {target:6} {'' if is_met else 'MISSED'}".rstrip())
            misses += not is_met
    sys.exit(1 if misses else 0)


if __name__ == "__main__":
    main()
