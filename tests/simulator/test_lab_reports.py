"""What labs that run these instruments have seen them do."""

import pytest

from pmtbench.simulator import FastClock, Fault


def tell(supply, *settings, channel=0):
    for setting in settings:
        assert supply.ask(f"$BD:00,CMD:SET,CH:{channel},PAR:{setting}").endswith("OK")


def read(supply, name):
    return float(supply.ask(f"$BD:00,CMD:MON,CH:0,PAR:{name}").rpartition(":")[2])


@pytest.fixture
def powered(open_lab):
    lab = open_lab(supply_port=0)
    tell(lab.supply, "RUP,VAL:500", "RDW,VAL:100", "VSET,VAL:1500", "ON")
    lab.clock.sleep(10)
    return lab


def test_a_breakdown_cuts_the_output_with_no_trip_until_switched_off(powered):
    supply = powered.supply
    powered.bench.inject(Fault.BREAKDOWN)
    tell(supply, "ON")
    powered.clock.sleep(600)
    assert [read(supply, name) for name in ("STAT", "VMON", "BDALARM")] == [33, 0, 0]
    assert powered.bench.true_gain() == 0
    tell(supply, "OFF", "ON")
    powered.clock.sleep(10)
    assert (read(supply, "STAT"), read(supply, "VMON")) == (1, 1500)


def test_the_on_bit_outlasts_the_ramp_down(powered):
    powered.bench.inject(Fault.SWITCHED_OFF_BY_HAND)
    assert not powered.bench.supply_state().on
    words = []
    for seconds in (14, 2, 3):
        powered.clock.sleep(seconds)
        words.append(read(powered.supply, "STAT"))
    assert words == [5, 1, 0]


def test_under_voltage_means_250_volts_short(powered):
    tell(powered.supply, "MAXV,VAL:1300")
    assert read(powered.supply, "STAT") == 65
    tell(powered.supply, "MAXV,VAL:1200")
    assert read(powered.supply, "STAT") == 97


def test_a_false_status_word_comes_once(powered):
    powered.bench.inject(Fault.FALSE_STATUS, size=819)
    assert [read(powered.supply, name) for name in ("VMON", "STAT", "STAT")] == [1500, 819, 1]


def test_a_stale_reply_shifts_all_later_ones(powered):
    assert read(powered.supply, "RUP") == 500
    powered.bench.inject(Fault.STALE_REPLY, "supply")
    assert [read(powered.supply, name) for name in ("VMON", "STAT", "RDW")] == [500, 1500, 1]


def test_a_chosen_command_is_dropped_once(powered):
    powered.bench.inject(Fault.COMMAND_DROPPED, "supply", on_message="par:off")
    assert read(powered.supply, "STAT") == 1
    powered.supply.write("$BD:00,CMD:SET,CH:0,PAR:OFF")
    assert read(powered.supply, "STAT") == 1
    tell(powered.supply, "OFF")
    assert not powered.bench.supply_state().on


def test_the_first_command_on_usb_can_be_ignored(open_lab):
    lab = open_lab(supply_port=0, supply_ignores_first_command=True)
    lab.supply.write("$BD:00,CMD:SET,CH:0,PAR:ON")
    assert read(lab.supply, "STAT") == 0


def test_the_timeline_says_when_things_went_off(powered):
    powered.generator.write(":OUTP1 ON")
    powered.bench.inject(Fault.SUPPLY_TRIP)
    powered.clock.sleep(2)
    powered.generator.write(":OUTP1 OFF")
    story = powered.bench.happenings()
    assert [each.what for each in story] == ["hv_on", "led_on", "supply_trip", "hv_off", "led_off"]
    assert story[-1].seconds - story[2].seconds == pytest.approx(2)


@pytest.mark.parametrize(("setting", "moved"), [("ON", 0.02), ("OFF", 0)])
def test_auto_calibration_steps_the_baseline(ready, setting, moved):
    ready.generator.write(":OUTP1 OFF")
    ready.scope.write(f"ACAL {setting}")
    ready.clock.sleep(1900)
    assert abs(ready.signal(10)) == pytest.approx(moved, abs=1e-3)
    assert len(ready.bench.happenings("auto_calibration")) == bool(moved)
    assert ready.scope.ask("*CAL?") == "0"
    assert ready.signal(10) == pytest.approx(0, abs=1e-3)


def test_a_change_of_gain_or_offset_calibrates_regardless(ready):
    before = len(ready.bench.happenings("calibration"))
    for command in ("ACAL OFF", "C1:VDIV 0.1", "C1:OFST 0.1", "C1:VDIV 0.05", "C1:VDIV 0.05"):
        ready.scope.write(command)
    assert len(ready.bench.happenings("calibration")) == before + 3


def test_a_baseline_step_comes_after_the_chosen_flash(ready):
    ready.generator.write(":VOLT1:HIGH 1")
    ready.bench.inject(Fault.BASELINE_STEP, after_flashes=9500, size=0.01)
    assert ready.take(22.1) == 10_000
    assert ready.scope.counts()[920:].sum() + int(
        ready.scope.get("Math.F1.Out.Result.PopulationOver")
    ) == pytest.approx(500, abs=3)


def test_totals_lag_behind_clear_sweeps(ready):
    assert ready.take(5) == 2000
    ready.scope.do("app.ClearSweeps")
    assert ready.scope.total() == 2000
    ready.clock.sleep(1)
    assert ready.scope.total() == 0


def test_a_query_waits_for_processing_after_a_stop(ready):
    ready.scope.write("TRMD NORM")
    ready.clock.sleep(2.05)
    before = ready.clock.monotonic()
    ready.scope.ask("STOP;*OPC?")
    assert ready.clock.monotonic() - before == pytest.approx(0.15, abs=0.02)


def test_what_other_peoples_clients_ask(lab):
    assert {"C1", "C4", "F1", "P8"} <= set(lab.scope.get("ExecsNameAll").split(","))
    assert lab.scope.get("Acquisition.Trigger.Type") == "EDGE"
    assert lab.scope.get("Measure.MeasureSet") == "MyMeasure"


def test_a_scope_may_know_only_measure_set(open_lab):
    scope = open_lab(measure_mode_names=("MeasureSet",)).scope
    assert "doesn't support" in scope.get("Measure.MeasureMode")


def test_timing_is_questioned_only_once_an_output_is_on(lab):
    lab.generator.write(":FUNC1 PULS;:FREQ1 10MHZ;:FUNC1:PULS:WIDT 80NS;:PULS:TRAN1 15NS")
    assert lab.generator.ask(":STAT:QUES:COND?") == "0"
    assert lab.generator.ask(":OUTP1 ON;:STAT:QUES:COND?") == "4"
    assert lab.generator.ask(":PULS:TRAN1 12NS;:STAT:QUES:COND?") == "0"


def test_the_short_spelling_may_set_the_high_limit(open_lab):
    generator = open_lab(voltage_limits="short_is_high").generator
    high, state = generator.ask(":VOLT1:LIM 1;:VOLT1:LIM:HIGH?;:VOLT1:LIM:STAT?").split(";")
    assert (float(high), state) == (1, "0")


def test_a_fast_clock_leaps_although_the_supply_is_read_between_polls(open_lab):
    lab = open_lab(supply_port=0, clock=FastClock()).set_up()
    lab.scope.write("CLSW;TRMD NORM")
    for _ in range(8):
        read(lab.supply, "VMON")
        total = lab.scope.total()
    assert total == 250_000
