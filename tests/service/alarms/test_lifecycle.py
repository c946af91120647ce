from concurrent.futures import ThreadPoolExecutor
from threading import Barrier

import pytest
from sqlalchemy import text
from sqlalchemy.exc import IntegrityError

from pmtbench.calib.errors import InputError
from pmtbench.service.alarms import lifecycle
from pmtbench.service.alarms.monitor import Monitor
from pmtbench.service.store.alarm_tables import AlarmKind, Severity
from pmtbench.service.store.alarms import find_alarm
from pmtbench.service.store.errors import ConflictError, NotFoundError
from tests.service.alarms.lab import history, night


def fail(lab, number, severity=Severity.WARNING, message="No trigger.", bench="dark room"):
    with lab.database.write() as session:
        kind = AlarmKind.SCAN_FAILED
        return lifecycle.raise_alarm(session, kind, severity, message, night(number), bench=bench)


def recover(lab, number):
    with lab.database.write() as session:
        lifecycle.mark_recovered(session, AlarmKind.SCAN_FAILED, night(number), bench="dark room")


def shelve(lab, alarm, number, until):
    with lab.database.write() as session:
        lifecycle.shelve(session, alarm.id, night(number), until=night(until), name="day shift")


def actions(lab, alarm):
    with lab.database.read() as session:
        return [change.action for change in find_alarm(session, alarm.id).history]


def test_the_whole_life_of_an_alarm_is_on_record(each_lab):
    lab = each_lab
    recover(lab, 0)
    alarm = fail(lab, 1)
    fail(lab, 2)
    recover(lab, 3)
    fail(lab, 4)
    lab.acknowledge(alarm)
    fail(lab, 5, Severity.CRITICAL)
    fail(lab, 6, message="Bytes \0 from the scope.")
    recover(lab, 7)
    assert lab.summary() == [("scan_failed", night(1), "recovered")]
    lab.acknowledge(alarm)
    assert actions(lab, alarm) == [
        *("raised", "recovered", "returned", "acknowledged", "escalated", "repeated"),
        *("recovered", "acknowledged", "closed"),
    ]
    assert len(lab.titles()) == 3
    assert fail(lab, 8).id != alarm.id


def test_acknowledging_one_alarm_hides_no_other(lab):
    lab.acknowledge(fail(lab, 1))
    fail(lab, 1, bench="cellar")
    lab.upload("A", [1, 1.04])
    assert [alarm.state for alarm in lab.alarms()] == ["acknowledged", "active", "active"]


def stop(lab, number, cause):
    with lab.database.write() as session:
        return lifecycle.raise_alarm(
            session, "safety_stop", Severity.CRITICAL, cause, night(number), bench="B", cause=cause
        )


def is_cleared(lab, number, cause):
    with lab.database.read() as session:
        return lifecycle.stop_is_acknowledged(session, night(number), bench="B", cause=cause)


def test_an_acknowledged_leak_hides_neither_a_trip_nor_the_next_leak(each_lab):
    lab = each_lab
    assert not is_cleared(lab, 1, "leak")
    leak = stop(lab, 1, "leak")
    lab.acknowledge(leak)
    lab.shelve(leak)
    stop(lab, 1, "leak")
    stop(lab, 2, "trip")
    assert (is_cleared(lab, 1, "leak"), is_cleared(lab, 2, "trip")) == (True, False)
    stop(lab, 3, "leak")
    assert not is_cleared(lab, 3, "leak")
    assert ([alarm.state for alarm in lab.alarms()], len(lab.titles())) == (["active"] * 2, 3)


def test_a_shelf_does_not_cover_an_escalation(lab):
    lab.shelve(fail(lab, 1))
    fail(lab, 2, Severity.CRITICAL)
    assert (lab.alarms()[0].state, len(lab.titles())) == ("active", 2)


def test_the_database_allows_one_open_alarm(each_lab):
    fail(each_lab, 1)
    fail(each_lab, 1, bench="cellar")
    with pytest.raises(IntegrityError), each_lab.database.write() as session:
        session.execute(text("UPDATE alarms SET subject = 'bench:cellar'"))


def test_processes_that_race_raise_and_notify_once(each_lab):
    each_lab.add("A", history((3, 0), (1, 4)))
    start = Barrier(4)

    def race(_):
        start.wait()
        fail(each_lab, 1)
        Monitor(each_lab.database, each_lab.config, each_lab.clock).review()

    with ThreadPoolExecutor(4) as pool:
        list(pool.map(race, range(4)))
    assert (len(each_lab.alarms()), len(each_lab.titles())) == (2, 2)


def test_a_shelved_alarm_is_silent_until_its_date(each_lab):
    lab = each_lab
    shelve(lab, fail(lab, 1), 1, until=5)
    fail(lab, 2)
    for number, state, titles in ((4, "shelved", 1), (5, "active", 2), (6, "active", 2)):
        lab.clock.time = night(number)
        lab.monitor.tick()
        assert (lab.alarms()[0].state, len(lab.titles())) == (state, titles)


def test_a_shelved_alarm_still_closes_and_its_shelf_holds_for_the_next(lab):
    alarm = fail(lab, 1)
    shelve(lab, alarm, 1, until=5)
    lab.acknowledge(alarm)
    recover(lab, 2)
    fail(lab, 3)
    assert [alarm.state for alarm in lab.alarms()] == ["closed", "shelved"]
    assert len(lab.titles()) == 1


@pytest.mark.parametrize(
    ("signed", "cause"),
    [
        ({"name": " "}, "name: "),
        ({"name": "a\nb"}, "name: "),
        ({"name": "a", "comment": "\0"}, "comment: has a control"),
        ({"name": "a", "comment": "x" * 2001}, "comment: needs 1 to 2,000 characters"),
    ],
)
def test_a_bad_name_or_comment_is_refused(lab, signed, cause):
    alarm = fail(lab, 1)
    with pytest.raises(InputError, match=cause), lab.database.write() as session:
        lifecycle.acknowledge(session, alarm.id, night(1), **signed)


def test_impossible_requests_are_refused(each_lab):
    alarm = fail(each_lab, 1)
    with pytest.raises(InputError, match="not in the future"):
        shelve(each_lab, alarm, 2, until=1)
    with pytest.raises(NotFoundError), each_lab.database.read() as session:
        find_alarm(session, 2**70)
    recover(each_lab, 2)
    each_lab.acknowledge(alarm)
    with pytest.raises(ConflictError, match="closed"):
        shelve(each_lab, alarm, 2, until=3)
