import math
from dataclasses import replace

import numpy as np
import pytest

from pmtbench.calib import InputError
from pmtbench.calib.nature import R1408
from pmtbench.calib.study import Study, summarise
from pmtbench.calib.study_plots import study_figure

STUDY = Study(R1408, (1.0, 2.0), ("polya",), (0.2, 0.5), toys=12, events=50_000)


@pytest.fixture(scope="module")
def rows():
    return list(STUDY.run())


def test_the_figures_are_those_of_the_toys_that_gave_a_gain():
    misses, errors = np.array([0.01, -0.01, 0.09, math.nan]), np.array([0.02] * 3 + [math.nan])
    row = summarise("polya", None, 1.0, misses, errors, 5 * errors, np.array([1.0, 0, 1, 0]))
    assert (row.toys, row.failed, row.ok_percent, row.wrong_yet_ok) == (4, 1, 50, 1)
    assert (row.bias_percent, row.spread_percent) == pytest.approx((3, math.sqrt(28)))
    assert row.bias_error_percent == pytest.approx(math.sqrt(28 / 3))
    assert (row.error_percent, row.coverage_percent) == pytest.approx((2, 200 / 3))
    assert (row.total_error_percent, row.total_coverage_percent) == pytest.approx((10, 100))


def test_the_fit_is_unbiased_and_occupancy_is_high(rows):
    names = ["polya", "occupancy f=0.2", "occupancy f=0.5"]
    assert [(row.mu, row.estimator) for row in rows] == [(mu, x) for mu in (1, 2) for x in names]
    for row, expected in zip(rows, [0, 2.9, 4.0] * 2, strict=True):
        assert row.bias_percent == pytest.approx(expected, abs=3 * row.error_percent / 12**0.5)


def test_a_row_depends_on_the_seed_but_not_on_the_other_rows(rows):
    alone = replace(STUDY, mus=(2.0,), models=(), fractions=(0.5,))
    assert list(alone.run()) == rows[-1:]
    assert list(replace(alone, seed=2).run()) != rows[-1:]


def test_toys_that_all_fail_give_a_row_without_figures():
    (row,) = Study(R1408, (15.0,), fractions=(0.2,), toys=2, events=1000).run()
    assert (row.failed, row.ok_percent, row.bias_percent) == (2, 0, None)
    assert len(study_figure([row], "title").axes) == 4


def test_the_figure_shows_bias_against_mu_and_fraction(rows):
    against_mu, against_fraction = study_figure(rows, "title").axes[:2]
    for axes, x, shown in [
        (against_mu, "mu", rows[::3]),
        (against_fraction, "fraction", rows[1:3]),
    ]:
        points = axes.containers[0].lines[0].get_xydata().tolist()
        assert points == [[getattr(row, x), row.bias_percent] for row in shown]


@pytest.mark.parametrize(
    "wrong",
    [
        {"mus": (0.0,)},
        {"mus": (math.nan,)},
        {"fractions": (1.0,)},
        {"models": ("poyla",)},
        {"events": 0},
        {"events": 10**7, "mus": (5.0,)},
    ],
)
def test_an_impossible_study_is_refused(wrong):
    with pytest.raises(InputError):
        replace(STUDY, **wrong)
