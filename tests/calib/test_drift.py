import math

import numpy as np
import pytest

from pmtbench.calib.drift.baseline import Limits
from pmtbench.calib.drift.changes import judge
from pmtbench.calib.drift.levelling import (
    TYPICAL_EXPONENT,
    Exponent,
    Observation,
    level,
    voltage_settings,
)
from pmtbench.calib.drift.samples import GainSample
from pmtbench.calib.drift.trend import YEAR, Shifts, fit_trend, temperature_slope


def samples(percents, *, scatter=0.3, error=0.11, seed=0, per_day=1):
    noise = np.random.default_rng(seed).normal(0, scatter, len(percents))
    gains = 1 + (np.asarray(percents) + noise) / 100
    return [GainSample(n / per_day, x, x * error / 100) for n, x in enumerate(gains.tolist())]


def judged(percents, **nature):
    return judge(samples(percents, **nature), Limits())


def test_one_point_is_a_baseline_still_being_learned():
    one = judged([0], scatter=0)
    assert (one.baseline, one.baseline_points, one.frozen, one.changes) == (1, 1, False, [])


@pytest.mark.parametrize(("percent", "critical"), [(2.5, False), (-2.5, False), (-6, True)])
def test_the_tolerance_works_from_the_second_point(percent, critical):
    [change] = judged([0, percent], scatter=0).changes
    assert (change.raised, change.is_critical, change.is_drift) == (1, critical, False)
    assert np.expm1(change.step) == pytest.approx([0, percent / 100])


def test_the_tolerance_needs_more_than_the_fit_errors():
    assert judged([0, 4], scatter=0, error=1.5).changes == []
    assert len(judged([0, 12], scatter=0, error=1.5).changes) == 1


def test_gains_with_no_error_and_no_scatter_are_judged_by_the_floor():
    steady = judged([0] * 300, scatter=0, error=0)
    assert steady.changes == []
    assert steady.sigmas[-1] == pytest.approx(0.002 * math.sqrt(1.1))


def test_an_early_step_stays_out_of_the_baseline():
    early = judged([0] * 3 + [5] * 60)
    [change] = early.changes
    assert (change.raised, change.recovered, early.frozen) == (3, None, True)
    assert early.baseline == pytest.approx(1, abs=0.005)


def test_the_tolerance_follows_the_scatter_and_a_step_does_not_inflate_it():
    found = [judged([0] * 150 + [12] * 20, scatter=0.8, seed=n).tolerances[-1] for n in range(10)]
    assert np.mean(found) == pytest.approx(4 * 0.008 * math.sqrt(1.1), rel=0.08)


def test_a_tube_that_turns_erratic_does_not_widen_its_tolerance_into_silence():
    erratic = np.r_[np.zeros(20), np.random.default_rng(0).normal(0, 8, 200), -12]
    assert judged(erratic).tolerances[-1] == 0.05
    assert judged(erratic).changes[-1].recovered is None


def test_ageing_is_no_alarm_until_it_nears_the_tolerance_and_then_one():
    for seed in range(5):
        [change] = judged(np.arange(500) * 2 / 365, scatter=0.15, seed=seed).changes
        assert (change.is_drift, change.recovered) == (True, None)
        assert 320 < change.raised < 400


def test_a_spike_on_a_tube_that_has_aged_recovers_to_its_level():
    [change] = judged(np.r_[np.linspace(0, 1.4, 400), 4, [1.4] * 5], scatter=0.2).changes
    assert (change.raised, change.recovered) == (400, 401)


def test_a_step_of_half_a_percent_is_not_worth_a_visit():
    assert judged([0] * 30 + [0.5] * 30, scatter=0.05).changes == []


@pytest.mark.parametrize("sign", [1, -1])
def test_steps_and_drifts_are_told_apart_dated_and_sized(sign):
    step, drift = np.r_[[0] * 25, [1.2] * 15], np.r_[[0] * 25, 0.1 * np.arange(1, 16)]
    for truth, is_drift in ((step, False), (drift, True)):
        found = [judged(sign * truth, seed=seed).changes[0] for seed in range(40)]
        assert np.mean([change.is_drift == is_drift for change in found]) >= 0.85
        assert np.median([change.began for change in found]) == pytest.approx(25, abs=1)
        size = 100 * np.median([change.step[1] for change in found])
        assert size == pytest.approx(sign * truth[-1], abs=0.15)


def test_a_step_shows_against_a_level_that_has_aged_the_other_way():
    [change] = judged(np.r_[np.linspace(0, 0.8, 200), [-0.4] * 4], scatter=0.15).changes
    assert (change.side, change.began, change.is_drift) == (-1, 200, False)


def test_hourly_scans_catch_a_drift_as_nightly_ones_do():
    truth = np.r_[np.zeros(240), np.arange(14 * 24) * 0.1 / 24]
    [change] = judged(truth, per_day=24).changes
    assert change.is_drift
    assert 0.7 < truth[change.raised] < 1.3


def test_a_second_step_does_not_make_a_drift():
    [change] = judged([0] * 12 + [3, 3, 8, 8]).changes
    assert (change.is_drift, change.is_critical, change.last) == (False, True, 15)


def test_recovery_is_a_return_to_the_baseline_and_not_just_within_the_tolerance():
    [change] = judged([0] * 12 + [5] * 2 + [1.6] * 10 + [0] * 5, scatter=0.2).changes
    assert (change.last, change.recovered) == (23, 24)


def test_a_swing_to_the_other_side_is_a_new_change():
    up, down = judged([0] * 12 + [4, -4]).changes
    assert (up.recovered, down.raised, down.side) == (13, 13, -1)


def test_later_points_never_change_when_an_alarm_was_raised():
    truth = [0] * 6 + [3] + [0] * 12 + [1.2] * 8 + [0] * 8
    raised = [change.raised for change in judged(truth).changes]
    assert len(raised) == 2
    for end in range(1, len(truth)):
        so_far = [change.raised for change in judged(truth[:end]).changes]
        assert so_far == [index for index in raised if index < end]


def test_seasons_raise_nothing():
    season = 0.3 * np.sin(2 * np.pi * np.arange(365) / 365 + np.arange(20)[:, None])
    assert sum(len(judged(year, seed=n).changes) for n, year in enumerate(season)) < 4


def test_how_soon_changes_are_caught():
    def nights(change):
        found = [judged(np.r_[[0] * 20, change], seed=seed).changes for seed in range(100)]
        return [changes[0].raised - 19 if changes else 99 for changes in found]

    assert np.percentile(nights([3] * 3), 95) == 1
    assert np.median(nights([1] * 20)) <= 3
    assert np.percentile(nights(0.1 * np.arange(1, 21)), 95) < 15


def across(volts, percents, exponent, assumed=TYPICAL_EXPONENT):
    """Judges a tube whose gain truly goes as V^exponent."""
    observations = [
        Observation(GainSample(day, gain * scale, error * scale), hv, exponent=assumed)
        for (day, gain, error), hv in zip(samples(percents, scatter=0.15), volts, strict=True)
        for scale in [(hv / 1500) ** exponent]
    ]
    return judge(level(observations, 0, Limits()).samples, Limits())


def test_read_backs_that_wander_or_are_missing_are_one_setting():
    read_backs = [None, 1498, 1502, None, 1550, 0, 1500.5]
    assert voltage_settings(read_backs) == [1498] * 4 + [1550] * 2 + [1498]


@pytest.mark.parametrize("exponent", [0, 8], ids=["the meter wanders", "the supply does"])
def test_a_wandering_voltage_is_no_change_and_hides_none(exponent):
    volts = 1500 + np.random.default_rng(1).integers(-2, 3, 45)
    [change] = across(volts.tolist(), [0] * 40 + [-1.5] * 5, exponent).changes
    assert 40 <= change.raised <= 41


@pytest.mark.parametrize("exponent", [5, 8, 11])
def test_another_voltage_is_no_change_and_the_next_step_shows(exponent):
    [change] = across([1500] * 12 + [1400] * 8 + [1600] * 8, [0] * 26 + [3] * 2, exponent).changes
    assert change.raised == 26


def test_a_change_is_not_lost_by_going_to_another_voltage():
    found = across([1500] * 13 + [1550] * 10, [0] * 12 + [-4] * 11, 7)
    assert [change.recovered for change in found.changes] == [None]
    assert found.shifts[-1] == pytest.approx(-0.04, abs=0.006)


def test_a_measured_exponent_shows_what_a_typical_one_cannot():
    history = ([1500] * 12 + [1550], [0] * 12 + [-5], 7)
    assert across(*history).changes == []
    assert len(across(*history, Exponent(7, 0.2)).changes) == 1


def shifts(values, steps=()):
    days = np.arange(float(len(values)))
    return Shifts(days, values, np.full(days.size, 0.002), np.searchsorted(steps, days, "right"))


def test_a_trend_gives_the_day_on_which_it_reaches_the_tolerance():
    noise = np.random.default_rng(0).normal(0, 0.002, 200)
    ageing = fit_trend(shifts(noise - 0.02 * np.arange(200) / YEAR))
    assert ageing.days_to(0.02) == pytest.approx(170, abs=30)
    assert fit_trend(shifts(noise)).days_to(0.02) is None
    assert fit_trend(shifts(noise[:10])) is None


def test_steps_and_ageing_are_no_part_of_the_slope_with_temperature():
    days = np.arange(100.0)
    for kelvins in (days / 30, 0 * days):
        assert temperature_slope(shifts(-0.001 * kelvins), kelvins) is None
    kelvins = np.sin(days / 3)
    stepped = shifts(-0.001 * kelvins + days / 10_000 - 0.03 * (days >= 60), steps=[60])
    assert temperature_slope(stepped, kelvins).value == pytest.approx(-0.001)
    assert fit_trend(stepped).per_day.value == pytest.approx(1e-4, rel=0.1)
