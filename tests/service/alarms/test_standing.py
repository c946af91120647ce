import numpy as np
import pytest

from pmtbench.service.store.alarms import baseline_periods
from tests.service.alarms.lab import GAIN, Lab, history, night


def baselines(lab):
    tube_id = lab.set_tube("A")
    with lab.database.read() as session:
        return baseline_periods(session, tube_id)


def test_slow_ageing_is_a_trend_with_a_date_and_no_alarm(each_lab):
    each_lab.upload("A", (history((120, 0), scatter=0.001) - np.arange(120) * 0.02 / 365).tolist())
    standing = each_lab.standing("A")
    assert each_lab.alarms() == []
    assert standing.trend_percent_per_year == pytest.approx(-2, abs=0.3)
    assert night(330) < standing.reaches_tolerance_at < night(420)
    assert standing.trend.startswith("Falling by ")
    assert f"{standing.reaches_tolerance_at:%Y-%m-%d}" in standing.trend
    assert standing.stale_at == night(119 + 30)


def test_a_step_is_no_trend(lab):
    lab.upload("A", history((30, 0), (30, 4)))
    assert lab.standing("A").trend.startswith("No trend beyond chance")


def test_the_temperature_s_slope_is_measured_and_a_configured_one_taken_out(lab):
    for number, gain in enumerate(history((30, 0), scatter=0.001)):
        kelvins = number % 3 + 8 * (number >= 27)
        lab.add("A", [gain * (1 - 0.003 * kelvins)], number, temperature_c=20 + kelvins)
    lab.monitor.review()
    assert len(lab.alarms()) == 1
    lab.set_tube("A", temperature_coefficient_percent=-0.28)
    lab.monitor.review()
    assert lab.alarms() == []
    assert lab.standing("A").temperature_slope_percent == pytest.approx(-0.3, abs=0.02)


def test_a_temperature_coefficient_can_be_set_for_all_tubes(sqlite_database):
    lab = Lab(sqlite_database, alarms={"temperature_coefficient_percent": -0.3})
    lab.add("A", [1], temperature_c=20)
    lab.upload("A", [0.97], 1, temperature_c=30)
    assert lab.standing("A").change_percent == pytest.approx(0, abs=0.05)


def test_each_baseline_says_why_it_starts(each_lab):
    each_lab.add("A", history((12, 0)))
    each_lab.add("A", [0.6] * 2, 12, hv=1400)
    each_lab.add("A", [6] * 2, 14, hv=1401, amplifier_gain=10)
    each_lab.add("A", [7], 16, hv=1401, amplifier_gain=10)
    each_lab.new_baseline("A", night(15.5))
    first, lower, amplified, new = baselines(each_lab)
    assert first.reason == "The tube's first good scan."
    assert lower.reason.startswith("Carried over from 1500 V to 1400 V.")
    assert (lower.gain, amplified.gain) == pytest.approx((0.6 * GAIN, 6 * GAIN), rel=0.01)
    assert "10 times the amplification" in amplified.reason
    assert (new.reason, new.ends_at) == ("Started by day shift: cable", None)
    assert each_lab.alarms() == []


def test_the_tube_s_own_curve_carries_its_baseline_to_another_voltage(lab):
    for serial in ("with curve", "without"):
        lab.add(serial, history((12, 0)))
    for hv in (1400, 1500, 1600):
        lab.add("with curve", [(hv / 1500) ** 7], 5.5, hv=hv, monitored=False)
    for serial in ("with curve", "without"):
        lab.upload(serial, [0.95 * (1550 / 1500) ** 7], 12, hv=1550)
    [alarm] = lab.alarms()
    assert (alarm.tube.serial, alarm.shift_percent) == ("with curve", pytest.approx(-5, abs=0.3))


def test_a_new_amplifier_is_no_change_of_pedestal(lab):
    lab.add("A", [1, 1], runs=[(2.5, 1, 0.02, 0.005)])
    lab.upload("A", [10], 2, runs=[(2.5, 1, 0.2, 0.05)], amplifier_gain=10)
    assert lab.alarms() == []
