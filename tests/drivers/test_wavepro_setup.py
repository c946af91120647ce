import math
from dataclasses import replace

import pytest
from hypothesis import given
from hypothesis import strategies as st

from pmtbench.calib.errors import InputError
from pmtbench.drivers.wavepro import Axis, ChannelSetup, ScopeSetup

TUBE = ChannelSetup(1, 0.05, 0.15, 40e-9, 140e-9)
SETUP = ScopeSetup((TUBE,), 2, 0.5, 20e-9, 1, 5000)
STEPS = [digit * 10**power for power in range(9) for digit in (1, 2, 5)]


def test_axis_of_the_reference_spectra():
    axis = Axis.covering(-0.64, 1.36)
    assert (axis.low, axis.high, axis.pvs_per_division) == (-0.64, 1.36, 200)


@given(st.floats(-100, 100), st.floats(1e-6, 1000))
def test_axis_is_the_tightest_that_covers(low, span):
    high = low + span
    axis = Axis.covering(low, high)
    assert axis.low <= low + 1e-6 * span
    assert axis.high >= high - 1e-6 * span
    if finer := [step for step in STEPS if step < axis.pvs_per_division]:
        middle = (low + high) * 500
        for centre in (math.floor(middle), math.ceil(middle)):
            tighter = Axis(centre, finer[-1], axis.bins)
            assert tighter.low > low or tighter.high < high
    assert axis.pvs_per_division in STEPS


@pytest.mark.parametrize("arguments", [(1, 1), (2, 1), (0, math.nan), (0, math.inf), (0, 1, 300)])
def test_impossible_axis(arguments):
    with pytest.raises(InputError, match="histogram"):
        Axis.covering(*arguments)


@given(st.integers(2, 10**7), st.integers(1, 10_000))
def test_batches_are_fewest_and_waste_under_one_trigger_each(events, most):
    segments = replace(SETUP, max_segments=most).segments_for(events)
    batches = math.ceil(events / segments)
    assert segments <= most
    assert batches == math.ceil(events / most)
    assert segments * batches - events < batches


def test_gate_is_measured_from_the_trigger():
    assert SETUP.gate_divisions(TUBE) == (3, 8)


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        ({"channels": ()}, "input of their own"),
        ({"channels": (TUBE, TUBE)}, "input of their own"),
        ({"trigger_channel": 1}, "input of their own"),
        ({"trigger_channel": 5}, "input of their own"),
        ({"max_segments": 0}, "max_segments"),
        ({"seconds_per_division": 0}, "time per division"),
        ({"seconds_per_division": 10e-9}, "gate of C1"),
    ],
)
def test_impossible_setup(change, cause):
    with pytest.raises(InputError, match=cause):
        replace(SETUP, **change)
