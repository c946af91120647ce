from itertools import pairwise

import pytest

from pmtbench.service.store.alarm_tables import Alarm
from pmtbench.service.store.tables import Run, Step
from pmtbench.simulator import Fault, Quirks
from tests.processes import eventually
from tests.service.acquisition.test_scan import assert_true_gain
from tests.service.rig import SHORT_PLAN, START, simulated_rig

READOUTS = ["histograms", "waveforms"]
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
OF_THE_SCOPE = [*LINK_FAULTS, Fault.WRONG_INTERFACE, Fault.SLOT_TAKEN, Fault.TRIGGERS_STOPPED]
PASSING_FAULTS = [
    *((fault, "scope", readout) for fault in OF_THE_SCOPE for readout in READOUTS),
    *((fault, "generator", "histograms") for fault in (*LINK_FAULTS, Fault.UNREACHABLE)),
    (Fault.HISTOGRAM_CLEARED, "scope", "histograms"),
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
        return lit_since[-1] - lit_since[0] > 5

    rig.clock.when(is_well_in, action)


@pytest.mark.long
@pytest.mark.parametrize(("fault", "instrument", "readout"), PASSING_FAULTS)
def test_a_passing_fault_costs_one_retake(tmp_path, caplog, fault, instrument, readout):
    plan = {"led_volts": [2.7], "led_events": 100_000}
    duration = 45 if fault in CONDITIONS else None
    bench = {"timeout_s": 3, "retry_wait_s": 50, "scope": {"readout": readout}}
    with simulated_rig(tmp_path, plan, **bench) as rig, rig.started():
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


@pytest.mark.parametrize("instrument", ["scope", "generator", "supply"])
@pytest.mark.long
def test_a_scan_waits_for_an_absent_instrument_with_the_tube_off(tmp_path, instrument):
    def come_back():
        meanwhile.extend([rig.alarms(), rig.bench.supply_state().on, rig.bench.led_on])
        rig.bench.heal()

    def leave():
        rig.bench.inject(Fault.UNREACHABLE, instrument)
        back_at.append(rig.clock.later(21 * 60))

    meanwhile, back_at = [], []
    with simulated_rig(tmp_path, caen={}) as rig, rig.started():
        during_led_run(rig, leave, step=2)
        rig.clock.when(lambda: rig.clock.now() > back_at[0], come_back)
        scan = rig.scan()
        assert (scan.state, scan.message) == ("done", None)
        left_on = [instrument == "supply", instrument == "generator"]
        assert meanwhile == [{"instrument_unreachable"}, *left_on]
        assert [run.step for run in rig.rows(Run)] == [1, 1, 2, 2]
        assert not rig.alarms()


def test_an_instrument_that_stays_away_is_named_when_the_window_closes(tmp_path):
    with simulated_rig(tmp_path, SHORT_PLAN | {"window_hours": 0.1}) as rig, rig.started():
        rig.bench.inject(Fault.UNREACHABLE, "scope")
        scan = rig.scan()
        assert scan.state == "failed"
        assert scan.message.startswith("Its window of 0.1 h closed in step 1. scope: ")
        assert not rig.rows(Step)
        assert rig.alarms() == {"scan_failed", "instrument_unreachable"}


@pytest.mark.long
def test_skipped_steps_are_retaken_while_there_is_time(tmp_path, caplog):
    with simulated_rig(tmp_path, step_attempts=1) as rig, rig.started():
        rig.bench.inject(Fault.TRIGGERS_STOPPED, duration=21 * 60)
        scan = rig.scan()
        assert caplog.text.count("Step 1 is skipped") > 2
        assert (scan.state, scan.message) == ("done", None)
        assert [step.skipped_because for step in rig.rows(Step)] == [None, None]
        assert_true_gain(rig)
        assert not rig.alarms()


@pytest.mark.long
def test_a_step_that_is_still_skipped_when_the_window_closes_is_told(tmp_path):
    plan = SHORT_PLAN | {"window_hours": 0.1}
    with simulated_rig(tmp_path, plan, step_attempts=1) as rig, rig.started():
        during_led_run(rig, lambda: rig.bench.inject(Fault.TRIGGERS_STOPPED), step=2)
        scan = rig.scan()
        assert scan.state == "done"
        assert scan.message.startswith("1 of 2 steps were skipped. Last cause: scope: no triggers")
        assert rig.alarms() == {"scan_failed"}
        rig.bench.heal()
        assert rig.scan().message is None
        assert not rig.alarms()


@pytest.mark.parametrize("volts", [0.2e-3, -0.2e-3, 5e-3])
def test_a_baseline_step_late_in_the_led_run_costs_a_retake(tmp_path, caplog, volts):
    plan = {"led_volts": [2.7], "led_events": 100_000}
    with simulated_rig(tmp_path, plan) as rig, rig.started():
        rig.bench.inject(Fault.BASELINE_STEP, after_flashes=2000 + 95_000, size=volts)
        assert rig.scan().message is None
        assert "the pedestal of SIM-R1408 moved" in caplog.text
        assert_true_gain(rig)


def test_the_scope_calibrates_between_steps_only_and_may_move_its_baseline(tmp_path, caplog):
    quirks = Quirks(auto_calibration_interval=20, calibration_residue=0.2e-3)
    plan = {"mu": [0.8, 1.2, 1.6], "led_events": 50_000}
    with simulated_rig(tmp_path, plan, simulator={"quirks": quirks}) as rig, rig.started():
        assert rig.scan().message is None
        assert "attempt" not in caplog.text
        events = rig.bench.happenings("calibration", "auto_calibration")
        assert not any(event.led_on for event in events)
        starts = [(run.taken_at - START).total_seconds() for run in rig.rows(Run, kind="pedestal")]
        for earlier, later in pairwise(starts):
            assert sum(earlier < event.seconds < later for event in events) == 1
        assert_true_gain(rig)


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


@pytest.mark.parametrize("readout", READOUTS)
@pytest.mark.parametrize("photoelectrons", [0.1, 2, 30])
def test_a_leak_is_found_straight_after_the_ramp(tmp_path, photoelectrons, readout):
    plan, caen = SHORT_PLAN | {"warm_up_s": 1800}, {"after_scan": "nominal", "settle_s": 60}
    with simulated_rig(tmp_path, plan, caen=caen, scope={"readout": readout}) as rig, rig.started():
        rig.bench.inject(Fault.LIGHT_LEAK, size=photoelectrons)
        assert "light leak" in rig.scan().message
        on, off = rig.bench.happenings("hv_on", "hv_off", "led_on")
        assert off.seconds - on.seconds < 1500 / 50 + 5


@pytest.mark.long
@pytest.mark.parametrize("readout", READOUTS)
@pytest.mark.parametrize("photoelectrons", [0.5, 10])
def test_a_leak_does_not_wait_for_the_end_of_a_long_run(tmp_path, photoelectrons, readout):
    plan = {"led_volts": [2.7], "pedestal_events": 1000, "led_events": 1_000_000}
    with simulated_rig(tmp_path, plan, caen={}, scope={"readout": readout}) as rig, rig.started():
        rig.bench.inject(Fault.LIGHT_LEAK, after_flashes=20_000, size=photoelectrons)
        assert "light leak" in rig.scan().message
        leak, off = rig.bench.happenings(Fault.LIGHT_LEAK, "hv_off")
        assert off.seconds - leak.seconds < 15


def test_a_baseline_step_in_the_pedestal_run_is_no_leak(tmp_path, caplog):
    def is_late_in_the_pedestal_run():
        switches = rig.bench.happenings("led_off")
        return switches and rig.clock.monotonic() > switches[0].seconds + 7

    plan = {"led_volts": [2.7], "pedestal_events": 50_000, "led_events": 5000}
    with simulated_rig(tmp_path, plan) as rig, rig.started():
        rig.clock.when(
            is_late_in_the_pedestal_run, lambda: rig.bench.inject(Fault.BASELINE_STEP, size=-4e-4)
        )
        assert rig.scan().message is None
        assert "attempt 1: scope: the pedestal of SIM-R1408 moved" in caplog.text


@pytest.mark.parametrize("caen", [None, {}])
def test_a_leak_that_opens_in_the_warm_up_is_found_within_seconds(tmp_path, caen):
    with simulated_rig(tmp_path, SHORT_PLAN | {"warm_up_s": 900}, caen=caen) as rig, rig.started():
        rig.bench.inject(Fault.LIGHT_LEAK, at=rig.clock.later(100))
        assert "light leak" in rig.scan().message
        assert rig.clock.monotonic() < 115
        assert not rig.bench.happenings("led_on")


@pytest.mark.long
def test_an_led_that_cannot_be_switched_off_is_tried_until_it_can(tmp_path):
    with simulated_rig(tmp_path, SHORT_PLAN | {"window_hours": 0.05}) as rig, rig.started():
        during_led_run(rig, lambda: rig.bench.inject(Fault.UNREACHABLE, "generator"))
        assert rig.scan().state == "failed"
        assert rig.bench.led_on
        (alarm,) = rig.rows(Alarm, kind="instrument_unreachable", severity="critical")
        assert alarm.message.startswith("The LED may be on")
        eventually(lambda: "could not be switched off" in rig.troubles())
        rig.bench.heal()
        eventually(lambda: rig.rows(Alarm, id=alarm.id)[0].recovered_at)
        assert not rig.bench.outputs_on
        eventually(lambda: not rig.troubles())


def test_a_fault_in_our_own_code_ends_the_scan_with_outputs_off(tmp_path):
    with simulated_rig(tmp_path) as rig, rig.started():
        during_led_run(rig, lambda: 1 / 0)
        scan = rig.scan()
        assert scan.state == "failed"
        assert "ZeroDivisionError" in scan.message
        assert not rig.bench.outputs_on
