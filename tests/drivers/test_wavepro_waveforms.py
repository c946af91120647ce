from dataclasses import replace

import numpy as np
import pytest

from pmtbench.drivers.errors import OverloadError, ReplyError, SettingError
from pmtbench.drivers.roles import Capture
from pmtbench.drivers.wavepro.waveforms import WaveProWaveforms
from pmtbench.simulator import Fault
from tests.drivers.rig import CAPTURE, INPUTS, LED_VOLTS, RATE_HZ, TRIGGERING, TUBES, rig_with

SAMPLED = replace(CAPTURE, sample_s=0.5e-9)


def set_up(rig, capture=SAMPLED, triggering=TRIGGERING):
    scope = WaveProWaveforms(rig.links["scope"], triggering)
    rig.generator.configure(RATE_HZ)
    scope.configure(capture)
    rig.generator.flash(LED_VOLTS)
    return scope


def batch(rig, scope, events):
    armed = scope.arm(events)
    rig.clock.sleep(armed / RATE_HZ + 1)
    return scope.fetch()


@pytest.mark.parametrize(
    "quirks",
    [
        {},
        {"default_format": "BYTE", "default_order": "LO", "block_keeps_name": False},
        {"frame_bytes": 50_000, "enum_case": "upper", "measure_mode_names": ()},
    ],
    ids=str,
)
def test_batches_hold_each_tubes_true_charge(quirks):
    with rig_with(**quirks) as rig:
        scope = set_up(rig)
        batches = [batch(rig, scope, 1500) for _ in range(2)]
        for tube in TUBES:
            blocks = [each[tube.scope_channel] for each in batches]
            assert [(len(block), block.sample_ns) for block in blocks] == [(1500, 0.5)] * 2
            assert blocks[1].start_ns == pytest.approx(-20, abs=0.5)
            areas = np.concatenate(
                [each.areas((40, 140)) - 2 * each.areas((-15, 35)) for each in blocks]
            )
            truth = rig.bench.true_mu(tube.serial) * rig.bench.true_gain(tube.serial)
            assert -1e9 * areas.mean() == pytest.approx(truth, rel=0.07)
        assert [each[1].samples.itemsize for each in batches] == [2, 1]
        assert not any("Measure" in line or "Math" in line for line in rig.transcript)
        assert max(map(len, rig.transcript)) < 20_000


def test_a_batch_comes_once_and_only_when_complete(rig):
    scope = set_up(rig)
    assert scope.arm(1000) == 1000
    rig.clock.sleep(1)
    assert scope.fetch() is None
    rig.clock.sleep(2)
    assert len(scope.fetch()[1]) == 1000
    with pytest.raises(SettingError, match="before the batch was complete"):
        scope.fetch()


def test_single_triggers(rig):
    scope = set_up(rig, triggering=replace(TRIGGERING, max_segments=1))
    assert len(batch(rig, scope, 1000)[3]) == 1


def test_a_long_window_comes_in_small_batches_at_its_own_range(rig):
    tube = replace(INPUTS[0], range_volts=(-0.035, 0.005))
    scope = set_up(rig, Capture((tube,), (-1e-6, 199e-6), 5e-9))
    assert 200 < scope.arm(100_000) <= 250
    block = batch(rig, scope, 4)[1]
    assert block.start_ns == pytest.approx(-1000, abs=5)
    assert block.points * block.sample_ns == pytest.approx(200_000, rel=1e-3)
    lowest = block.limits[0] * block.volts_per_step + block.zero_volts
    assert lowest == pytest.approx(-0.035, abs=0.006)


@pytest.mark.parametrize("mode", ["Stopped", "Auto"])
def test_a_trigger_mode_changed_by_hand_never_gives_a_batch(rig, mode):
    scope = set_up(rig)
    batch(rig, scope, 100)
    rig.generator.turn_off()
    scope.arm(100)
    command = f"VBS 'app.Acquisition.TriggerMode = \"{mode}\"'"
    rig.bench.inject(Fault.KNOB_TURNED, "scope", command=command)
    with pytest.raises(SettingError, match=f"became {mode}"):
        scope.fetch()


@pytest.mark.parametrize(
    ("fault", "error"), [(Fault.OVERLOAD, OverloadError), (Fault.SHORT_BLOCK, ReplyError)]
)
def test_a_fault_during_a_batch(rig, fault, error):
    scope = set_up(rig)
    scope.arm(100)
    rig.bench.inject(fault, "scope", lasting=True)
    rig.clock.sleep(1)
    with pytest.raises(error):
        scope.fetch()
