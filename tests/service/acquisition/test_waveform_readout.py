from dataclasses import replace

import numpy as np
import pytest
from scipy import stats
from sqlalchemy import select

from pmtbench.calib.waveforms import Waveforms
from pmtbench.drivers.errors import ReplyError
from pmtbench.drivers.roles import Axis, Capture, Input
from pmtbench.service.acquisition.equipment.input_range import MOST_RANGE_FITS
from pmtbench.service.acquisition.equipment.waveform_readout import WaveformReadout, with_baseline
from pmtbench.service.store.tables import Run
from pmtbench.simulator import R7081
from tests.service.rig import simulated_rig

CAPTURE = Capture((Input(5, (-1, 1), (20e-9, 40e-9)),), (0, 50e-9))
AXIS = Axis(-0.1, 0.3, 400)


class WaveformRecorder:
    """Gives `volts(events)` as batches of 50 samples, 1 ns apart, in steps of 1 mV."""

    def __init__(self, volts, spoil=lambda block: block):
        self.volts, self.spoil, self.armed = volts, spoil, []

    def configure(self, capture):
        self.capture = capture

    def close(self):
        pass

    def arm(self, events):
        self.armed.append(min(events, 20_000))
        return self.armed[-1]

    def fetch(self):
        words = 256 * np.rint(1000 * self.volts(self.armed[-1])).astype(np.int16)
        return {5: self.spoil(Waveforms(words, 1, volts_per_step=1e-3 / 256))}


def filled(recorder, events, axis=AXIS):
    readout = WaveformReadout(recorder)
    readout.configure(CAPTURE)
    readout.start({5: axis}, events)
    while readout.progress()[5] < events:
        pass
    return readout


def pulses(events):
    """Every other event holds 10 mV for 10 ns, and each has a baseline of its own."""
    volts = np.repeat(np.arange(events)[:, np.newaxis] % 7 * 1e-3, 50, axis=1)
    volts[::2, 25:35] -= 0.01
    return volts


def test_each_events_baseline_is_taken_away():
    recorder = WaveformRecorder(pulses)
    readout = filled(recorder, 50_000)
    spectrum = readout.read(5)
    assert recorder.armed == [20_000, 20_000, 10_000]
    assert (spectrum.unit, spectrum.events) == ("nVs", 50_000)
    for charge in (0, 0.1):
        assert spectrum.counts[abs(spectrum.centres - charge) < 1e-3].sum() == 25_000
    assert readout.progress() == {5: 50_000}


@pytest.mark.parametrize("tallest", [0.004, 0.03, 0.09])
def test_the_range_closes_in_on_the_pulses_from_either_side(tallest):
    def clipped_pulses(events):
        volts = np.full((events, 50), 0.002)
        volts[:, 30] -= np.linspace(0, tallest, events)
        return volts.clip(*recorder.capture.inputs[0].range_volts)

    recorder = WaveformRecorder(clipped_pulses)
    readout = WaveformReadout(recorder)
    for first_range in [(-1, 1), (-0.003, 0.005)]:
        capture = replace(CAPTURE, inputs=(replace(CAPTURE.inputs[0], range_volts=first_range),))
        readout.close()
        for _ in range(MOST_RANGE_FITS):
            readout.configure(capture)
            readout.start({5: AXIS}, 2000)
            readout.progress()
            if not readout.fit_ranges():
                break
        low, high = recorder.capture.inputs[0].range_volts
        assert low < 0.002 - tallest and high > 0.003
        assert high - low <= max(5 * tallest, 0.016)
        assert not readout.fit_ranges()


def test_charges_beyond_the_axis_are_counted():
    spectrum = filled(WaveformRecorder(pulses), 100, Axis(0.02, 0.08, 20)).read(5)
    assert (spectrum.underflow, spectrum.counts.sum(), spectrum.overflow) == (50, 0, 50)


def test_the_converters_steps_leave_no_comb():
    random = np.random.default_rng(1)
    recorder = WaveformRecorder(lambda events: random.normal(0, 1.5e-3, (events, 50)))
    spectrum = filled(recorder, 200_000, Axis(-0.025, 0.025, 73)).read(5)
    width = np.sqrt(40 * (1.5**2 + 1 / 12) + 1 / 6) * 1e-3
    expected = 200_000 * np.diff(stats.norm.cdf(spectrum.edges, 0, width))
    assert ((spectrum.counts - expected) ** 2 / expected).mean() < 1.5


def test_the_summary_holds_the_mean_pulse_the_heights_and_examples():
    summary = filled(WaveformRecorder(pulses), 30_000).pulse_summary(5)
    pulse = [0.0] * 25 + [10.0] * 10 + [0.0] * 15
    assert (summary["events"], summary["start_ns"], summary["sample_ns"]) == (30_000, 0, 1)
    assert summary["mean_mv"] == [height / 2 for height in pulse]
    assert summary["examples_mv"][0] == [0] * 50 and summary["examples_mv"][-1] == pulse
    heights = dict(zip(summary["height_edges_mv"], summary["height_counts"], strict=False))
    assert (heights[0], heights[10]) == (15_000, 15_000)


@pytest.mark.parametrize(
    ("spoil", "cause"),
    [
        (lambda block: None, "there are none"),
        (lambda block: replace(block, volts_per_step=None), "volts_per_step"),
        (lambda block: replace(block, start_ns=20), "no baseline"),
        (lambda block: replace(block, limits=(-32768, 256)), "end of the input's range"),
        (lambda block: replace(block, start_ns=-30), "gate"),
        (lambda block: replace(block, samples=block.samples * np.nan), "not finite"),
    ],
)
def test_unusable_waveforms_are_the_digitisers_fault(spoil, cause):
    with pytest.raises(ReplyError, match=f"channel 5 .*{cause}"):
        filled(WaveformRecorder(pulses, spoil), 10)


@pytest.mark.parametrize(
    ("gate_ns", "window_ns"),
    [((40, 140), (-20, 180)), ((0, 100), (-50, 150)), ((0, 180), (-90, 180))],
)
def test_the_window_moves_only_if_a_gate_lacks_a_baseline(gate_ns, window_ns):
    tube = Input(1, (-1, 1), tuple(1e-9 * time for time in gate_ns))
    capture = with_baseline(Capture((tube,), (-20e-9, 180e-9)))
    assert [1e9 * time for time in capture.window_s] == pytest.approx(window_ns)


def test_a_scan_with_nothing_but_the_readout_changed_gives_a_small_tubes_gain(tmp_path):
    """At the configured 50 mV a division, its photoelectron is smaller than the noise."""
    plan = {"led_volts": [2.8], "pedestal_events": 5000, "led_events": 60_000}
    scope = {"readout": "waveforms"}
    with simulated_rig(tmp_path, plan, tubes=(R7081,), scope=scope) as rig, rig.started():
        rig.scan()
        (gain,) = rig.gains(R7081.serial)
        with rig.database.read() as session:
            dark, lit = session.scalars(select(Run).order_by(Run.id))
            assert dark.pulse_summary is None and lit.pulse_summary["events"] == 60_000
            assert lit.settings["scope"]["C3.volts_per_division"] <= 0.005
    assert (gain.status, gain.gain) == ("ok", pytest.approx(R7081.gain, rel=0.025))
