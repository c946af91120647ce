"""The database fails for real here: another program locks it, or it may not grow."""

import shutil
import sqlite3
from contextlib import closing

import pytest
from sqlalchemy import event

from pmtbench.service.acquisition.storage import database_thread
from pmtbench.service.store import database as database_module
from pmtbench.service.store.alarm_tables import Alarm
from pmtbench.service.store.tables import Calibration, Run, Step
from tests.processes import eventually
from tests.service.acquisition.test_scan import assert_true_gain
from tests.service.rig import SHORT_PLAN, simulated_rig

THREE_STEPS = SHORT_PLAN | {"led_volts": [2.6, 2.8, 3.0], "led_events": 50_000}


@pytest.fixture(autouse=True)
def no_patience(monkeypatch):
    monkeypatch.setattr(database_module, "BUSY_TIMEOUT_S", 0.02)
    monkeypatch.setattr(database_thread, "_RETRY_EVERY_S", 0.05)


@pytest.fixture
def intruder(tmp_path):
    with closing(sqlite3.connect(tmp_path / "pmtbench.db", isolation_level=None)) as connection:
        yield connection


def kept_steps(folder):
    return len(list(folder.glob("spool/*.json")))


def spool_two_steps(rig, folder, intruder):
    with rig.started():
        rig.clock.when(lambda: rig.bench.led_on, lambda: intruder.execute("BEGIN EXCLUSIVE"))
        rig.clock.when(lambda: kept_steps(folder) == 2, rig.stop.set)
        rig.queue()
        rig.scheduler.tick()
    intruder.rollback()


def assert_whole(rig):
    assert rig.stored_scan().state == "done"
    assert [run.step for run in rig.rows(Run)] == [1, 1, 2, 2, 3, 3]
    assert len(rig.rows(Calibration)) == 4
    assert_true_gain(rig)


def test_the_scan_goes_on_through_an_outage(tmp_path, intruder):
    with simulated_rig(tmp_path, THREE_STEPS) as rig, rig.started():
        rig.clock.when(lambda: rig.bench.led_on, lambda: intruder.execute("BEGIN EXCLUSIVE"))
        rig.clock.when(lambda: kept_steps(tmp_path) == 2, intruder.rollback)
        rig.scan()
        assert rig.clock.all_cues_fired
        assert kept_steps(tmp_path) == 0
        assert_whole(rig)


def test_a_pause_that_waited_for_the_database_does_not_undo_a_later_resume(tmp_path, intruder):
    def ask(action):
        assert rig.station.db_thread.hear(rig.scan_id, action, rig.clock.now())

    def pause_during_outage():
        intruder.execute("BEGIN EXCLUSIVE")
        ask("pause")

    def resume():
        ask("resume")
        intruder.rollback()

    with simulated_rig(tmp_path, THREE_STEPS | {"window_hours": 0.1}) as rig, rig.started():
        rig.clock.when(lambda: rig.bench.led_on, pause_during_outage)
        rig.clock.when(lambda: not rig.bench.outputs_on, resume)
        rig.scan()
        assert rig.clock.all_cues_fired
        assert_whole(rig)


@pytest.mark.long
def test_kept_steps_are_stored_once_after_a_restart(tmp_path, intruder):
    with simulated_rig(tmp_path, THREE_STEPS) as rig:
        spool_two_steps(rig, tmp_path, intruder)
        shutil.copytree(tmp_path / "spool", tmp_path / "copy")
        with rig.started():
            assert len(rig.rows(Step)) == 2
        # As if the process had died between storing the steps and removing their files.
        shutil.copytree(tmp_path / "copy", tmp_path / "spool", dirs_exist_ok=True)
        with rig.started():
            rig.carry_on()
            assert kept_steps(tmp_path) == 0
            assert_whole(rig)


@pytest.mark.parametrize(
    "damage",
    [
        lambda text: text[: len(text) // 2],
        lambda text: "[]",
        lambda text: text.replace('"unit": "nVs"', '"unit": null'),
        lambda text: text.replace('"number": 1', '"number": "one"'),
    ],
)
@pytest.mark.long
def test_a_damaged_spool_file_is_named_and_its_step_taken_again(tmp_path, intruder, damage):
    with simulated_rig(tmp_path, THREE_STEPS) as rig:
        spool_two_steps(rig, tmp_path, intruder)
        first = min(tmp_path.glob("spool/*.json"))
        first.write_text(damage(first.read_text()))
        with rig.started():
            (alarm,) = rig.rows(Alarm)
            assert str(first) in alarm.message
            assert first.with_suffix(".damaged").exists()
            assert rig.carry_on().state == "done"
            assert [run.step for run in rig.rows(Run)] == [2, 2, 1, 1, 3, 3]


def test_with_the_disk_full_the_scan_pauses_and_names_the_cause(tmp_path, caplog):
    (tmp_path / "spool").write_text("A file here keeps the spool from being written.")
    with simulated_rig(tmp_path, THREE_STEPS) as rig, rig.started():
        most_pages = [1]  # SQLite takes that as its present size.

        @event.listens_for(rig.database.engine, "checkout")
        def limit_size(connection, *_):
            connection.execute(f"PRAGMA max_page_count = {most_pages[0]}")

        def free_space():
            eventually(lambda: "A scan is held" in rig.troubles())
            outputs_while_paused.append(rig.bench.outputs_on)
            most_pages[0] = 10**6

        outputs_while_paused = []
        rig.clock.when(lambda: "is paused" in caplog.text, free_space)
        rig.scan()
        assert "disk is full" in caplog.text
        assert outputs_while_paused == [False]
        assert_whole(rig)
