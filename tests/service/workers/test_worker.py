import os
import time
from pathlib import Path

import pytest
from sqlalchemy import select

from pmtbench.calib import FitResult
from pmtbench.calib.toys import R1408, R7081
from pmtbench.service.config import Config
from pmtbench.service.stopping import StopFlag
from pmtbench.service.store.jobs import count_live_workers
from pmtbench.service.store.tables import Calibration, Gain, ModelPin
from pmtbench.service.workers import worker as worker_module
from pmtbench.service.workers.analysis import analyse
from pmtbench.service.workers.draining import wait_for_fits
from pmtbench.service.workers.pool import worker_pool
from pmtbench.service.workers.worker import Worker
from tests.service.store.test_jobs import upload


def work(database, **options):
    worker = Worker(database, "test", **options)
    while worker.do_one_job():
        pass


def history(database):
    with database.read() as session:
        standing = select(Calibration).join(Gain).order_by(Gain.taken_at)
        return [FitResult.from_dict(each.result) for each in session.scalars(standing)]


def test_a_scan_s_gain_is_the_joint_fit_of_its_good_runs(database):
    upload(database, 0, "night", kind="pedestal", spectrum=R1408.blank(seed=0))
    for seed, mu in enumerate([0.6, 1.5, 0], start=1):
        run = upload(database, seed / 100, "night", spectrum=R1408.spectrum(mu, seed=seed))
    work(database)
    (gain,) = history(database)
    assert (gain.status, gain.method, [x.status for x in gain.runs]) == (
        "ok",
        "joint",
        ["ok", "ok", "failed"],
    )
    assert gain.gain == pytest.approx(R1408.gain, rel=0.01)
    with database.read() as session:
        first, _, unlit = session.scalars(
            select(Calibration).where(Calibration.run_id.is_not(None)).order_by(Calibration.run_id)
        )
        assert first.occupancy["gain"] == pytest.approx(1.03 * R1408.gain, rel=0.1)
        assert (unlit.run_id, unlit.status, unlit.gain) == (run.id, "failed", None)


def test_a_late_run_adds_a_calibration_and_the_history_keeps_one_point(database):
    upload(database, 0, "night", spectrum=R1408.spectrum(1, seed=1))
    work(database)
    (before,) = history(database)
    upload(database, 0.1, "night", spectrum=R1408.spectrum(2, seed=2))
    work(database)
    (after,) = history(database)
    assert after.gain_error < before.gain_error
    with database.read() as session:
        assert len(session.scalars(select(Calibration)).all()) == 4


def test_a_tube_keeps_the_model_first_chosen_for_it(database):
    upload(database, 0, spectrum=R7081.spectrum(1, seed=1))
    upload(database, 1, spectrum=R1408.spectrum(1, seed=2))
    work(database)
    assert [gain.model for gain in history(database)] == ["smirnov", "smirnov"]
    with database.read() as session:
        assert session.scalars(select(ModelPin.model)).all() == ["smirnov"]


def raises_on_first_scan(task):
    return 1 / 0 if task.scan_id == 1 else analyse(task)


def dies_or_hangs_on_first_scan(task):
    if task.scan_id == 1 and not task.whole_scan:
        marker = Path(os.environ["FIRST_ATTEMPT_MARKER"])
        if not marker.exists():
            marker.touch()
            time.sleep(3600)
        os._exit(9)
    return analyse(task)


def test_a_fit_that_raises_is_recorded_as_failed(sqlite_database):
    for day in range(2):
        upload(sqlite_database, day, spectrum=R1408.spectrum(1, seed=day))
    work(sqlite_database, analysis=raises_on_first_scan)
    poisoned, healthy = history(sqlite_database)
    assert (poisoned.status, healthy.status) == ("failed", "ok")
    assert "ZeroDivisionError" in poisoned.reasons[0]


def test_a_fit_that_hangs_or_kills_its_worker_is_given_up(
    sqlite_database, sqlite_url, tmp_path, monkeypatch, caplog
):
    monkeypatch.setenv("FIRST_ATTEMPT_MARKER", str(tmp_path / "hung"))
    for day in range(2):
        upload(sqlite_database, day, spectrum=R1408.spectrum(1, seed=day))
    settings = {"database": {"url": sqlite_url}, "workers": {"fit_timeout_s": 3}}
    with worker_pool(sqlite_database, Config(**settings), 1, dies_or_hangs_on_first_scan):
        wait_for_fits(sqlite_database, StopFlag())
    poisoned, healthy = history(sqlite_database)
    assert (poisoned.status, healthy.status) == ("failed", "ok")
    assert poisoned.reasons[0].startswith("given up")
    assert caplog.text.count("ended with code") == worker_module.MAX_ATTEMPTS
    with sqlite_database.read() as session:
        assert count_live_workers(session) == 0
