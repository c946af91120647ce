"""A small lab's database, fitted and reviewed by the real code, for pages and certificates."""

from datetime import UTC, datetime, timedelta
from functools import cache
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
import pytest
from sqlalchemy import select

from pmtbench.calib.toys import R1408
from pmtbench.service.alarms.monitor import Monitor
from pmtbench.service.config import Config
from pmtbench.service.store.measurements import NewMeasurement, add_measurement
from pmtbench.service.store.runs import NewRun, upload_run
from pmtbench.service.store.schema import open_database
from pmtbench.service.store.tables import Scan
from pmtbench.service.store.tubes import find_tube
from pmtbench.service.workers.worker import Worker
from pmtbench.simulator import VirtualClock

MORNING = datetime(2026, 3, 20, 9, tzinfo=UTC)
NIGHTS = 12
STEADY, MOVED = "steady", "<b>=1+1"
STEP = 0.03  # MOVED rises by this for its last two nights.
CURVE_VOLTS, EXPONENT = (1400, 1500, 1600), 8  # Of STEADY's voltage scan.
VOLTAGE_SCAN, LAST_NIGHT = "voltages", f"night {NIGHTS - 1}"  # Scan labels.
LIMITS = Config(acceptance={"<i>8 inch": {"serials": ["*"], "dark_rate_hz": {"max": 8000}}})


def night(number):
    """Night `NIGHTS - 1` is the one before `MORNING`."""
    return MORNING - timedelta(days=NIGHTS - 1 - number, hours=11)


def true_voltage_for(electrons):
    at_1500 = R1408.gain * 1e-9 / (50 * 1.602176634e-19)
    return 1500 * (electrons / at_1500) ** (1 / EXPONENT)


def toy(mu, seed, factor=1.0):
    return R1408.spectrum(mu, 250_000, seed=seed).scaled(factor, "nVs")


def dark():
    """An LED run whose LED did not flash."""
    return R1408.blank(100_000, seed=1)


def add_run(database, serial, taken_at, spectrum, label=None, kind="led", hv=1500, **more):
    with database.write() as session:
        run, _ = upload_run(session, NewRun(serial, kind, taken_at, spectrum, hv, **more), label)
        return run


def scan_id(database, label):
    with database.read() as session:
        return session.scalars(select(Scan.id).filter_by(label=label)).one()


def add_dark_rate(database, serial, number, hertz):
    new = NewMeasurement(
        serial=serial,
        quantity="dark_rate_hz",
        taken_at=night(number),
        hv=1500,
        value=hertz,
        error=50,
        details={"threshold_pe": 0.25},
    )
    scan = scan_id(database, f"night {number}")
    with database.write() as session:
        add_measurement(session, find_tube(session, serial), scan, new)


def settle(database):
    """Does the waiting fits and raises the alarms that follow."""
    worker = Worker(database, "test")
    while worker.do_one_job():
        pass
    Monitor(database, Config(), VirtualClock(MORNING)).review()


@pytest.fixture
def lab(tmp_path, sqlite_url):
    """The test's own copy, at `sqlite_url`."""
    (tmp_path / "pmtbench.db").write_bytes(_database_file())
    with open_database(sqlite_url) as database:
        yield database


@cache
def _database_file():
    with TemporaryDirectory() as folder:
        _fill(path := Path(folder) / "pmtbench.db")
        return path.read_bytes()


def _fill(path):
    with open_database(f"sqlite:///{path}", create=True) as database:
        for volts in CURVE_VOLTS:
            spectrum = toy(1, volts, (volts / 1500) ** EXPONENT)
            add_run(database, STEADY, night(-1), spectrum, VOLTAGE_SCAN, hv=volts)
        for number in range(NIGHTS):
            _add_night(database, number)
        settle(database)


def _add_night(database, number):
    label = f"night {number}"
    factors = {STEADY: 1, MOVED: 1 + STEP * (number >= NIGHTS - 2)}
    light = {2.6: 0.7, 2.8: 1.3, 3.0: 2.0} if number == NIGHTS - 1 else {2.8: 1.3}
    rng = np.random.default_rng(number)
    for serial, factor in factors.items():
        blank = R1408.blank(seed=rng).scaled(factor, "nVs")
        add_run(database, serial, night(number), blank, label, "pedestal")
        for step, (volts, mu) in enumerate(light.items(), 1):
            settings = {"scope": {"identity": "<i>Scope</i>,1,2,3", "volts_per_division": 0.05}}
            taken_at = night(number) + timedelta(minutes=10 * step)
            spectrum = toy(mu, rng, factor)
            add_run(
                database, serial, taken_at, spectrum, label, led_voltage=volts, settings=settings
            )
