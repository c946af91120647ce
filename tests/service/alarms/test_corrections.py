from sqlalchemy import func, select

from pmtbench.service.store import corrections
from pmtbench.service.store.tables import Scan
from tests.service.alarms.lab import history, night

BY = corrections.Signature("day shift", "wrong serial", night(20))


def correct(lab, action, *arguments, **options):
    with lab.database.write() as session:
        action(session, *arguments, BY, **options)
    lab.monitor.review()


def last_scan(lab):
    with lab.database.read() as session:
        return session.scalar(select(func.max(Scan.id)))


def test_a_voided_scan_takes_its_alarm_along_and_brings_it_back(each_lab):
    each_lab.upload("A", history((12, 0), (1, -30)))
    correct(each_lab, corrections.void_scan, last_scan(each_lab), "A")
    assert each_lab.alarms() == []
    assert abs(each_lab.standing("A").change_percent) < 1
    correct(each_lab, corrections.unvoid_scan, last_scan(each_lab), "A")
    assert each_lab.summary() == [("gain_step", night(12), "active")]


def test_an_alarm_that_was_withdrawn_and_is_back_is_sent_with_the_next_measurement(lab):
    lab.upload("A", history((12, 0), (1, -30)))
    for action in (corrections.void_scan, corrections.unvoid_scan):
        correct(lab, action, last_scan(lab), "A")
    assert len(lab.titles()) == 1
    lab.measure("A", [0.7, 0.7], 13)
    assert len(lab.titles()) == 2


def test_a_moved_scan_is_judged_and_told_as_its_new_tube_s(each_lab):
    each_lab.upload("A", [1, 1, 0.7], runs=[(2.5, 1, 0.02, 0.005)])
    wrong = last_scan(each_lab)
    each_lab.upload("B", [0.8, 0.8])
    correct(each_lab, corrections.move_scan_to_tube, wrong, "A", "B")
    [alarm] = each_lab.alarms()
    assert (alarm.tube.serial, round(alarm.shift_percent, 1)) == ("B", -12.5)
    assert each_lab.titles()[-1] == "pmtbench critical: gain step, B"


def test_a_retired_tube_s_alarms_end_until_it_is_used_again(each_lab):
    each_lab.upload("A", [1, 0.9])
    correct(each_lab, corrections.retire_tube, "A")
    each_lab.upload("A", [0.5], 2)
    assert (each_lab.summary(), len(each_lab.titles())) == ([("gain_step", night(1), "closed")], 1)
    correct(each_lab, corrections.unretire_tube, "A")
    assert each_lab.summary() == [("gain_step", night(1), "active")]
