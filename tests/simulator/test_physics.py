import math
from dataclasses import replace
from datetime import timedelta

import numpy as np
import pytest
from scipy import stats

from pmtbench.calib.errors import InputError
from pmtbench.simulator import R1408, R7081, SPARE, Led, SimulatedBench
from pmtbench.simulator.events import Events
from pmtbench.simulator.signals import Signal
from tests.simulator.clients import START

GAIN = 0.093564
DAY = 86_400


def share_by(nanoseconds):
    """Of the reference tube's mean pulse, from the definitions of its flash and its shape."""
    rng = np.random.default_rng(0)
    feet = rng.normal(52, 1.6, 20_000) + rng.uniform(0, 20, 20_000) + rng.exponential(2, 20_000)
    return stats.lognorm(0.45, scale=10 * math.exp(0.45**2)).cdf(nanoseconds - feet).mean()


@pytest.mark.parametrize("mu", [0.6, 3.0, 80.0])
def test_flashes_have_compound_poisson_moments(mu):
    tube = replace(R1408, dark_rate_hz=0, stray_share=0).with_afterpulses(0)
    signal = Signal.of_tube(tube, 0, gain_scale=1).lit(Led(), mu, 0, 20e-9)
    count = 400_000 if mu < 10 else 50_000
    pulses = Events.draw(signal, count, (0, 2e-7), np.random.default_rng(1)).pulses
    charges = np.bincount(pulses.sweeps, pulses.charges, count)
    square = 0.41 * 2 / 23**2 + 0.59 * stats.gamma(6.1, scale=1 / (7.79 * 6.1)).moment(2)
    assert charges.mean() == pytest.approx(mu * GAIN, rel=0.01)
    assert charges.var() == pytest.approx(mu * square, rel=0.015)
    assert np.mean(charges == 0) == pytest.approx(math.exp(-mu), abs=0.003)


def test_the_led_is_dark_below_two_volts_and_covers_the_scan(lab):
    for serial in ("SIM-R1408", "SIM-R7081"):
        assert lab.bench.true_mu(serial, 1.95) == 0
        assert lab.bench.true_mu(serial, 2.4) < 0.57
        assert lab.bench.true_mu(serial, 3.4) > 3.07


def test_three_tubes_give_their_own_spectra(open_lab):
    lab = open_lab(tubes=(R1408, R7081, SPARE)).set_up()
    lab.scope.set_up_histogram(2, "C3")
    lab.scope.set_up_histogram(3, "C4")
    assert lab.take(600) == 250_000
    charges = 1.8 - 0.002 * (np.arange(1000) + 0.5)
    for number, tube in enumerate(lab.bench.tubes, 1):
        mean = np.average(charges, weights=lab.scope.counts(number))
        expected = lab.bench.true_mu(tube.serial) * lab.bench.true_gain(tube.serial)
        assert mean - tube.pedestal == pytest.approx(expected, rel=0.01)


def test_a_dark_run_is_the_pedestal_with_a_few_strays_and_dark_pulses(ready):
    ready.generator.write(":OUTP1 OFF")
    ready.take(600)
    counts, charges = ready.scope.counts(), 1.8 - 0.002 * (np.arange(1000) + 0.5)
    core = abs(charges - 0.022) < 0.035
    mean = np.average(charges[core], weights=counts[core])
    variance = np.average((charges[core] - mean) ** 2, weights=counts[core]) - 0.002**2 / 12
    assert mean == pytest.approx(0.02199, abs=2e-4)
    assert math.sqrt(variance) == pytest.approx(0.00562, rel=0.01)
    dark_pulses = 250_000 * 2000 * 100e-9 * R1408.response.share_above(0.035)
    assert counts[~core].sum() == pytest.approx(24 + dark_pulses, abs=25)


@pytest.mark.parametrize(
    ("instrument", "command", "share"),
    [
        ("generator", "*WAI", 1),
        ("generator", ":OUTP1 OFF", 0),
        ("generator", ":TRAC:CHAN1 OFF", 0),
        ("generator", ":PULS:DEL1 200NS", 0),
        ("generator", ":FUNC1:PULS:WIDT 40NS", 2),
        ("scope", "TRDL 55NS", share_by(85)),
        ("scope", "VBS 'app.Measure.P1.GateStart = 0 : app.Measure.P1.GateStop = 5'", share_by(80)),
        ("scope", "VBS 'app.Acquisition.Horizontal.HorOffsetOrigin = 5'", 0),
        ("scope", "C1:CPL GND", -0.02199 / 0.09674),
    ],
)
def test_the_signal_follows_the_settings(ready, instrument, command, share):
    full = ready.bench.true_mu() * GAIN
    getattr(ready, instrument).write(command)
    assert ready.signal(200) / full == pytest.approx(share, abs=0.025)


def test_a_high_impedance_led_sees_double_until_the_load_is_declared(open_lab):
    lab = open_lab(led_load_ohms=1e6).set_up()
    assert lab.bench.true_mu() == pytest.approx(lab.bench.true_mu(led_voltage=5.4), rel=1e-3)
    lab.generator.write(":OUTP1:LOAD 1MOHM;:VOLT1:HIGH 2.7")
    assert lab.bench.true_mu() == pytest.approx(lab.bench.true_mu(led_voltage=2.7))


def test_pulses_clip_at_the_edge_of_the_screen(ready):
    ready.scope.write("C1:VDIV 2MV;C1:OFST 0")
    assert 0.5 < ready.signal() / (ready.bench.true_mu() * GAIN) < 0.9
    ready.scope.write("C1:OFST 0.15")
    ready.take(10)
    assert ready.moments() == pytest.approx((0.142 * 100, 0), abs=1e-4)


def test_drift_steps_ageing_and_voltage(ready):
    bench, mu = ready.bench, ready.bench.true_mu()
    ready.scope.write("ACAL OFF")
    bench.set_tube(drift_per_day=0.01)
    bench.set_led(drift_per_day=-0.1)
    bench.step_gain("SIM-R1408", 0.05, at=START + timedelta(days=1.5))
    ready.clock.sleep(DAY)
    assert bench.true_gain() == pytest.approx(GAIN * 1.01, rel=1e-4)
    ready.clock.sleep(DAY)
    bench.set_tube(manual_voltage=1530)
    gain = GAIN * 1.01**2 * 1.05 * 1.02**8
    assert bench.true_gain() == pytest.approx(gain, rel=1e-4)
    assert ready.signal(200) == pytest.approx(gain * mu * 0.81, rel=0.02)
    assert bench.true_gain("SIM-R7081") == R7081.gain


def test_night_scatter_holds_for_a_night_and_depends_on_the_seed_alone(open_lab):
    lab, twin = open_lab(), open_lab()
    lab.bench.set_tube(night_scatter=0.003)
    twin.bench.set_tube(night_scatter=0.003)
    gains = []
    for _ in range(300):
        gains.append(lab.bench.true_gain())
        lab.clock.sleep(DAY / 3)
        assert lab.bench.true_gain() == gains[-1]
        lab.clock.sleep(DAY * 2 / 3)
    twin.clock.sleep(299 * DAY)
    assert twin.bench.true_gain() == gains[-1]
    assert np.std(gains) / GAIN == pytest.approx(0.003, rel=0.15)


def test_a_dead_tube_leaves_only_its_pedestal(ready):
    ready.bench.set_tube(dead=True, pedestal_shift=0.01)
    assert ready.signal() == pytest.approx(0.01, abs=5e-4)
    assert ready.bench.true_gain() == 0


def test_the_same_seed_gives_the_same_events(open_lab):
    labs = [open_lab(seed=seed).set_up() for seed in (3, 3, 4)]
    first, same, other = [lab.take(10) and lab.scope.counts().tolist() for lab in labs]
    assert first == same != other


@pytest.mark.parametrize("tubes", [(), (R1408, R1408), (replace(R1408, scope_channel=2),)])
def test_impossible_wiring_is_refused(tubes):
    with pytest.raises(InputError, match="one to three tubes"):
        SimulatedBench(tubes)
