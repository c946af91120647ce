import pytest

from pmtbench.calib.pulses.analysis import Options, Trigger, analyse
from pmtbench.calib.readers import read_waveforms
from tests.calib.pulses import measured


def test_self_triggered_dark_pulses_give_their_rate_from_the_trigger_times(reference_data):
    recording = read_waveforms(reference_data / "waveforms" / "snolab_dark_C3.trc")
    found = analyse(recording)
    rate = found.figures.dark_rate_hz
    assert (found.trigger, rate.status) == (Trigger.SELF, "ok")
    assert rate.value == pytest.approx(2635, rel=0.02)
    assert rate.error > 1.5 * rate.value / 5000**0.5  # They come in bursts.
    assert measured.shape_of(found.figures) == pytest.approx(measured.SNOLAB_SHAPE, rel=0.1)
    assert found.figures.time_spread_ns is found.figures.afterpulses_per_pe is None
    between_bursts = analyse(recording, options=Options(hold_off_ns=2e6)).figures.dark_rate_hz
    assert between_bursts.value == pytest.approx(1156, rel=0.05)


def test_dim_flashes_give_the_shape_and_admit_coarse_samples(reference_data):
    figures = analyse(measured.uzh(reference_data / "waveforms")).figures
    assert measured.shape_of(figures) == pytest.approx(measured.UZH_SHAPE, rel=0.1)
    assert (figures.rise_ns.status, figures.fall_ns.status) == ("suspect", "ok")
    assert figures.time_spread_ns.value < 30  # The length of the LED's pulse.


def test_bright_flashes_give_the_listed_afterpulses(reference_data):
    options = Options(threshold_mv=2, delays_ns=(480, 10_000))
    channels = measured.icarus(reference_data / "waveforms")
    for blocks, listed in zip(channels, measured.ICARUS_COUNTS, strict=True):
        figures = analyse(blocks, options=options).figures
        assert figures.afterpulses_per_pe.details["pulses"] == pytest.approx(listed, rel=0.2)
        assert measured.shape_of(figures) == pytest.approx(measured.ICARUS_SHAPE, rel=0.1)
        assert "whole flash" in figures.width_ns.reasons[0]
