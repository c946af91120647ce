import numpy as np
import pytest
from sqlalchemy import func, select

from pmtbench.service.store.alarms import baseline_periods
from pmtbench.service.store.tables import Job, Scan, Tag
from tests.service.alarms.lab import GAIN, Lab, history, night


def baselines(lab, serial="A"):
    tube_id = lab.set_tube(serial)
    with lab.database.read() as session:
        periods = baseline_periods(session, tube_id)
    return next((each for each in periods if each.ends_at is None), None), periods


def test_a_step_raises_one_alarm_dated_by_its_first_night(each_lab):
    gains = history((18, 0), (2, 3.5))
    each_lab.measure("A", gains[:18])
    assert each_lab.alarms() == []
    each_lab.measure("A", gains[18:], 18)
    [alarm] = each_lab.alarms()
    assert (alarm.kind, alarm.severity, alarm.state) == ("gain_step", "warning", "active")
    assert alarm.taken_at == alarm.began_at == night(18)
    assert alarm.shift_percent == pytest.approx(3.5, abs=0.6)
    assert "Check the high voltage" in alarm.message
    assert each_lab.titles() == ["pmtbench warning: gain step, A"]


@pytest.mark.long
def test_a_drift_that_passes_the_limits_stays_one_alarm_and_escalates(lab):
    lab.measure("A", np.add(history((40, 0)), 0.002 * np.maximum(np.arange(40) - 11, 0)).tolist())
    [alarm] = lab.alarms()
    assert (alarm.kind, alarm.severity) == ("gain_drift", "critical")
    assert alarm.taken_at < night(20)
    assert night(10) <= alarm.began_at <= night(14)
    assert len(lab.titles()) == 2


def test_an_alarm_is_latched_until_recovered_and_acknowledged(each_lab):
    each_lab.upload("A", history((12, 0), (2, 4), (3, 0)))
    [alarm] = each_lab.alarms()
    assert (alarm.state, alarm.taken_at, alarm.recovered_at) == ("recovered", night(12), night(14))
    each_lab.acknowledge(alarm)
    each_lab.upload("A", [1, 0.96], 17)
    assert each_lab.summary() == [
        ("gain_step", night(12), "closed"),
        ("gain_step", night(18), "active"),
    ]
    assert len(each_lab.titles()) == 2


def test_an_acknowledgement_does_not_cover_the_next_excursion_in_one_upload(each_lab):
    each_lab.upload("A", history((12, 0), (1, 4)))
    each_lab.acknowledge(each_lab.alarms()[0])
    each_lab.upload("A", [1, 1, 1.04], 13)
    assert [alarm.state for alarm in each_lab.alarms()] == ["closed", "active"]


def test_an_escalation_notifies_and_needs_a_new_acknowledgement(lab):
    lab.upload("A", history((12, 0), (1, 3)))
    lab.acknowledge(lab.alarms()[0])
    lab.measure("A", [1.03], 13)
    assert lab.alarms()[0].state == "acknowledged"
    lab.measure("A", [1.08, 1.08], 14)
    assert lab.summary() == [("gain_step", night(12), "active")]
    assert lab.titles()[1:] == ["pmtbench critical: gain step (escalated), A"]


def facts(alarms):
    names = ("kind", "severity", "state", "message", "taken_at", "recovered_at", "shift_percent")
    return sorted(tuple(str(getattr(alarm, name)) for name in names) for alarm in alarms)


@pytest.mark.long
@pytest.mark.parametrize(
    "gains",
    [
        history((11, 0), (4, 7)),
        history((4, 0), (2, -4), (9, 0)),
        history((3, 0), (1, 4), (7, 0), (4, -3)),
        history((10, 0), (5, 1.4)),
    ],
    ids=["step", "early-spike", "twice", "small"],
)
def test_order_of_arrival_does_not_change_the_alarms(lab, gains):
    lab.measure("in order", gains)
    lab.upload("at once", gains)
    shuffled = [f"shuffle {seed}" for seed in range(2)]
    for seed, serial in enumerate(shuffled):
        for number in np.random.default_rng(seed).permutation(len(gains)).tolist():
            lab.measure(serial, [gains[number]], number)
    expected = facts(lab.alarms("in order"))
    assert len(expected) == 1
    for serial in ("at once", *shuffled):
        assert facts(lab.alarms(serial)) == expected


def test_late_data_keeps_the_acknowledgement_and_notifies_once(each_lab):
    gains = history((11, 0), (5, 3.5))
    each_lab.measure("A", gains[:1])
    each_lab.measure("A", gains[14:15], 14)
    [first] = each_lab.alarms()
    each_lab.acknowledge(first)
    for number in np.random.default_rng(3).permutation([*range(1, 14), 15]).tolist():
        each_lab.measure("A", [gains[number]], number)
    [alarm] = each_lab.alarms()
    assert (alarm.id, alarm.taken_at, alarm.acknowledged_by) == (first.id, night(11), "day shift")
    assert len(each_lab.titles()) == 1


def test_an_alarm_that_late_data_disproves_is_withdrawn_and_can_come_back(each_lab):
    each_lab.measure("A", [0.992], 5)
    each_lab.measure("A", [1.015], 20)
    each_lab.acknowledge(each_lab.alarms()[0])
    each_lab.upload("A", [1, 1], 3)
    assert each_lab.alarms() == []
    assert len(each_lab.alarms(state="withdrawn")) == 1
    each_lab.upload("A", [0.985] * 3)
    assert each_lab.summary() == [("gain_drift", night(20), "acknowledged")]
    assert len(each_lab.titles()) == 1


@pytest.mark.parametrize(
    "other",
    [{"hv": 1550.0}, {"amplifier_gain": 1.3}, {"load_ohms": 65}, {"monitored": False}],
    ids=["voltage", "amplifier", "load", "voltage-scan"],
)
def test_a_gain_that_its_conditions_explain_is_no_change(lab, other):
    lab.add("A", history((12, 0)))
    lab.upload("A", [1.3, 1.3], 12, **other)
    assert lab.alarms() == []
    lab.upload("A", [1.04], 14, hv=1500.3)
    assert lab.summary() == [("gain_step", night(14), "active")]


def test_a_suspect_gain_is_a_failing_fit_and_not_a_step(lab):
    lab.add("A", history((12, 0)))
    lab.upload("A", [1.3], 12, status="suspect")
    assert lab.summary() == [("fits_failing", night(12), "active")]


def test_a_tube_can_have_its_own_limits(lab):
    lab.set_tube("wide", warning_percent=8)
    lab.set_tube("tight", critical_percent=1)
    lab.upload("wide", [1, 1.06])
    lab.upload("tight", [1, 1.015])
    assert [(alarm.tube.serial, alarm.severity) for alarm in lab.alarms()] == [
        ("tight", "critical")
    ]
    assert baselines(lab, "wide")[0].critical_percent == 8


def test_changed_settings_are_applied_at_the_next_start(lab):
    lab.upload("A", [1, 1.03])
    Lab(lab.database, alarms={"warning_percent": 4}).monitor.tick()
    assert lab.alarms() == []


def test_a_new_baseline_ends_the_excursion_and_starts_afresh(each_lab):
    each_lab.upload("A", history((12, 0), (2, 4)))
    each_lab.new_baseline("A", night(13.5))
    assert each_lab.summary() == [("gain_step", night(12), "recovered")]
    assert baselines(each_lab)[0] is None
    each_lab.upload("A", history((3, 4)), 14)
    current, (old, new) = baselines(each_lab)
    assert (old.starts_at, old.ends_at, old.points, old.frozen) == (night(0), night(13), 10, True)
    assert (current.id, new.starts_at, new.points, new.frozen) == (new.id, night(14), 3, False)
    assert old.gain == pytest.approx(GAIN, rel=0.003)
    assert 0.2 < old.sigma_percent < 0.5
    assert new.gain == pytest.approx(1.04 * GAIN, rel=0.005)
    assert len(each_lab.titles()) == 1


def test_imported_data_alarms_silently_until_a_new_measurement_bears_it_out(lab):
    lab.upload("A", history((12, 0), (2, 4)), source="import")
    assert (len(lab.alarms()), lab.titles()) == (1, [])
    lab.measure("A", [1.04, 1.04], 14)
    assert len(lab.titles()) == 1


def test_an_import_that_moves_the_baseline_sends_nothing(lab):
    lab.upload("A", history((3, 4)), 20)
    lab.upload("A", history((12, 0)), source="import")
    assert lab.summary() == [("gain_step", night(20), "active")]
    assert lab.titles() == []


def test_a_change_of_tag_rebuilds_the_baseline_silently(each_lab):
    with each_lab.database.write() as session:
        session.add(Tag(name="refit"))
    each_lab.upload("A", history((14, 0)))
    each_lab.add("A", history((12, 10), (2, 14)), tag="refit")
    each_lab.set_tube("A", tag="refit")
    each_lab.monitor.review()
    assert baselines(each_lab)[0].gain == pytest.approx(1.1 * GAIN, rel=0.003)
    assert (len(each_lab.alarms()), each_lab.titles()) == (1, [])


def measure_bench(lab, gains_by_serial):
    for number, gains in enumerate(zip(*gains_by_serial.values(), strict=True)):
        for serial, gain in zip(gains_by_serial, gains, strict=True):
            lab.add(serial, [gain], number, bench="dark room")
        lab.monitor.review()


@pytest.mark.parametrize("percents", [(4, 3.5, 4.5), (2.3, 1.3, 1.1)], ids=["large", "small"])
def test_tubes_that_move_together_are_one_bench_change(each_lab, percents):
    tubes = enumerate(zip("ABC", percents, strict=True))
    gains = {
        name: history((11, 0), (4, shift), seed=n, scatter=0.001) for n, (name, shift) in tubes
    }
    measure_bench(each_lab, gains)
    [alarm] = each_lab.alarms()
    assert (alarm.kind, alarm.bench, alarm.taken_at) == ("bench_change", "dark room", night(11))
    assert each_lab.summary("B") == each_lab.summary()
    assert each_lab.titles() == ["pmtbench warning: bench change, dark room"]


@pytest.mark.parametrize(
    ("other", "alarmed"),
    [
        (history((6, 0)), ["A"]),
        (history((5, 0), (1, -4)), ["A", "B"]),
        (history((3, 0), (3, 4)), ["B", "A"]),
    ],
    ids=["steady", "opposite", "earlier"],
)
def test_tubes_that_move_apart_have_their_own_alarms(lab, other, alarmed):
    measure_bench(lab, {"A": history((5, 0), (1, 4), seed=2), "B": other})
    assert [alarm.tube.serial for alarm in lab.alarms()] == alarmed


def test_a_review_waits_for_the_other_tubes_of_the_scan(each_lab):
    measure_bench(each_lab, {"A": [1, 1], "B": [1, 1]})
    each_lab.add("A", [1.04], 2, bench="dark room")
    job = Job(tag="original", tube_id=each_lab.set_tube("B"), scan_id=0)
    with each_lab.database.write() as session:
        job.scan_id = session.scalar(select(func.max(Scan.id)))
        session.add(job)
    each_lab.monitor.review()
    assert each_lab.alarms() == []
    with each_lab.database.write() as session:
        session.delete(job)
    each_lab.upload("B", [1.04], 2, bench="dark room")
    assert each_lab.titles() == ["pmtbench warning: bench change, dark room"]


def test_a_late_upload_of_the_second_tube_turns_a_step_into_a_bench_change(lab):
    lab.upload("A", [1, 1, 1.04], bench="dark room")
    lab.upload("B", [1, 1, 1.04], bench="dark room")
    assert lab.summary() == [("bench_change", night(2), "active")]
