import pytest

from pmtbench.simulator import FastClock

SETUP = "app.Math.F1.Operator1Setup"
HORIZONTAL = "app.Acquisition.Horizontal"


def test_sequence_counts_rise_in_batches_with_dead_time(ready):
    ready.scope.write("TRMD NORM")
    totals = []
    for seconds in (1.9, 0.2, 2.0, 0.2, 22):
        ready.clock.sleep(seconds)
        totals.append(ready.scope.total())
    assert totals == [0, 1000, 1000, 2000, 12_000]


@pytest.mark.parametrize(("display", "rate"), [("ON", 100), ("OFF", 200)])
def test_single_sweeps_are_slow(ready, display, rate):
    ready.scope.write(f"SEQ OFF;DISP {display}")
    assert ready.take(10) == pytest.approx(10 * rate, abs=3)


@pytest.mark.parametrize(
    ("instrument", "command"),
    [
        ("generator", ":OUTP2 OFF"),
        ("generator", ":ARM:SOUR1 MAN"),
        ("scope", "C2:TRLV 1.2"),
        ("scope", "TRSE EDGE,SR,C4"),
        ("scope", "VBS 'app.Measure.P1.View = false'"),
        ("scope", "VBS 'app.Measure.P1.Operator.Cyclic = true'"),
        ("scope", "VBS 'app.Math.F1.Source1 = \"P2\"'"),
    ],
)
def test_wrong_settings_give_no_entries(ready, instrument, command):
    getattr(ready, instrument).write(command)
    assert ready.take(60) == 0


def test_auto_invents_triggers_that_miss_the_light(ready):
    ready.generator.write(":OUTP2 OFF")
    ready.scope.write("SEQ OFF;TRMD AUTO")
    ready.clock.sleep(60)
    assert ready.scope.total() > 500
    assert ready.moments()[0] == pytest.approx(0.022, abs=0.003)


def test_single_acquire_and_manual_triggers(ready):
    scope = ready.scope
    scope.write("TRMD SINGLE")
    assert scope.get("WaitUntilIdle(0.5)") == "0"
    assert scope.get("WaitUntilIdle(5)") == "1"
    assert (scope.ask("TRMD?"), scope.total()) == ("STOP", 1000)
    assert (scope.get("Acquisition.Acquire(5, false)"), scope.total()) == ("1", 2000)
    assert ready.generator.ask(":ARM:SOUR2 MAN;*OPC?") == "1"
    before = ready.clock.monotonic()
    assert scope.get("Acquisition.Acquire(5, false)") == "0"
    assert ready.clock.monotonic() - before == pytest.approx(5, abs=0.01)
    assert scope.ask("SEQ OFF;TRMD NORM;*OPC?") == "1"
    assert ready.generator.ask(":TRIG;*OPC?") == "1"
    assert scope.total() == 2001


def test_a_sequence_timeout_delivers_a_partial_batch(ready):
    ready.scope.do(f"{HORIZONTAL}.SequenceTimeoutEnable = true : {HORIZONTAL}.SequenceTimeout = 1")
    ready.scope.write("TRMD NORM")
    ready.clock.sleep(1)
    ready.generator.write(":OUTP2 OFF")
    ready.clock.sleep(2)
    assert ready.scope.total() == pytest.approx(500, abs=5)


def test_a_batch_under_way_keeps_events_from_before_a_change(ready):
    ready.scope.write("TRMD NORM")
    ready.clock.sleep(1)
    ready.generator.write(":OUTP1 OFF")
    ready.scope.write("CLSW")
    ready.clock.sleep(1.1)
    assert ready.moments()[0] - 0.022 == pytest.approx(0.0967 / 2, rel=0.25)


def test_changing_the_axis_keeps_only_the_buffer(ready):
    assert ready.take(600) == 250_000
    ready.scope.do(f"{SETUP}.Bins = 1000", "app.Acquisition.ClearSweeps")
    assert ready.scope.total() == 250_000
    ready.scope.do(f"{SETUP}.Bins = 500")
    assert ready.scope.total() == 20_000
    ready.scope.do(f"{SETUP}.ClearSweeps")
    assert ready.scope.total() == 0


def test_auto_find_scale_loses_counts(ready):
    assert ready.take(100) == 45_000
    ready.scope.do(f"{SETUP}.AutoFindScale = true")
    ready.generator.write(":VOLT1:HIGH 4.5")
    ready.scope.write("TRMD NORM")
    ready.clock.sleep(2.1)
    assert ready.scope.total() == ready.scope.counts().sum() == 20_000


def test_few_values_make_a_moving_window(ready):
    ready.scope.do(f"{SETUP}.Values = 5000")
    assert ready.take(60) == 5000
    ready.generator.write(":OUTP1 OFF")
    ready.scope.write("TRMD NORM")
    ready.clock.sleep(60)
    assert float(ready.scope.get("Math.F1.Out.Result.Mean")) == pytest.approx(-22e-12, rel=0.03)


@pytest.mark.parametrize("counted", [True, False])
def test_whether_outliers_count_toward_values(open_lab, counted):
    lab = open_lab(outliers_count_toward_values=counted).set_up()
    lab.scope.do(f"{SETUP}.Values = 30000 : {SETUP}.Center = 0 : {SETUP}.HorScale = 2e-11")
    total, inside = lab.take(600), lab.scope.counts().sum()
    assert inside < total
    assert (total if counted else inside) == 30_000


@pytest.mark.parametrize(
    ("quirk", "total", "sweeps"),
    [
        ({}, 25_000, 25_000),
        ({"histogram_stops_when_full": False}, 30_000, 30_000),
        ({"most_histogram_values": 5000}, 5000, 30_000),
        ({"area_per_segment": False, "sweeps_count_segments": False}, 30, 30),
    ],
)
def test_histogram_quirks(open_lab, quirk, total, sweeps):
    lab = open_lab(**quirk).set_up()
    lab.scope.do(f"{SETUP}.Values = 25000")
    assert lab.take(66) == total
    assert int(lab.scope.get("Math.F1.Out.Result.Sweeps")) == sweeps


def test_a_week_passes_in_one_sleep_without_drawing_every_event(ready):
    ready.scope.do(f"{SETUP}.Values = 2000000000")
    ready.scope.write("ACAL OFF")
    assert ready.take(7 * 86_400) == pytest.approx(7 * 86_400 / 2.2 * 1000, abs=1000)


def test_a_fast_clock_fills_a_run_in_a_handful_of_polls(open_lab):
    lab = open_lab(clock=FastClock()).set_up()
    lab.scope.write("CLSW;TRMD NORM")
    totals = [lab.scope.total() for _ in range(8)]
    assert totals[1] >= 10_000
    assert totals[-1] == 250_000
    assert len(set(totals)) > 3
    before = lab.clock.monotonic()
    lab.scope.total()
    assert lab.clock.monotonic() - before < 25  # A full histogram gives no reason to leap.
