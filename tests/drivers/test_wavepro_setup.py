import math
from dataclasses import replace

import pytest
from hypothesis import given
from hypothesis import strategies as st

from pmtbench.calib.errors import InputError
from pmtbench.drivers.link import Link
from pmtbench.drivers.roles import Axis, Capture, Input
from pmtbench.drivers.wavepro.histogram_settings import SteppedAxis
from pmtbench.drivers.wavepro.histograms import WaveProHistograms
from pmtbench.drivers.wavepro.screen import Timebase, Triggering
from tests.drivers.servers import closed_port

TUBE = Input(1, (-0.35, 0.05), (40e-9, 140e-9))
CAPTURE = Capture((TUBE,), (-20e-9, 180e-9))
STEPS = [digit * 10**power for power in range(9) for digit in (1, 2, 5)]


def test_axis_of_the_reference_spectra():
    axis = SteppedAxis.covering(Axis(-0.64, 1.36, 700))
    assert (axis.in_nvs(), axis.pvs_per_division) == (Axis(-0.64, 1.36, 1000), 200)


@given(st.floats(-100, 100), st.floats(1e-6, 1000))
def test_axis_is_the_tightest_that_covers(low, span):
    high = low + span
    stepped = SteppedAxis.covering(Axis(low, high, 1000))
    axis = stepped.in_nvs()
    assert axis.low <= low + 1e-6 * span
    assert axis.high >= high - 1e-6 * span
    if finer := [step for step in STEPS if step < stepped.pvs_per_division]:
        middle = (low + high) * 500
        for centre in (math.floor(middle), math.ceil(middle)):
            tighter = SteppedAxis(centre, finer[-1], axis.bins).in_nvs()
            assert tighter.low > low or tighter.high < high
    assert stepped.pvs_per_division in STEPS


@pytest.mark.parametrize("arguments", [(1, 1), (2, 1), (0, math.nan), (0, math.inf)])
def test_impossible_axis(arguments):
    with pytest.raises(InputError, match="histogram"):
        SteppedAxis.covering(Axis(*arguments, 1000))


@given(st.integers(2, 10**7), st.integers(1, 10_000))
def test_batches_are_fewest_and_waste_under_one_trigger_each(events, most):
    segments = Triggering(2, 0.5, most).batch_for(events)
    batches = math.ceil(events / segments)
    assert segments <= most
    assert batches == math.ceil(events / most)
    assert segments * batches - events < batches


def test_gate_is_measured_from_the_trigger():
    timebase = Timebase.covering(CAPTURE.window_s)
    assert [timebase.division_at(seconds) for seconds in TUBE.gate_s] == [3, 8]


def test_a_window_is_widened_to_the_next_step():
    assert Timebase.covering((-1e-6, 11e-6)) == Timebase(-1e-6, 2e-6)


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        ({"inputs": ()}, "input of their own"),
        ({"inputs": (TUBE, TUBE)}, "input of their own"),
        ({"inputs": (replace(TUBE, channel=2),)}, "input of their own"),
        ({"inputs": (replace(TUBE, channel=5),)}, "input of their own"),
        ({"window_s": (0, 0)}, "window"),
        ({"window_s": (-10e-9, 90e-9)}, "gate of C1"),
    ],
)
def test_an_impossible_capture_is_refused_before_anything_is_sent(change, cause):
    link = Link("scope", f"VICP::127.0.0.1,{closed_port()}::INSTR")
    with pytest.raises(InputError, match=cause):
        WaveProHistograms(link, Triggering(2, 0.5, 5000)).configure(replace(CAPTURE, **change))
