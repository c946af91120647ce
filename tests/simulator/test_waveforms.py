import struct
from dataclasses import replace

import numpy as np
import pytest

from pmtbench.simulator import R1408, R7081, Fault, Led, PulseShape, record
from tests.simulator.test_scope import decode

QUIET = replace(R1408, dark_rate_hz=0, stray_share=0, pedestal=0).with_afterpulses(0)
SHARP = Led(decay=0, glow=0)


def mean_volts(tube, window_ns=(0, 1000), mu=3):
    tube = replace(tube, jitter=0)
    recording = record(
        tube, 1000, window_ns, seed=1, mu=mu, flash_ns=0, led=SHARP, volts_per_division=0.02
    )
    return -recording.waveforms.values().mean(axis=0)


def segments(lab, channel="C1", count=1000):
    x, y = decode(lab.scope.ask_bytes(f"{channel}:WF?"))
    return x[: x.size // count], y.reshape(count, -1)


def test_the_usual_pulse_has_its_published_figures():
    shape = PulseShape()
    assert (shape.rise, shape.fall, shape.width) == pytest.approx((3.6e-9, 13.3e-9, 1e-8), rel=0.01)
    assert shape.height * 0.080e-9 == pytest.approx(7e-3, rel=0.01)


@pytest.mark.parametrize("sample_ns", [0.2, 1, 4])
def test_samples_hold_the_charge_of_the_pulses_behind_them(sample_ns):
    waveforms, pulses = record(
        QUIET, 2000, (0, 300), seed=2, mu=1, sample_ns=sample_ns, volts_per_division=0.01, led=SHARP
    )
    areas, truth = -waveforms.areas((40, 140)) * 1e9, np.bincount(pulses.sweeps, pulses.charges)
    whole = np.flatnonzero(~waveforms.clipped()[: truth.size])
    assert areas[whole].sum() == pytest.approx(truth[whole].sum(), rel=0.006)
    white = 0.05 * 0.01 * (100 * sample_ns) ** 0.5
    width = max(white, 0.9 * R1408.pedestal_width)
    assert np.std(areas[whole] - truth[whole]) == pytest.approx(width, rel=0.08)


def test_noise_does_not_repeat_in_a_large_pedestal():
    waveforms, _ = record(QUIET, 200_000, (0, 100), seed=3, volts_per_division=0.05)
    sums = waveforms.samples.sum(axis=1)
    values, counts = np.unique(sums, return_counts=True)
    expected = np.exp(-0.5 * ((values - sums.mean()) / sums.std()) ** 2)
    expected *= counts.sum() / expected.sum()
    assert np.mean(((counts - expected) ** 2 / expected)[expected > 20]) < 1.5


def test_dark_pulses_come_at_their_rate_with_bursts_and_afterpulses():
    tube = replace(R7081, dark_rate_hz=20_000, bursts=0.2)
    waveforms, pulses = record(tube, 1000, (0, 1e6), seed=4, sample_ns=1000)
    inside = np.count_nonzero((pulses.times > 0) & (pulses.times < 1e-3))
    assert inside == pytest.approx(20_000 / 0.8 * 1.06, rel=0.025)
    assert waveforms.samples.dtype == np.int8


def test_afterpulses_have_their_rate_charge_and_delays():
    tube = replace(R7081, dark_rate_hz=0, late_pulses=0.035)
    _, pulses = record(tube, 20_000, (0, 11_000), seed=5, mu=15, sample_ns=1000, led=SHARP)
    after = pulses.times > 400e-9
    assert after.sum() / (~after).sum() == pytest.approx(0.06, rel=0.03)
    ratio = pulses.charges[after].sum() / pulses.charges[~after].sum()
    assert ratio == pytest.approx(tube.afterpulses.charge_ratio, rel=0.05)
    assert np.mean(pulses.times[after] > 4.5e-6) == pytest.approx(0.70, abs=0.015)
    # Half the late pulses come at 123 to 143 ns.
    assert np.mean(pulses.times[~after] > 135e-9) == pytest.approx(0.035 * 0.5 * 0.4, rel=0.15)


def test_an_echo_and_an_undershoot_have_their_sizes():
    volts = mean_volts(replace(QUIET, shape=PulseShape(echo=0.1, undershoot=0.4)))
    assert volts[250:].argmax() == pytest.approx(volts.argmax(), abs=1)
    assert volts[250:].max() / volts.max() == pytest.approx(0.1, abs=0.01)
    assert volts.min() / volts.max() == pytest.approx(-0.38, abs=0.03)


def test_a_sagging_baseline_gives_the_charge_back():
    volts = mean_volts(replace(QUIET, shape=PulseShape(sag_time=100e-9)))
    assert volts[:80].sum() > 0.2
    assert volts.sum() == pytest.approx(0, abs=0.01)


def test_ringing_swings_at_its_period():
    volts = mean_volts(replace(QUIET, shape=PulseShape(ringing=0.3)))[100:350]
    assert np.abs(np.fft.rfft(volts)).argmax() == 250 / 25


def test_pickup_comes_with_the_flash_and_a_sine_at_any_phase():
    assert 1e-3 < np.abs(mean_volts(replace(QUIET, pickup_volts=2e-3))[:40]).max() < 2e-3
    volts = record(replace(QUIET, sine_volts=2e-3), 500, (0, 1000), seed=1).waveforms.values()
    assert volts.std() == pytest.approx(2e-3 / 2**0.5, rel=0.03)
    assert np.abs(volts.mean(axis=0)).max() < 3e-4


@pytest.mark.parametrize("scale", ["10MV;C1:OFST 30MV", "2MV;C1:OFST 6MV"], ids=["whole", "cut"])
def test_waveforms_and_parameters_show_the_same_events(open_lab, scale):
    lab = open_lab(tubes=[replace(R1408, sine_volts=3e-4, pickup_volts=1e-3)]).set_up()
    lab.scope.write(f"C1:VDIV {scale};SEQ ON,1000,1000;CFMT DEF9,BYTE,BIN")
    lab.take(60)
    text = lab.scope.run('return = join(app.Measure.P1.Out.Result.ValueArray, ",")')
    measured = np.array(text.split(","), float) * 1e9
    times, volts = segments(lab)
    areas = volts[:, (times > 40e-9) & (times < 140e-9)].sum(axis=1) * 0.2
    assert measured.std() > 0.09
    assert np.std(areas - measured) < 0.005
    assert np.mean(areas - measured) == pytest.approx(0, abs=0.001)


def test_a_step_within_a_batch_shows_in_its_later_segments_only(ready):
    ready.bench.inject(Fault.BASELINE_STEP, after_flashes=600, size=0.01)
    ready.scope.write("ARM")
    ready.clock.sleep(3)
    baselines = segments(ready)[1][:, :500].mean(axis=1)
    assert np.flatnonzero(baselines > 0.005).tolist() == list(range(600, 1000))


def test_each_segment_has_its_own_offset_on_all_channels(ready):
    ready.scope.write("SEQ ON,1000,500;C2:VDIV 0.5;CORD LO")
    ready.take(10)
    tables = [ready.scope.ask_bytes(f"{name}:WF? TIME")[16:-1] for name in ("C1", "C2")]
    assert tables[0] == tables[1]
    triggers, starts = np.reshape(struct.unpack("<2000d", tables[0]), (-1, 2)).T
    assert np.diff(triggers) == pytest.approx(0.002)
    assert np.ptp(starts) == pytest.approx(0.5e-9, rel=0.02)
    on_the_edge = segments(ready, "C2")[1][:, 40]
    assert np.corrcoef(on_the_edge, starts)[0, 1] > 0.8


def test_a_download_takes_the_links_time(ready):
    ready.scope.write("CFMT DEF9,BYTE,BIN")
    ready.take(3)
    before = ready.clock.monotonic()
    samples = segments(ready)[1].size
    assert ready.clock.monotonic() - before == pytest.approx(samples / 20e6 + 0.013, abs=0.002)


def test_the_minimum_is_the_pulses_height(ready):
    ready.generator.write(":OUTP1 OFF")
    ready.scope.do('app.Measure.P1.ParamEngine = "Minimum"')
    ready.take(3)
    dark = ready.moments()[0]
    ready.generator.write(":VOLT1:HIGH 4;:OUTP1 ON")
    ready.take(3)
    assert 0.015 < (ready.moments()[0] - dark) * 1e-9 < 0.04
