from datetime import timedelta

import pytest
from sqlalchemy import select

from pmtbench.service.alarms import monitor, review, reviewer
from pmtbench.service.config.plan import PlanConfig
from pmtbench.service.store.alarm_tables import Baseline, Notification
from pmtbench.service.store.jobs import report_alive
from pmtbench.service.store.tables import Bench, Plan
from pmtbench.service.store.troubles import current_troubles
from tests.service.alarms.lab import Lab, night


def add_plan(lab, **plan):
    with lab.database.write() as session:
        session.add(Bench(name="dark room"))
        session.flush()
        session.add(Plan(bench="dark room", name="p", definition=PlanConfig(**plan).model_dump()))


def tick_at(lab, number):
    lab.clock.time = night(number)
    lab.monitor.tick()
    return [(alarm.tube.serial, alarm.kind, alarm.state) for alarm in lab.alarms()]


def test_a_gain_is_stale_after_two_scheduled_scans_without_one(each_lab):
    lab = each_lab
    add_plan(lab, schedule="0 22 * * *", tubes=["A"])
    lab.add("archived", [1], -900, source="import")
    lab.add("unplanned", [1], bench="dark room")
    lab.add("A", [1], -900, source="import")
    lab.set_tube("A", bench="dark room")
    assert tick_at(lab, 0) == tick_at(lab, 2.3) == []
    assert tick_at(lab, 2.4) == tick_at(lab, 3) == [("A", "gain_stale", "active")]
    lab.add("A", [1], 3, bench="dark room")
    assert tick_at(lab, 3.1) == [("A", "gain_stale", "recovered")]
    assert len(lab.titles()) == 1


@pytest.mark.parametrize("schedule", [None, "0 22 * * 1"])
def test_staleness_goes_by_the_schedule(lab, schedule):
    add_plan(lab, schedule=schedule)
    lab.add("A", [1], bench="dark room")
    assert tick_at(lab, 0) == tick_at(lab, 10) == []


def test_workers_are_dead_only_after_a_grace_in_real_time(each_lab, monkeypatch):
    assert tick_at(each_lab, 0) == tick_at(each_lab, 50) == []
    monkeypatch.setattr(monitor, "WORKER_GRACE", timedelta(0))
    each_lab.monitor.tick()
    assert each_lab.summary() == [("worker_dead", night(50), "active")]
    with each_lab.database.write() as session:
        report_alive(session, "worker", timedelta(hours=1))
    each_lab.monitor.tick()
    assert each_lab.summary() == [("worker_dead", night(50), "recovered")]


def test_a_service_without_workers_or_jobs_misses_none(sqlite_database, monkeypatch):
    monkeypatch.setattr(monitor, "WORKER_GRACE", timedelta(seconds=-1))
    assert tick_at(Lab(sqlite_database, workers={"count": 0}), 0) == []


def test_the_summary_is_queued_once_each_morning(database):
    settings = {"notifications": {"summary_schedule": "0 8 * * *", "timezone": "Europe/Rome"}}
    lab, twin = Lab(database, **settings), Lab(database, **settings)
    lab.upload("A", [1, 1.04])
    for hours in (8.9, 9.1, 10, 33.1):  # The night starts at 23:00 in Rome.
        for each in (lab, twin):
            tick_at(each, 1 + hours / 24)
    assert lab.titles()[1:] == [
        "pmtbench summary: 1 open alarm; scans: 1 done",
        "pmtbench summary: 1 open alarm; scans: none",
    ]
    with database.read() as session:
        body = session.scalars(select(Notification.body).order_by(Notification.id)).all()[1]
    assert "A: 0.09731 ± 0.00010 nVs, +4.0 % from its baseline" in body
    assert "warning: gain step, A (active)" in body


def test_a_review_goes_on_until_no_tube_is_due(lab, monkeypatch):
    monkeypatch.setattr(reviewer, "_BATCH_TUBES", 2)
    for serial in "ABCDE":
        lab.add(serial, [1])
    lab.monitor.review()
    with lab.database.read() as session:
        assert len(session.scalars(select(Baseline)).all()) == 5


def troubles(lab):
    with lab.database.read() as session:
        return list(current_troubles(session))


def test_a_tube_whose_review_fails_is_an_alarm_and_holds_up_no_other(each_lab, monkeypatch):
    def failing(history, *_):
        return [1 / 0] if history.tube.serial == "A" else []

    for serial in "AB":
        each_lab.add(serial, [1, 1.04])
    with monkeypatch.context() as patched:
        patched.setattr(review, "condition_excursions", failing)
        patched.setattr(reviewer, "_RETRY_S", 0)
        each_lab.monitor.tick()
    assert [alarm.kind for alarm in each_lab.alarms()] == ["gain_step", "review_failed"]
    assert troubles(each_lab) == ["alarm review"]
    monkeypatch.setattr(reviewer, "_RETRY_S", 0)
    each_lab.monitor.tick()
    assert [alarm.state for alarm in each_lab.alarms()] == ["active", "recovered", "active"]
    assert troubles(each_lab) == []


def test_a_duty_that_fails_shows_as_a_trouble_and_the_others_go_on(lab):
    add_plan(lab)
    with lab.database.write() as session:
        session.scalars(select(Plan)).one().definition = {"schedule": "nonsense"}
    lab.upload("A", [1, 1.04])
    lab.shelve(lab.alarms()[0], days=1)
    with pytest.raises(ValueError, match="schedule"):
        tick_at(lab, 102)
    assert (troubles(lab), lab.alarms()[0].state) == (["alarm review"], "active")


def test_only_a_service_s_limits_replace_a_service_s(lab):
    lab.add("A", [1, 1.03])
    Lab(lab.database, alarms={"warning_percent": 4}).monitor.review()
    assert lab.alarms() == []
    Lab(lab.database, alarms={}).monitor.tick()
    Lab(lab.database, alarms={"warning_percent": 4}).monitor.review()
    assert lab.summary() == [("gain_step", night(1), "active")]
