import pytest

from pmtbench.calib.gain_curve import fit_gain_curve
from pmtbench.calib.units import electrons_per
from pmtbench.service.store.tables import Gain, Run
from pmtbench.simulator import R1408, R7081, Fault
from tests.service.acquisition.test_faults import during_led_run
from tests.service.rig import SHORT_PLAN, simulated_rig

FAST = {"generator": {"rate_hz": 20_000}}


def supplied_rig(folder, plan=SHORT_PLAN, after_scan="off", **options):
    return simulated_rig(folder, plan, caen={"after_scan": after_scan}, **options)


def resting_volts(rig, serial=None):
    rig.clock.sleep(60)
    return rig.bench.supply_state(serial).voltage


def true_electrons(rig, volts, serial=None):
    return rig.bench.true_gain(serial, volts) * electrons_per("nVs")


@pytest.mark.long
def test_a_five_voltage_scan_recovers_the_gain_curve(tmp_path):
    plan = {"hv": [1400, 1450, 1500, 1550, 1600], "mu": [1.0]}
    with supplied_rig(tmp_path, plan, **FAST) as rig, rig.started():
        scan = rig.scan()
        assert (scan.state, scan.kind) == ("done", "voltage")
        gains = rig.gains()
        assert [(gain.hv, gain.status) for gain in gains] == [(hv, "ok") for hv in plan["hv"]]
        curve = fit_gain_curve(
            plan["hv"],
            [gain.gain_electrons for gain in gains],
            [gain.gain_error * electrons_per("nVs") for gain in gains],
        )
        true_volts = 1500 * (1e7 / true_electrons(rig, 1500)) ** (1 / R1408.exponent)
        assert curve.exponent == pytest.approx(R1408.exponent, rel=0.02)
        assert curve.voltage_for(1e7).volts == pytest.approx(true_volts, abs=2)
        assert not any(gain.monitored for gain in rig.rows(Gain))
        assert rig.rows(Run)[0].settings["supply"]["volts"] == pytest.approx(1400, abs=2)
        assert resting_volts(rig) == 0


@pytest.mark.long
def test_tuning_lands_each_tube_on_the_target_gain(tmp_path):
    plan = {"target_gain": 1e7, "mu": [0.8, 1.4]}
    with supplied_rig(tmp_path, plan, tubes=(R1408, R7081), **FAST) as rig, rig.started():
        assert rig.scan().state == "done"
        for serial in (R1408.serial, R7081.serial):
            volts = rig.tuned_volts(serial)
            assert true_electrons(rig, volts, serial) == pytest.approx(1e7, rel=0.01)
            assert volts in {gain.hv for gain in rig.gains(serial)}
        assert not rig.alarms()


@pytest.mark.long
def test_tuning_never_passes_the_ceiling(tmp_path):
    plan = {"target_gain": 1e9, "mu": [1.0], "led_events": 100_000}
    with supplied_rig(tmp_path, plan, **FAST) as rig, rig.started():
        assert "above max_hv (1700 V)" in rig.scan().message
        assert rig.bench.highest_high_voltage() <= 1700
        assert rig.alarms() == {"tuning_failed"}


@pytest.mark.parametrize(("after_scan", "volts"), [("off", 0), ("nominal", 1500)])
@pytest.mark.parametrize("ending", ["done", "aborted", "failed", "paused"])
@pytest.mark.long
def test_the_supply_is_left_as_configured(tmp_path, after_scan, volts, ending):
    plan = {"hv": [1600], "led_volts": [2.7], "led_events": 20_000}
    with supplied_rig(tmp_path, plan, after_scan) as rig, rig.started():
        actions = {
            "done": lambda: None,
            "aborted": lambda: rig.request("abort"),
            "failed": lambda: rig.bench.inject(Fault.OVERLOAD),
            "paused": rig.stop.set,
        }
        rig.clock.when(lambda: rig.bench.led_on, actions[ending])
        assert rig.scan().state == ending
        assert resting_volts(rig) == pytest.approx(0 if ending == "failed" else volts, abs=1)


def test_a_trip_switches_every_tube_off_and_is_never_reset(tmp_path):
    with supplied_rig(tmp_path, SHORT_PLAN, "nominal", tubes=(R1408, R7081)) as rig:
        during_led_run(rig, lambda: rig.bench.inject(Fault.SUPPLY_TRIP))
        for _restart in range(2):
            with rig.started():
                scan = rig.scan()
                assert scan.state == "failed"
                assert "channel 0 tripped" in scan.message
                assert rig.alarms() == {"safety_stop"}
                assert not rig.rows(Run)
                assert not rig.bench.outputs_on
                assert rig.bench.supply_state().tripped
                assert resting_volts(rig) == resting_volts(rig, R7081.serial) == 0
                rig.acknowledge_all()


def test_after_a_stop_scans_wait_for_the_acknowledgement(tmp_path):
    with supplied_rig(tmp_path) as rig, rig.started():
        rig.bench.inject(Fault.LIGHT_LEAK)
        rig.scan()
        rig.bench.heal()
        assert "until alarm 1 is acknowledged" in rig.scan().message
        rig.clock.sleep(9 * 3600)
        missed = rig.carry_on()
        assert (missed.state, "stopped for safety" in missed.message) == ("missed", True)
        assert rig.scan().state == "queued"
        assert len(rig.bench.happenings("hv_on")) == 1
        rig.acknowledge_all()
        assert rig.carry_on().state == "done"
        assert not rig.alarms()


def test_a_breakdown_is_not_tried_again(tmp_path):
    with supplied_rig(tmp_path) as rig, rig.started():
        during_led_run(rig, lambda: rig.bench.inject(Fault.BREAKDOWN, lasting=True))
        assert rig.scan().message.startswith("Stopped for safety")
        assert [each.what for each in rig.bench.happenings("hv_on", "hv_off")] == [
            "hv_on",
            "hv_off",
        ]


def test_a_scan_begun_during_the_ramp_down_of_the_last_one_runs(tmp_path, caplog):
    with supplied_rig(tmp_path, {"led_volts": [2.7], "led_events": 5000}) as rig, rig.started():
        rig.scan()
        assert rig.bench.supply_state().ramping
        assert (rig.scan().state, "attempt" in caplog.text) == ("done", False)


def test_a_retake_after_the_scopes_fault_keeps_the_tube_warm(tmp_path, caplog):
    with supplied_rig(tmp_path) as rig, rig.started():
        during_led_run(rig, lambda: rig.bench.inject(Fault.HISTOGRAM_CLEARED))
        assert rig.scan().state == "done"
        assert "attempt 1" in caplog.text
        assert len(rig.bench.happenings("hv_on")) == 1


def test_a_channel_switched_off_by_hand_stays_off(tmp_path):
    with supplied_rig(tmp_path, SHORT_PLAN, "nominal") as rig, rig.started():
        off = "$BD:00,CMD:SET,CH:0,PAR:OFF"
        during_led_run(rig, lambda: rig.bench.inject(Fault.KNOB_TURNED, "supply", command=off))
        assert "went off during the scan" in rig.scan().message
        assert resting_volts(rig) == 0


@pytest.mark.long
def test_a_turned_knob_costs_one_retake(tmp_path, caplog):
    with supplied_rig(tmp_path) as rig, rig.started():
        during_led_run(rig, lambda: rig.bench.inject(Fault.KNOB_TURNED, "supply"))
        assert rig.scan().state == "done"
        assert "Step 1, attempt 1: supply" in caplog.text
        (gain,) = rig.gains()
        assert gain.gain == pytest.approx(R1408.gain, abs=4 * gain.gain_error)
