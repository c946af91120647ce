import numpy as np
import pytest

from pmtbench.calib.drift import Limits, Point, judge

NO_TOLERANCE = Limits(warning=10, critical=10)


def verdict(percents, *, scatter=0.3, error=0.11, seed=0, limits=None):
    noise = np.random.default_rng(seed).normal(0, scatter, len(percents))
    gains = 1 + (np.asarray(percents) + noise) / 100
    points = [Point(time, gain, gain * error / 100) for time, gain in enumerate(gains.tolist())]
    return judge(points, limits or Limits())


def test_one_point_is_a_baseline_still_being_learned():
    one = verdict([0], scatter=0)
    assert (one.baseline, one.baseline_points, one.frozen, one.changes) == (1, 1, False, [])


@pytest.mark.parametrize(("percent", "critical"), [(2.5, False), (-2.5, False), (-6, True)])
def test_the_tolerance_works_from_the_second_point(percent, critical):
    [change] = verdict([0, percent], scatter=0).changes
    assert (change.raised, change.is_critical, change.is_drift) == (1, critical, False)
    assert change.size == pytest.approx(percent / 100)


def test_the_tolerance_needs_more_than_the_fit_errors():
    assert verdict([0, 4], scatter=0, error=1.5).changes == []
    assert len(verdict([0, 12], scatter=0, error=1.5).changes) == 1


def test_gains_with_no_error_and_no_scatter_are_judged_by_the_floor():
    steady = verdict([0] * 30, scatter=0, error=0)
    assert (steady.changes, steady.sigma) == ([], 0.002)


def test_an_early_step_stays_out_of_the_baseline():
    early = verdict([0] * 3 + [5] * 60)
    [change] = early.changes
    assert (change.raised, change.recovered, early.frozen) == (3, None, True)
    assert early.baseline == pytest.approx(1, abs=0.005)


def test_sigma_is_the_measured_scatter_and_a_step_does_not_inflate_it():
    sigmas = [verdict([0] * 40 + [8] * 20, scatter=0.6, seed=seed).sigma for seed in range(30)]
    assert np.mean(sigmas) == pytest.approx(0.006, rel=0.08)


def test_the_frozen_baseline_catches_a_drift_of_two_percent_a_year():
    [change, *_] = verdict(np.arange(365) * 2 / 365).changes
    assert change.is_drift
    assert not change.beyond_tolerance


@pytest.mark.parametrize("sign", [1, -1])
def test_steps_and_drifts_are_told_apart_dated_and_sized(sign):
    step, drift = np.r_[[0] * 25, [1.2] * 15], np.r_[[0] * 25, 0.1 * np.arange(1, 16)]
    for truth, is_drift in ((step, False), (drift, True)):
        found = [verdict(sign * truth, seed=seed).changes[0] for seed in range(40)]
        assert np.mean([change.is_drift == is_drift for change in found]) >= 0.85
        assert np.median([change.began for change in found]) == pytest.approx(25, abs=1)
        size = 100 * np.median([change.size for change in found])
        assert size == pytest.approx(sign * truth[-1], abs=0.15)


def test_a_second_step_does_not_make_a_drift():
    [change] = verdict([0] * 12 + [3, 3, 8, 8]).changes
    assert (change.is_drift, change.is_critical, change.last) == (False, True, 15)


def test_recovery_is_a_return_to_the_baseline_and_not_just_within_the_tolerance():
    [change] = verdict([0] * 12 + [5] * 2 + [1.6] * 10 + [0] * 5, scatter=0.2).changes
    assert (change.last, change.recovered) == (23, 24)


def test_a_swing_to_the_other_side_is_a_new_change():
    up, down = verdict([0] * 12 + [4, -4]).changes
    assert (up.recovered, down.raised, down.size < 0) == (13, 13, True)


def test_later_points_never_change_when_an_alarm_was_raised():
    truth = [0] * 6 + [3] + [0] * 12 + [1.2] * 8 + [0] * 8
    raised = [change.raised for change in verdict(truth).changes]
    assert len(raised) == 2
    for end in range(1, len(truth)):
        so_far = [change.raised for change in verdict(truth[:end]).changes]
        assert so_far == [index for index in raised if index < end]


@pytest.mark.parametrize(
    ("scatter", "error", "limits", "most"),
    [(0.3, 0.11, Limits(), 1), (1, 0.11, NO_TOLERANCE, 2), (2, 2, Limits(), 1)],
)
def test_false_alarms_in_a_thousand_nights(scatter, error, limits, most):
    years = [
        verdict([0] * 365, scatter=scatter, error=error, seed=seed, limits=limits)
        for seed in range(40)
    ]
    assert 1000 * sum(len(year.changes) for year in years) / (40 * 365) < most


def test_how_soon_changes_are_caught():
    def nights(change):
        found = [verdict(np.r_[[0] * 20, change], seed=seed).changes for seed in range(100)]
        return [changes[-1].raised - 19 for changes in found]

    assert np.percentile(nights([3] * 3), 95) == 1
    assert np.median(nights([1] * 20)) <= 3
    assert np.percentile(nights(0.1 * np.arange(1, 21)), 95) < 15
