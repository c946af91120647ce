import pytest

from pmtbench.service.acquisition import scheduler
from pmtbench.service.store.alarm_tables import Alarm
from pmtbench.service.store.tables import Run, Step
from pmtbench.simulator import Fault
from tests.service.acquisition.test_scan import assert_true_gain
from tests.service.rig import simulated_rig

LINK_FAULTS = [
    Fault.LINK_CLOSED,
    Fault.LINK_RESET,
    Fault.SILENCE,
    Fault.LATE_REPLY,
    Fault.SHORT_BLOCK,
    Fault.ERROR_TEXT,
    Fault.POWER_CYCLE,
    Fault.KNOB_TURNED,
]
PASSING_FAULTS = [
    *((fault, instrument) for fault in LINK_FAULTS for instrument in ("scope", "generator")),
    (Fault.HISTOGRAM_CLEARED, "scope"),
    (Fault.WRONG_INTERFACE, "scope"),
    (Fault.SLOT_TAKEN, "scope"),
    (Fault.UNREACHABLE, "generator"),
    (Fault.TRIGGERS_STOPPED, "scope"),
]
CONDITIONS = {Fault.WRONG_INTERFACE, Fault.SLOT_TAKEN, Fault.UNREACHABLE, Fault.TRIGGERS_STOPPED}


def during_led_run(rig, action, step=1):
    """Well into the run: the probe before it takes under a second."""
    lit_since = []

    def is_well_in():
        if not rig.bench.led_on or len(rig.rows(Step)) != step - 1:
            lit_since.clear()
            return False
        lit_since.append(rig.clock.monotonic())
        return lit_since[-1] - lit_since[0] > 8

    rig.clock.when(is_well_in, action)


@pytest.mark.parametrize(("fault", "instrument"), PASSING_FAULTS)
def test_a_passing_fault_costs_one_retake(tmp_path, caplog, fault, instrument):
    plan = {"led_volts": [2.7], "led_events": 100_000}
    duration = 45 if fault in CONDITIONS else None
    with simulated_rig(tmp_path, plan, timeout_s=1.5, retry_wait_s=50) as rig, rig.started():
        during_led_run(rig, lambda: rig.bench.inject(fault, instrument, duration=duration))
        scan = rig.scan()
        # The scope's driver reads a short histogram again in pieces, and needs no retake.
        mended_at_once = (fault, instrument) == (Fault.SHORT_BLOCK, "scope")
        assert mended_at_once or "Step 1, attempt 1:" in caplog.text
        assert (scan.state, scan.message) == ("done", None)
        assert [run.events for run in rig.rows(Run)] == [10_000, 100_000]
        assert not rig.bench.outputs_on
        assert_true_gain(rig)
        assert not rig.alarms()


def test_a_lasting_fault_skips_the_step_alarms_and_goes_on(tmp_path, caplog):
    with simulated_rig(tmp_path) as rig, rig.started():
        rig.bench.inject(Fault.UNREACHABLE, "scope")
        rig.clock.when(lambda: "attempt 3" in caplog.text, rig.bench.heal)
        scan = rig.scan()
        assert scan.state == "done"
        assert scan.message.startswith("1 of 2 steps were skipped. Last cause: scope")
        assert caplog.text.count("Step 1, attempt") == 3
        assert [run.step for run in rig.rows(Run)] == [2, 2]
        assert {alarm.kind for alarm in rig.rows(Alarm)} == {
            "scan_failed",
            "instrument_unreachable",
        }
        assert rig.alarms() == {"scan_failed"}
        assert rig.scan().message is None
        assert not rig.alarms()


@pytest.mark.parametrize(
    ("fault", "cause"), [(Fault.OVERLOAD, "overload on C1"), (Fault.LIGHT_LEAK, "light leak")]
)
def test_a_safety_fault_stops_the_scan(tmp_path, fault, cause):
    with simulated_rig(tmp_path) as rig, rig.started():
        during_led_run(rig, lambda: rig.bench.inject(fault), step=2)
        scan = rig.scan()
        assert scan.state == "failed"
        assert cause in scan.message
        assert not rig.bench.outputs_on
        assert [run.step for run in rig.rows(Run)] == [1, 1]
        assert rig.alarms() == {"safety_stop"}


def test_a_light_leak_is_found_before_the_led_is_lit(tmp_path):
    with simulated_rig(tmp_path) as rig, rig.started():
        rig.bench.inject(Fault.LIGHT_LEAK)
        assert "light leak" in rig.scan().message
        assert not rig.rows(Run)


def test_an_led_that_cannot_be_switched_off_is_tried_until_it_can(tmp_path, monkeypatch):
    monkeypatch.setattr(scheduler, "_SAFETY_RETRY_S", 0)
    with simulated_rig(tmp_path, retry_wait_s=1) as rig, rig.started():
        during_led_run(rig, lambda: rig.bench.inject(Fault.UNREACHABLE, "generator"))
        assert rig.scan().state == "failed"
        assert rig.bench.led_on
        (alarm,) = rig.rows(Alarm, kind="instrument_unreachable")
        assert alarm.severity == "critical"
        assert alarm.message.startswith("The LED may be on")
        rig.scheduler.tick()
        rig.bench.heal()
        rig.scheduler.tick()
        assert not rig.bench.outputs_on
        assert rig.alarms() == {"scan_failed"}


def test_a_fault_in_our_own_code_ends_the_scan_with_outputs_off(tmp_path):
    with simulated_rig(tmp_path) as rig, rig.started():
        during_led_run(rig, lambda: 1 / 0)
        scan = rig.scan()
        assert scan.state == "failed"
        assert "ZeroDivisionError" in scan.message
        assert not rig.bench.outputs_on
