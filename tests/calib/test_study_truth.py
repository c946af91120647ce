import math

import pytest

from pmtbench.calib import FitResult, InputError, fit
from pmtbench.calib.nature import R7081
from pmtbench.calib.study_truth import fitted_bench, named_bench


def test_changes_reach_the_tube_the_electronics_and_the_flaws():
    bench = named_bench("cascade", {"gain": 936, "pedestal": 200, "bins": 500, "tails": 0.05})
    assert bench.gain == pytest.approx(936, rel=1e-4)
    assert bench.axis == pytest.approx((200 - 6615, 200 + 13_385), rel=1e-3)
    assert (bench.bins, str(bench.flaws)) == (500, "tails=0.05")


def test_a_fitted_tube_keeps_its_background_and_takes_changes():
    result = fit(R7081.spectrum(1, 50_000, seed=1), "bellamy")
    bench = fitted_bench(result, {"Q": 0.05, "w": 0.5, "alpha": 50, "pedestal": 0})
    assert bench.gain == pytest.approx(0.05)
    assert bench.charges(0, 50_000, seed=1).mean() == pytest.approx(0.5 / 50, rel=0.03)
    with pytest.raises(InputError, match="above zero"):
        fitted_bench(result, {"Q": 0})


def saved(model, parameters, **more):
    fields = {"pedestal": 0.0, "pedestal_width": 0.1, "model": model, "parameters": parameters}
    return FitResult(status="ok", **fields, **more)


def test_a_corrected_tube_takes_changes_and_keeps_its_correction():
    parameters = {"Q": 1.0, "sigma": 0.3, "alpha": 3.0, "w": 0.2}
    before, after = (
        saved("smirnov", parameters | {"w": w}, response_correction=(0.01,) * 15)
        for w in (0.2, 0.4)
    )
    assert fitted_bench(before, {"w": 0.4}).gain == pytest.approx(after.response.gain)


@pytest.mark.parametrize(
    ("model", "peak", "change"),
    [
        ("smirnov", {"Q": 1.0, "sigma": 0.3}, {"sigma": 0}),
        ("weibull", {"scale": 1.0, "kappa": 3.0}, {"kappa": 0.001}),
        ("lognormal", {"median": 1.0, "sigma": 0.3}, {"sigma": 100}),
    ],
)
def test_a_change_that_leaves_a_fitted_tube_no_gain_is_refused(model, peak, change):
    with pytest.raises(InputError, match="above zero, and not extreme"):
        fitted_bench(saved(model, peak | {"alpha": 3.0, "w": 0.2}), change)


@pytest.mark.parametrize(
    "change",
    [
        {"w": 1},
        {"lambda": 0},
        {"theta": -1},
        {"alpha": math.inf},
        {"bins": 2.5},
        {"pedestal_width": 0},
        {"axis_end": -5},
        {"missed_flashes": 1},
        {"first_gain": 6},
    ],
)
def test_an_impossible_change_is_refused_by_name(change):
    with pytest.raises(InputError, match=next(iter(change))):
        named_bench("R1408", change)
