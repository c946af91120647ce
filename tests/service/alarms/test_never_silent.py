from itertools import count

import numpy as np
import pytest
from hypothesis import HealthCheck, Phase, given, settings
from hypothesis import strategies as st

from tests.service.alarms.lab import Lab, history, night

STEADY = history((12, 0), scatter=0.001)


@pytest.mark.parametrize("silence", ["acknowledge", "shelve"])
@pytest.mark.parametrize(("seen", "covered", "worse"), [(-5.9, -7.5, -50), (-1.1, -2.8, -4.5)])
def test_what_was_seen_covers_no_more_than_a_tolerance(lab, silence, seen, covered, worse):
    lab.upload("A", STEADY + [1 + seen / 100] * 3)
    getattr(lab, silence)(lab.alarms()[0])
    lab.upload("A", [1 + covered / 100], 15)
    assert (lab.alarms()[0].state != "active", len(lab.titles())) == (True, 1)
    lab.measure("A", [1 + worse / 100] * 2, 16)
    [alarm] = lab.alarms()
    assert (alarm.state, alarm.acknowledged_at, len(lab.titles())) == ("active", None, 2)
    assert f"is {worse:+.1f} % from its baseline" in alarm.message


def test_a_worse_point_counts_though_it_came_late_or_has_passed(each_lab):
    for serial, gains, first in (("late", [0.5], 12.5), ("passed", [0.5, 0.94], 14)):
        each_lab.upload(serial, [*STEADY, 0.94, 0.94])
        each_lab.acknowledge(each_lab.alarms(serial)[0])
        each_lab.upload(serial, gains, first)
        assert [alarm.state for alarm in each_lab.alarms(serial)] == ["active"]
    assert len(each_lab.titles()) == 4


def test_a_shelf_covers_a_return_but_not_a_step_from_a_new_baseline(lab):
    lab.upload("A", [*STEADY, 0.94])
    lab.shelve(lab.alarms()[0])
    lab.measure("A", [1, 0.94], 13)
    assert (lab.alarms()[0].state, len(lab.titles())) == ("shelved", 1)
    lab.new_baseline("A", night(14.5))
    lab.upload("A", [0.94, 0.91], 15)
    assert (lab.alarms()[0].state, len(lab.titles())) == ("active", 2)


def test_a_return_that_an_import_showed_is_sent_with_the_next_measurement(lab):
    lab.upload("A", [*STEADY, 0.97, 1, 1])
    lab.upload("A", [0.97], 15, source="import")
    assert (lab.alarms()[0].state, len(lab.titles())) == ("active", 1)
    lab.measure("A", [0.97, 0.97], 16)
    assert len(lab.titles()) == 2


def test_a_recovery_that_new_limits_undo_is_sent_with_the_next_measurement(sqlite_database):
    lab = Lab(sqlite_database, alarms={"scatter_floor_percent": 1, "warning_percent": 5})
    lab.upload("A", [*STEADY, 0.9, 0.985, 0.985])
    assert (lab.alarms()[0].state, len(lab.titles())) == ("recovered", 1)
    lab = Lab(sqlite_database, alarms={"warning_percent": 1})
    lab.monitor.review()
    assert (lab.alarms()[0].state, len(lab.titles())) == ("active", 1)
    lab.measure("A", [0.985, 0.985], 15)
    assert len(lab.titles()) == 2


@pytest.mark.parametrize("hv", [1501, None, 1550])
def test_a_loss_shows_at_any_voltage_or_none(lab, hv):
    lab.add("A", STEADY)
    lab.upload("A", [0.7 * ((hv or 1500) / 1500) ** 8], 12, hv=hv)
    [alarm] = lab.alarms()
    assert (alarm.kind, alarm.severity) == ("gain_step", "critical")
    assert alarm.shift_percent == lab.standing("A").change_percent == pytest.approx(-30, abs=0.5)


@pytest.mark.parametrize(
    "other",
    [{"unit": "ADC"}, {"method": "peak", "peak_charge": 0.13, "peak_charge_error": 0.0002}],
    ids=["unit", "peak"],
)
def test_a_gain_that_cannot_be_compared_says_so(lab, other):
    lab.add("A", STEADY)
    lab.upload("A", [1.3, 1.3], 12, **other)
    assert lab.summary() == [("gain_not_comparable", night(12), "recovered")]
    assert len(lab.titles()) == 1


def test_a_tube_that_dies_is_not_hidden_by_its_bench_s_alarm(lab):
    for serial in "AB":
        lab.add(serial, [*STEADY, 0.97], bench="dark room")
    lab.monitor.review()
    lab.acknowledge(lab.alarms()[0])
    lab.add("A", [0.97], 13, bench="dark room")
    lab.upload("B", [0.5], 13, bench="dark room")
    states = [(alarm.kind, alarm.state) for alarm in lab.alarms()]
    assert states == [("bench_change", "acknowledged"), ("gain_step", "active")]
    assert lab.titles()[1:] == ["pmtbench critical: gain step, B"]


STEPS = st.sampled_from([-30, -6, -2.5, -1.2, -0.6, 0, 0.6, 1.2, 2.5, 6])
DAYS = st.tuples(
    st.lists(STEPS | st.none(), min_size=1, max_size=3),  # None: back to the baseline.
    st.sampled_from(["acknowledge", "acknowledge", "shelve", None]),
)
SERIALS = map(str, count())


@pytest.mark.long
@pytest.mark.parametrize("examples", [5, pytest.param(60, marks=pytest.mark.long)])
def test_a_gain_a_tolerance_beyond_what_was_seen_is_active_and_was_sent(lab, examples):
    @settings(
        max_examples=examples,
        deadline=None,
        derandomize=True,
        phases=[Phase.generate],
        suppress_health_check=HealthCheck,
    )
    @given(st.integers(1, 15), st.lists(DAYS, min_size=4, max_size=10), st.integers(0, 99))
    def check(nights, days, seed):
        serial, noise = next(SERIALS), np.random.default_rng(seed)
        lab.upload(serial, history((nights, 0), seed=seed))
        gain, seen = 1.0, {1: 0.0, -1: 0.0}
        sent_before = len(lab.titles())
        for steps, action in days:
            for step in steps:
                gain = 1.0 if step is None else gain * (1 + step / 100)
                lab.add(serial, [gain + noise.normal(0, 0.002 * gain)], nights := nights + 1)
            lab.monitor.review()
            standing, alarms = lab.standing(serial), lab.alarms(serial, "open")
            side = 1 if standing.change_percent > 0 else -1
            assert standing.tolerance_percent <= 5
            if abs(standing.change_percent) >= seen[side] + standing.tolerance_percent:
                assert [alarm.state for alarm in alarms] == ["active"]
                assert len(lab.titles()) > sent_before
            if action and alarms:
                getattr(lab, action)(alarms[0])
                # A recovered alarm quotes its worst, and a shelf stays for the next one like it.
                quoted = alarms[0].shift_percent
                side = 1 if quoted > 0 else -1
                seen[side], sent_before = abs(quoted), len(lab.titles())

    check()
