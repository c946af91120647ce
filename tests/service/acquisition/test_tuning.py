import re

import numpy as np
import pytest

from pmtbench.service.acquisition.steps.tuning import MOST_ROUNDS, GainPoint, tune
from pmtbench.service.config.tube import TubeConfig

TUBE = TubeConfig(serial="A", channel=1, hv=1500, max_hv=1700)
TARGET = 1e7


def point(hv, gain, error=0.003):
    return GainPoint(hv=hv, gain=gain, relative_error=error, model="polya")


def test_a_lucky_round_does_not_outvote_its_neighbours():
    lucky = point(1500.0, TARGET)
    assert tune(TUBE, TARGET, [lucky]).is_verified
    tuning = tune(TUBE, TARGET, [point(1499.9, 0.98 * TARGET), lucky, point(1500.1, 0.98 * TARGET)])
    assert not tuning.is_verified
    assert tuning.volts == pytest.approx(1502.5, abs=0.2)


def test_distant_voltages_do_not_sway_a_measured_gain():
    tuning = tune(TUBE, TARGET, [point(1300, 0.2 * TARGET, 0.3), point(1500, 1.002 * TARGET)])
    assert tuning.is_verified
    assert float(re.search(r"gain (\S+)", tuning.report)[1]) == pytest.approx(1.002e7, rel=5e-4)


def test_the_ceiling_is_blamed_only_once_the_slope_rules_the_target_out():
    first = point(1500, 0.3 * TARGET)
    trial = tune(TUBE, TARGET, [first])
    assert not trial.is_final
    assert 1500 < trial.volts <= TUBE.max_hv
    second = point(trial.volts, first.gain * (trial.volts / 1500) ** 7)
    verdict = tune(TUBE, TARGET, [first, second])
    assert verdict.is_final
    assert "needs about 1782 V, above max_hv (1700 V)" in verdict.report


@pytest.mark.parametrize("exponent", [5, 8, 11])
def test_tubes_are_verified_in_time_and_truly_on_target(exponent):
    rng, misses = np.random.default_rng(exponent), []
    for right_volts in rng.uniform(1350, 1650, 200):
        volts, points = TUBE.hv, []
        for _ in range(1 + MOST_ROUNDS):
            gain = TARGET * (volts / right_volts) ** exponent
            points.append(point(volts, gain * rng.normal(1, 0.003)))
            tuning = tune(TUBE, TARGET, points)
            volts = tuning.volts
            if tuning.is_verified:
                misses.append(abs((volts / right_volts) ** exponent - 1))
                break
    assert len(misses) >= 198
    assert np.mean(np.greater(misses, 0.01)) <= 0.025  # What two standard errors allow.
