import os
import time
import zlib
from datetime import timedelta
from pathlib import Path

import pytest
from sqlalchemy import select, text, update

from pmtbench.calib import FitResult
from pmtbench.calib.toys import R1408, R7081
from pmtbench.service.config import Config
from pmtbench.service.stopping import StopFlag
from pmtbench.service.store import runs as runs_module
from pmtbench.service.store.jobs import count_live_workers
from pmtbench.service.store.tables import Calibration, Gain, Job, ModelPin, Tag
from pmtbench.service.workers import analysis as analysis_module
from pmtbench.service.workers import worker as worker_module
from pmtbench.service.workers.analysis import analyse
from pmtbench.service.workers.averaging import average_gains, average_peaks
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


@pytest.mark.long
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


@pytest.mark.parametrize("damage", [b"", b"not zlib", zlib.compress(b"three")])
def test_an_unreadable_run_is_left_out_and_stops_nothing(sqlite_database, damage):
    upload(sqlite_database, 0, "night", kind="pedestal", spectrum=R1408.blank(seed=0))
    for seed in (1, 2):
        upload(sqlite_database, seed / 100, "night", spectrum=R1408.spectrum(1, seed=seed))
    with sqlite_database.write() as session:
        session.execute(text("UPDATE runs SET counts = :damage WHERE id < 3"), {"damage": damage})
    work(sqlite_database)
    (gain,) = history(sqlite_database)
    assert (gain.status, gain.gain) == ("ok", pytest.approx(R1408.gain, rel=0.02))
    assert gain.left_out[0].startswith("run 1: damaged")


@pytest.mark.parametrize("odd", [{"amplifier_gain": 10}, {"load_ohms": 500}])
@pytest.mark.parametrize("method", ["fit", "peak"])
def test_runs_taken_through_other_electronics_stay_out_of_the_scan(sqlite_database, odd, method):
    amplified = R1408.spectrum(1, seed=1).scaled(10, "nVs")
    upload(sqlite_database, 0, "night", spectrum=amplified, **odd)
    for seed in (2, 3):
        upload(sqlite_database, seed / 100, "night", spectrum=R1408.spectrum(0.5, seed=seed))
    with sqlite_database.write() as session:
        session.execute(update(Tag).values(method=method))
    work(sqlite_database)
    (gain,) = history(sqlite_database)
    assert gain.status == "ok"
    (left_out,) = gain.left_out
    assert left_out.startswith("run 1: other electronics")
    with sqlite_database.read() as session:
        row = session.scalars(select(Calibration).join(Gain)).one()
    assert (row.load_ohms, row.amplifier_gain) == (50, 1)
    if method == "fit":
        assert gain.gain_electrons == pytest.approx(R1408.gain * 1e-9 / 50 / 1.602e-19, rel=0.02)


def test_a_job_that_cannot_even_be_loaded_lets_the_others_go_first(sqlite_database):
    for day in range(2):
        upload(sqlite_database, day, spectrum=R1408.spectrum(1, seed=day))
    with sqlite_database.write() as session:
        session.execute(text("UPDATE runs SET taken_at = 'noon' WHERE id = 1"))
    work(sqlite_database)
    assert [gain.status for gain in history(sqlite_database)] == ["ok"]


def test_a_long_scan_is_fitted_in_parts_once_its_uploads_pause(sqlite_database, monkeypatch):
    monkeypatch.setattr(analysis_module, "MOST_RUNS_FITTED_TOGETHER", 3)
    monkeypatch.setattr(runs_module, "_RUNS_FITTED_AT_ONCE", 3)
    monkeypatch.setattr(runs_module, "_WAIT_A_RUN", timedelta(hours=1))
    for seed, mu in enumerate([1, 1, 1, 1, 0, 1, 1]):
        upload(sqlite_database, seed / 100, "night", spectrum=R1408.spectrum(mu, 50_000, seed=seed))
        work(sqlite_database)
    (early,) = history(sqlite_database)
    assert len(early.runs) == 3
    with sqlite_database.write() as session:
        session.execute(update(Job).values(lease_until=None))
    work(sqlite_database)
    (gain,) = history(sqlite_database)
    assert (gain.status, len(gain.runs), gain.left_out[0][:6]) == ("ok", 7, "run 5:")
    assert gain.gain == pytest.approx(R1408.gain, abs=4 * gain.gain_error)
    assert gain.gain_error < early.gain_error


def test_parts_or_peaks_that_disagree_are_suspect():
    def results(name, *values):
        runs = [FitResult(status="ok")]
        return [
            FitResult(status="ok", runs=runs, **{name: x, f"{name}_error": 0.001}) for x in values
        ]

    for average, name in ((average_gains, "gain"), (average_peaks, "peak_charge")):
        agreed = average(results(name, 0.9995, 1.0005))
        assert (agreed.status, getattr(agreed, name)) == ("ok", pytest.approx(1))
        assert getattr(agreed, f"{name}_error") == pytest.approx(0.001 / 2**0.5)
        split = average(results(name, 0.97, 1.03))
        assert (split.status, getattr(split, f"{name}_error")) == ("suspect", pytest.approx(0.03))
