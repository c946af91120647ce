"""False alarms, time to detection and speed of the alarms, with the default settings.

python -m benchmarks.drift [--seed N]
"""

import argparse
import logging
import tempfile
import time
from collections.abc import Sequence
from pathlib import Path

import numpy as np
from scipy.signal import lfilter
from sqlalchemy import update

from benchmarks import drift_spectra
from benchmarks.history import fill
from benchmarks.scorecard import Scorecard
from pmtbench.calib.drift.baseline import Limits
from pmtbench.calib.drift.changes import Change, judge
from pmtbench.calib.drift.samples import GainSample
from pmtbench.service.alarms.monitor import Monitor
from pmtbench.service.clock import SystemClock
from pmtbench.service.config import Config
from pmtbench.service.store.schema import open_database
from pmtbench.service.store.tables import Tube

FIT_ERROR = 0.0011  # It is part of the scatter.
STEADY_NIGHTS = 10  # The hardest case: the change comes as soon as the baseline is frozen.
CASES = 1000
SEASON_KELVINS, WEATHER_KELVINS, WEATHER_DAYS, PER_KELVIN = 3, 1, 4, -0.001


def changes(rng, shifts: np.ndarray, scatter: float, per_day: int = 1) -> Sequence[Change]:
    gains = ((1 + shifts) * rng.normal(1, scatter, shifts.size)).tolist()
    samples = [GainSample(n / per_day, gain, FIT_ERROR * gain) for n, gain in enumerate(gains)]
    return judge(samples, Limits()).changes


def room(rng, days: int, per_day: int) -> np.ndarray:
    """What seasons and weather do to a gain, from a random day of the year on."""
    years = np.arange(days * per_day) / per_day / 365 + rng.random()
    memory = np.exp(-1 / (WEATHER_DAYS * per_day))
    gusts = rng.normal(0, WEATHER_KELVINS * np.sqrt(1 - memory**2), years.size)
    weather = lfilter([1], [1, -memory], gusts, zi=[rng.normal(0, WEATHER_KELVINS)])[0]
    return PER_KELVIN * (SEASON_KELVINS * np.sin(2 * np.pi * years) + weather)


def false_alarms(card: Scorecard, rng) -> None:
    """In new tubes' first years, the worst. Each counts, as if it were acknowledged at once."""
    for scatter, per_day, years, most in (
        (0.003, 1, 400, 0.2),
        (0.003, 4, 150, 0.2),
        (0.0012, 4, 50, 0.2),
        (0.003, 24, 25, 0.2),
        (0.01, 1, 200, 1),
    ):
        found = [
            x for _ in range(years) for x in changes(rng, room(rng, 365, per_day), scatter, per_day)
        ]
        name = f"seasons, {100 * scatter:g} % scatter, {per_day} a day"
        card.check(f"{name}: alarms a year", len(found) / years, most=most)
        points = sum(each.last + 1 - each.raised for each in found)
        card.check(f"{name}: % of time in alarm", 100 * points / (365 * per_day * years), most=2)


def ageing(card: Scorecard, rng, tubes: int = 60, days: int = 730) -> None:
    """Over two years of seasons. The faster tube ends at the tolerance, and should then alarm."""
    for rate in (0.005, 0.01):
        early = steps = 0
        for _ in range(tubes):
            truth = room(rng, days, 1) + rate * np.arange(days) / 365
            found = changes(rng, truth, 0.003)
            early += sum(truth[each.raised] - truth[:10].mean() < 0.015 for each in found)
            steps += sum(not each.is_drift for each in found)
        name, years = f"ageing of {100 * rate:g} % a year", tubes * days / 365
        card.check(f"{name}: alarms a year below 1.5 %", early / years, most=0.2)
        card.check(f"{name}: called a step, a year", steps / years, most=0.2)


def nights_to_catch(rng, shifts: np.ndarray) -> np.ndarray:
    def night() -> float:
        history = np.concatenate([np.zeros(STEADY_NIGHTS), rng.choice([-1, 1]) * shifts])
        raised = (each.raised - STEADY_NIGHTS + 1 for each in changes(rng, history, 0.003))
        return next((number for number in raised if number > 0), np.inf)

    return np.array([night() for _ in range(CASES)])


def detection(card: Scorecard, rng) -> None:
    nights = nights_to_catch(rng, np.full(3, 0.03))
    card.check("3 % step: % caught on the first night", 100 * np.mean(nights == 1), least=95)
    nights = nights_to_catch(rng, np.full(15, 0.01))
    card.check("1 % step: median nights to catch it", np.median(nights), most=3)
    card.check("1 % step: % caught by the third night", 100 * np.mean(nights <= 3), least=50)
    nights = nights_to_catch(rng, 0.001 * np.arange(1, 16))
    card.check("0.1 % a night: % caught before 1.5 %", 100 * np.mean(nights < 15), least=95)


def review_speed(card: Scorecard) -> None:
    for tubes, nights, most in ((20_000, 1, 60), (1, 3650, 2)):
        with (
            tempfile.TemporaryDirectory() as folder,
            open_database(str(Path(folder) / "drift.db"), create=True) as database,
        ):
            fill(database, tubes, nights)
            with database.write() as session:
                session.execute(update(Tube).values(review_due=True))
            start = time.process_time()
            Monitor(database, Config(), SystemClock()).review()
            seconds = time.process_time() - start
        card.check(f"CPU seconds to review {tubes:,} x {nights:,} gains", seconds, most=most)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seed", type=int, default=2027)
    seed = parser.parse_args().seed
    logging.disable(logging.WARNING)
    card, rng = Scorecard(), np.random.default_rng(seed)
    false_alarms(card, rng)
    ageing(card, rng)
    detection(card, rng)
    drift_spectra.measure(card, seed)
    review_speed(card)
    card.finish()


if __name__ == "__main__":
    main()
