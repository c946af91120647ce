from datetime import UTC, datetime, timedelta

import pytest
from sqlalchemy import select

from pmtbench.service.acquisition.due_scans import queue_due_scans
from pmtbench.service.config.plan import PlanConfig
from pmtbench.service.store.alarm_tables import Alarm
from pmtbench.service.store.tables import Bench, Plan, Scan
from tests.service.rig import SHORT_PLAN, START, simulated_rig


def utc(text):
    return datetime.fromisoformat(text).replace(tzinfo=UTC)


def scans_after(database, times, **plan):
    """The scans that a scheduler looking at its clock at these times would have queued."""
    with database.write() as session:
        session.add(Bench(name="bench"))
        session.flush()
        row = Plan(bench="bench", name="night", definition=PlanConfig(**plan).model_dump())
        session.add(row)
        for now in times:
            queue_due_scans(session, row, now)
        scans = session.scalars(select(Scan).order_by(Scan.id))
        return [(f"{scan.due_at:%m-%d %H:%M}", scan.state) for scan in scans]


def every_ten_minutes(start, days):
    return [utc(start) + timedelta(minutes=10 * tick) for tick in range(144 * days)]


@pytest.mark.parametrize(
    ("start", "expected"),
    [
        ("2027-10-29T12:00", ["10-30 00:30", "10-31 00:30", "11-01 01:30"]),
        ("2027-03-26T12:00", ["03-27 01:30", "03-28 01:00", "03-29 00:30"]),
    ],
)
def test_a_night_when_the_clocks_change_fires_once(sqlite_database, start, expected):
    times = every_ten_minutes(start, days=3)
    scans = scans_after(sqlite_database, times, schedule="30 2 * * *", timezone="Europe/Rome")
    assert scans == [(due, "queued") for due in expected]


def test_a_clock_set_back_does_not_fire_again(database):
    times = map(utc, ["2027-03-01T21:59", "2027-03-01T22:01"] * 2)
    assert scans_after(database, times, schedule="0 22 * * *") == [("03-01 22:00", "queued")]


def test_a_clock_set_years_ahead_and_back_loses_no_later_night(sqlite_database):
    times = ["2027-03-01T12:00", "2031-01-01T12:00", "2027-03-02T12:00", "2027-03-02T22:00"]
    scans = scans_after(sqlite_database, map(utc, times), schedule="0 22 * * *")
    assert scans[-1] == ("03-02 22:00", "queued")


@pytest.mark.parametrize(
    ("back_at", "expected"),
    [
        ("2027-03-02T05:59", [("03-01 22:00", "queued")]),
        ("2027-03-02T06:01", [("03-01 22:00", "missed")]),
        ("2027-03-09T23:00", [("03-01 22:00", "missed"), ("03-09 22:00", "queued")]),
    ],
)
def test_missed_nights(database, back_at, expected):
    times = [utc("2027-03-01T12:00"), utc(back_at)]
    assert scans_after(database, times, schedule="0 22 * * *") == expected
    with database.read() as session:
        kinds = session.scalars(select(Alarm.kind)).all()
    assert kinds == ["scan_missed" for _, state in expected if state == "missed"]


def test_the_schedule_survives_a_restart_and_starts_the_scan(tmp_path):
    with simulated_rig(tmp_path, SHORT_PLAN | {"schedule": "0 22 * * *"}) as rig:
        with rig.started():
            assert not rig.scheduler.tick()
        rig.clock.sleep_until(START + timedelta(hours=2))
        with rig.started():
            assert rig.scheduler.tick()
            assert not rig.scheduler.tick()
            (scan,) = rig.rows(Scan)
            assert (scan.source, scan.state, scan.due_at.hour) == ("schedule", "done", 22)


def test_a_queued_scan_never_starts_after_its_window(tmp_path):
    with simulated_rig(tmp_path) as rig, rig.started():
        rig.queue()
        rig.clock.sleep(9 * 3600)
        assert rig.carry_on().state == "missed"
        assert rig.bench.highest_led_voltage < 2
