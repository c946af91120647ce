"""Writes gain histories straight into a database, as workers would have."""

from datetime import UTC, datetime, timedelta
from itertools import count

import numpy as np
from sqlalchemy import select

from pmtbench.service.alarms.lifecycle import acknowledge, record_event, shelve
from pmtbench.service.alarms.monitor import Monitor
from pmtbench.service.config import Config
from pmtbench.service.store.alarm_tables import Alarm, Notification, Standing
from pmtbench.service.store.alarms import select_alarms
from pmtbench.service.store.runs import NewRun, outside_scan, upload_run
from pmtbench.service.store.tables import Calibration, Gain, ModelPin, Run, Tube
from pmtbench.service.store.tubes import ensure_tube
from pmtbench.service.workers.worker import Worker

GAIN = 0.093564
START = datetime(2026, 1, 1, 22, tzinfo=UTC)


def night(number):
    return START + timedelta(days=number)


def history(*stretches, seed=1, scatter=0.003):
    """Relative gains, from pairs of a number of nights and a shift in percent."""
    shifts = np.concatenate([np.full(nights, percent / 100) for nights, percent in stretches])
    noise = np.random.default_rng(seed).normal(0, scatter, shifts.size)
    return (1 + shifts + noise).tolist()


def spectrum_of(bench, gain=1.0, mu=1.0, *, seed):
    """Of a `nature` bench, at a relative gain."""
    charges = bench.charges(mu, 250_000, seed)
    return bench.histogram(bench.pedestal + gain * (charges - bench.pedestal))


class SetClock:
    def __init__(self, now):
        self.time = now

    def now(self):
        return self.time


class Lab:
    def __init__(self, database, **config):
        self.database, self.config = database, Config.model_validate(config)
        self.clock = SetClock(night(100))
        self.monitor = Monitor(database, self.config, self.clock)

    def add(self, serial, gains, first=0, **details):
        """Tubes on a bench share each night's scan. A gain of None is a failed fit."""
        with self.database.write() as session:
            for number, gain in zip(count(first), gains):
                _add_gain(session, serial, number, gain, **details)

    def measure(self, serial, gains, first=0, **details):
        """Night by night, with a review after each."""
        for number, gain in zip(count(first), gains):
            self.add(serial, [gain], number, **details)
            self.monitor.review()

    def upload(self, serial, gains, first=0, **details):
        self.add(serial, gains, first, **details)
        self.monitor.review()

    def calibrate(self, serial, number, spectra, blanks=(), hv=1500):
        """One scan of real spectra, through a real worker."""
        with self.database.write() as session:
            for kind, runs in (("led", spectra), ("pedestal", blanks)):
                for step, spectrum in enumerate(runs):
                    run = NewRun(
                        serial, kind, night(number + step / 1000), spectrum, hv, 2.6 + step
                    )
                    upload_run(session, run, f"{serial} {number}")
        worker = Worker(self.database, "worker")
        while worker.do_one_job():
            pass

    def standing(self, serial):
        with self.database.read() as session:
            return session.scalar(select(Standing).join(Tube).where(Tube.serial == serial))

    def set_tube(self, serial, **columns):
        with self.database.write() as session:
            tube = ensure_tube(session, serial)
            for name, value in {**columns, "review_due": True}.items():
                setattr(tube, name, value)
        return tube.id

    def alarms(self, serial=None, state=None):
        tube_id = serial and self.set_tube(serial)
        with self.database.read() as session:
            return session.scalars(select_alarms(tube_id, state).order_by(Alarm.id)).all()

    def summary(self, serial=None):
        return [(alarm.kind, alarm.taken_at, alarm.state) for alarm in self.alarms(serial)]

    def titles(self):
        with self.database.read() as session:
            return session.scalars(
                select(Notification.title).filter_by(is_recovery=False).order_by(Notification.id)
            ).all()

    def acknowledge(self, alarm):
        with self.database.write() as session:
            acknowledge(session, alarm.id, self.clock.now(), name="day shift", comment="seen")

    def shelve(self, alarm, days=1000):
        now = self.clock.now()
        with self.database.write() as session:
            shelve(session, alarm.id, now, until=now + timedelta(days=days), name="day shift")

    def new_baseline(self, serial, at):
        tube_id = self.set_tube(serial)
        with self.database.write() as session:
            record_event(session, tube_id, at, name="day shift", reason="cable", new_baseline=True)
        self.monitor.review()


def _add_gain(
    session,
    serial,
    number,
    gain,
    *,
    source="upload",
    bench=None,
    tag="original",
    monitored=True,
    runs=(),
    **columns,
):
    """`runs` are (LED volts, mu, pedestal, pedestal width)."""
    tube, at = ensure_tube(session, serial), night(number)
    scan = outside_scan(session, source, f"{bench or serial} {number}", at)
    scan.bench = tube.bench = bench
    tube.review_due |= tag == tube.tag
    session.merge(ModelPin(tube_id=tube.id, tag=tag, model="polya"))
    keys = {"tag": tag, "tube_id": tube.id, "scan_id": scan.id, "taken_at": at}
    fit = {
        **keys,
        "status": "ok" if gain else "failed",
        "gain": gain and gain * GAIN,
        "gain_error": gain and 0.0011 * GAIN,
        "hv": 1500.0,
        "model": "polya",
        "unit": "nVs",
        "created_at": at,
        "software_version": "0",
        "options": {},
        "result": {"reasons": [] if gain else ["no light"]},
        **columns,
    }
    for volts, mu, pedestal, width in runs:
        run_id = _add_run(session, tube.id, scan.id, at, volts)
        session.add(
            Calibration(
                **fit,
                run_id=run_id,
                led_voltage=volts,
                mu=mu,
                pedestal=pedestal,
                pedestal_width=width,
            )
        )
    session.add(Gain(calibration=Calibration(**fit), monitored=monitored, **keys))


def _add_run(session, tube_id, scan_id, at, volts):
    run = Run(tube_id=tube_id, scan_id=scan_id, kind="led", taken_at=at, led_voltage=volts)
    run.load_ohms, run.amplifier_gain, run.unit, run.digest = 50, 1, "nVs", str(volts)
    run.events = run.underflow = run.overflow = 0
    run.settings, run.edges, run.counts = {}, np.arange(2.0), np.zeros(1)
    session.add(run)
    session.flush()
    return run.id
