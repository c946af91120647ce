import struct

import numpy as np
import pytest


def test_headers(lab):
    scope = lab.scope
    assert scope.ask("*idn?\r\n").startswith("*IDN LECROY,WP725ZI,SIM")
    assert scope.ask("c1:volt_div 200 mV;C1:VDIV?;EXR?") == "C1:VDIV 200E-3 V;EXR 0"
    assert scope.ask("COMM_HEADER LONG;C1:VDIV?") == "C1:VOLT_DIV 200E-3 V"
    assert scope.ask("CHDR OFF;C1:VDIV?") == "200E-3"
    assert scope.ask("*RST;C1:VDIV?;CFMT?;CORD?") == "C1:VDIV 50E-3 V;CFMT DEF9,WORD,BIN;CORD HI"


@pytest.mark.parametrize(
    ("command", "command_error", "execution_error"),
    [
        ("NONSENSE?", 1, 0),
        ("C9:VDIV 1", 2, 0),
        ("VDIV?", 2, 0),
        ("C1:VDIV big", 3, 0),
        ("C1:VDIV 1 X", 4, 0),
        ("CHDR MAYBE", 5, 0),
        ("F1:DEF EQN,'SQRT(P1)'", 6, 0),
        ("F1:WF? ALL", 0, 22),
        ("CORD HI,LO", 0, 25),
        ("TDIV", 0, 27),
    ],
)
def test_a_faulty_command_shows_only_in_the_registers(lab, command, command_error, execution_error):
    assert lab.scope.ask(f"CHDR OFF;*ESR?;{command};*OPC?") == "128;1"
    events = 32 if command_error else 16
    assert lab.scope.ask("*ESR?;CMR?;EXR?") == f"{events};{command_error};{execution_error}"
    assert lab.scope.ask("*ESR?;CMR?;EXR?") == "0;0;0"
    assert command in lab.scope.ask("CHL? CLR")
    assert lab.scope.ask("CHL?") == '""'


def test_all_status_reads_and_clears(ready):
    ready.take(3)
    assert ready.scope.ask("*ESE 32;OOPS;ALST?") == (
        "STB,000032,ESR,000160,INR,008449,DDR,000000,CMR,000001,EXR,000000,URR,000000"
    )
    assert ready.scope.ask("ALST?").count("000000") == 7


def test_self_calibration_takes_seconds_unless_switched_off(lab):
    def seconds(command):
        before = lab.clock.monotonic()
        lab.scope.ask(f"{command};*OPC?")
        return round(lab.clock.monotonic() - before)

    assert [seconds(f"C1:VDIV {volts}") for volts in (0.1, 0.2, 0.1)] == [3, 3, 3]
    assert seconds("C3:TRA ON") == 3
    assert seconds("AUTO_CALIBRATE OFF;C4:TRA ON") == 0
    assert seconds("*CAL?") == 3


def test_the_legacy_histogram_definition(lab):
    options = (
        "VALUES,1000,BINS,200,HORSCALE,1E+0 S,CENTER,5E-12 S,VERSCALETYPE,LINEAR,AUTOFINDSCALE,OFF"
    )
    assert (
        lab.scope.ask(f"F3:DEF EQN,'HIST(P2)',{options};F3:DEF?")
        == f'F3:DEF EQN,"HIST(P2)",{options}'
    )
    assert lab.scope.get("Math.F3.Operator1") == "Histogram"


@pytest.mark.parametrize(
    ("path", "value", "kept"),
    [
        ("Acquisition.C1.VerScale", "0.03", "0.02"),
        ("Acquisition.C1.VerScale", "0", "0.002"),
        ("Acquisition.C1.Coupling", '"dc50"', "DC50"),
        ("Acquisition.C3.View", "True", "-1"),
        ("Acquisition.Horizontal.HorScale", "19e-9", "2E-08"),
        ("Acquisition.Horizontal.NumSegments", "50000", "10000"),
        ("Measure.P8.GateStart", "3.14159", "3.14"),
        ("Math.F4.Operator1Setup.Bins", "1024", "1000"),
        ("Math.F1.Operator1Setup.Center", "-3.605e-10 - 2e-13", "-3.61E-10"),
        ("Math.F1.Operator1Setup.HorScale", "1e-13", "1E-12"),
        ("Math.F1.Operator1Setup.Values", "3e9", "2000000000"),
    ],
)
def test_settings_snap(lab, path, value, kept):
    assert lab.scope.run(f"app.{path} = {value} : return = APP.{path.lower()}") == kept


def test_a_scope_that_was_not_set_up_has_no_results(lab):
    lab.clock.sleep(10)
    assert lab.scope.get("Measure.P1.Out.Result.Value") == "No Data Available"
    assert lab.scope.get("Math.F1.Out.Result.PopulationInside") == "No Data Available"
    assert "doesn't support" in lab.scope.get("Math.F1.Out.Result.PopulationLeft")


@pytest.mark.parametrize(
    ("quirk", "script", "reply"),
    [
        ({"true_value": 1}, "return = app.Acquisition.C1.View", "1"),
        ({"enum_case": "upper"}, "return = app.Acquisition.TriggerMode", "STOPPED"),
        ({"decimal_comma": True, "digits": 3}, "return = 1 / 3", "0,333"),
        ({"results_carry_units": True}, "return = r.BinWidth", "2E-12 Vs"),
        ({"histogram_divisions": 1}, "return = r.BinWidth", "2E-13"),
        ({"join_takes_typed_arrays": False}, "x = join(r.BinPopulations)", "Type mismatch: 'join'"),
        ({"longest_script_reply": 5}, "return = join(r.BinPopulations)", "0 0 0"),
        ({"spare_bin_populations": 2}, "return = ubound(r.BinPopulations)", "1001"),
        ({"populated_bin_when_empty": 0}, "return = r.LastPopulatedBin", "0"),
        ({"empty_histogram_raises": True}, "return = r.Bins", "No Data Available"),
        ({"off_step_values": "up"}, "s.Bins = 101 : return = s.Bins", "200"),
        ({"off_step_values": "ignored"}, "s.Bins = 101 : return = s.Bins", "1000"),
        ({"frame_bytes": 3}, 'return = "in several frames"', "in several frames"),
    ],
)
def test_script_quirks(open_lab, quirk, script, reply):
    scope = open_lab(**quirk).set_up().scope
    assert scope.run(f"set r = app.Math.F1.Out.Result : {script}") == reply


@pytest.mark.parametrize(("flagged", "code"), [(False, 0), (True, 24)])
def test_a_failed_script_write_sends_nothing(open_lab, flagged, code):
    scope = open_lab(failed_script_sets_error=flagged).scope
    assert scope.ask("VBS 'app.Nothing = 1';EXR?") == f"EXR {code}"


def decode(reply):
    """The x and y values of a `WF? ALL` reply, by the descriptor's documented offsets."""
    start = reply.index(b"#9") + 11
    block = reply[start:-1]
    assert len(block) == int(reply[start - 9 : start])
    order = "<" if block[34] else ">"

    def field(layout, offset):
        return struct.unpack_from(order + layout, block, offset)[0]

    kind = f"{order}i2" if field("h", 32) else "i1"
    raw = np.frombuffer(block[field("i", 36) + field("i", 48) :], kind)
    assert (raw.nbytes, raw.size) == (field("i", 60), field("i", 116))
    x = field("d", 180) + field("f", 176) * np.arange(raw.size)
    valid = slice(field("i", 124), field("i", 128) + 1)
    return x[valid], (field("f", 156) * raw - field("f", 160))[valid]


@pytest.mark.parametrize("order", ["HI", "LO"])
def test_a_histogram_block_matches_the_populations(ready, order):
    ready.take(60)
    reply = ready.scope.ask_bytes(f"CORD {order};F1:WF?")
    x, y = decode(reply)
    assert reply.startswith(b"ALL,#9")
    assert y.tolist() == ready.scope.counts().tolist()
    assert x[[0, 900]] == pytest.approx([-1.8e-9, 0], abs=1e-15)
    assert ready.scope.ask_bytes("CHDR SHORT;F1:WF? DESC").startswith(b"F1:WF DESC,#9000000346WAVE")
    thinned = decode(ready.scope.ask_bytes("WFSU SP,2,NP,50,FP,800;F1:WF?"))
    assert thinned[1].tolist() == y[800:900:2].tolist()
    assert thinned[0] == pytest.approx(x[800:900:2], abs=1e-15)


@pytest.mark.parametrize("rule", ["scaled", "clipped", "wrapped"])
def test_bins_too_tall_for_a_block(open_lab, rule):
    lab = open_lab(tall_bins=rule).set_up()
    lab.generator.write(":OUTP1 OFF")
    lab.take(600)
    counts = lab.scope.counts()
    expected = {"scaled": counts.max(), "clipped": 32_767, "wrapped": counts.max() - 65_536}
    assert counts.max() > 32_767
    assert decode(lab.scope.ask_bytes("F1:WF?"))[1][counts.argmax()] == pytest.approx(
        expected[rule]
    )


@pytest.mark.parametrize("size", ["WORD", "BYTE"])
def test_channel_traces_show_the_pulses(ready, size):
    ready.scope.write(f"SEQ ON,200;CFMT DEF9,{size},BIN")
    ready.generator.write(":VOLT1:HIGH 3.3")
    ready.take(1)
    reply = ready.scope.ask_bytes("C1:WF?")
    x, y = decode(reply)
    segments = y.reshape(200, -1)
    times = x[: segments.shape[1]]
    area = -segments[:, (times > 40e-9) & (times < 140e-9)].sum(axis=1).mean() * 50e-12
    assert times[segments.mean(axis=0).argmin()] == pytest.approx(77e-9, abs=4e-9)
    assert area == pytest.approx(0.308e-9, rel=0.15)
    assert ready.scope.ask_bytes("C1:WF?") == reply
