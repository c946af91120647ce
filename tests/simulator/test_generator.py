import pytest
import pyvisa


def numbers(generator, query):
    return [float(text) for text in generator.ask(query).split(";")]


def errors(generator):
    codes = []
    while code := int(generator.ask(":SYST:ERR?").partition(",")[0]):
        codes.append(code)
    return codes


def test_pyvisa_reads_the_state_after_a_reset(lab):
    resource = lab.bench.resources["generator"]
    with pyvisa.ResourceManager("@py").open_resource(resource, read_termination="\n") as generator:
        generator.timeout = 20_000
        assert generator.query("*IDN?").startswith("Agilent Technologies,81150A,SIM")
        generator.write(":OUTP2 ON;:FUNC1 PULS;*RST;")
        assert generator.query(":OUTP2?;:FUNC1?;:OUTP1:ROUT?;:ARM:SOUR1?") == "0;SIN;HIB;IMM"
        assert generator.query_ascii_values(":FREQ1?;:VOLT1?", separator=";") == [1e6, 1]


@pytest.mark.parametrize(
    ("command", "query", "value"),
    [
        (":SOURce:FREQuency2 1.5 kHz", ":FREQ2?", 1500),
        ("freq 2MHZ", ":PULS:PER1?", 5e-7),
        (":FUNCtion1:PULSe:WIDTh 20.04ns", ":PULS:WIDT1?", 20e-9),
        (":FUNC2:PULS:DCYC 10", ":FUNC2:PULS:WIDT?", 100e-9),
        (":PULS:TRAN1:TRA 5e-9", ":PULS:TRAN1:TRA?", 5e-9),
        (":VOLT1:HIGH 2500.4 mV;LOW 0", ":VOLT1:AMPL?", 2.5),
        (":VOLT1:HIGH MAX", ":VOLT1:HIGH?", 4.5),
        (":OUTP1:IMP:EXT 1 kOhm", ":OUTP1:LOAD?", 1000),
    ],
)
def test_forms_and_units(lab, command, query, value):
    assert numbers(lab.generator, f"{command};{query}") == pytest.approx([value], rel=1e-9, abs=0)
    assert errors(lab.generator) == []


@pytest.mark.parametrize(
    ("command", "code"),
    [
        (":FREQ1 1..2", -102),
        (":FREQ1", -109),
        (":FREQU1 5", -113),
        (":FUNC:PULS2:WIDT 20NS", -113),
        (":OUTP1 ON;FREQ1:HIGH 5", -113),
        (":OUTP3 ON", -114),
        (":FREQ1 5 V", -131),
        (":FUNC1:PULS:WIDT 20NS;:PULS:TRAN1 30NS", -221),
        (":FUNC1:PULS:WIDT 1NS", -222),
        (":OUTP1:POL SIDEWAYS", -224),
    ],
)
def test_errors_are_queued(lab, command, code):
    lab.generator.write(command)
    assert errors(lab.generator) == [code]


def test_the_error_queue_overflows(lab):
    lab.generator.write(";".join([":OOPS"] * 40))
    assert errors(lab.generator) == [-113] * 29 + [-350]


LEVELS = ":VOLT1:LOW?;HIGH?"
WIDTH = ":FUNC1:PULS:WIDT?"
COUPLE = ":VOLT1:HIGH 3;:FREQ1 500;:TRAC:CHAN1 ON"


@pytest.mark.parametrize(
    ("quirk", "command", "query", "values", "codes"),
    [
        ({}, ":VOLT1:LOW 0;HIGH 0", LEVELS, [-0.05, 0], []),
        ({"crossing_levels": "refused"}, ":VOLT1:LOW 0;HIGH 0", LEVELS, [0, 0.5], [-221]),
        ({}, ":VOLT1:LOW 0;HIGH 2;AMPL 3", LEVELS, [-0.5, 2.5], []),
        ({}, ":VOLT1:LOW 0;HIGH 7", LEVELS, [0, 5], [-222]),
        ({"out_of_range_values": "refused"}, ":VOLT1:LOW 0;HIGH 7", LEVELS, [0, 0.5], [-222]),
        ({}, ":OUTP1:ROUT HIV;:VOLT1:LOW 0;HIGH 7", LEVELS, [0, 7], []),
        ({}, ":VOLT1:LIM:HIGH 3;STAT 1;:VOLT1:HIGH 4", LEVELS, [-0.5, 3], [-222]),
        ({"voltage_limits": "short_spelling"}, ":VOLT1:LIM:STAT 1", ":VOLT1:LIM?", [0], [-113]),
        ({}, ":OUTP1:LOAD 1e6", LEVELS, [-1, 1], []),
        ({"load_change_rescales_levels": False}, ":OUTP1:LOAD 1e6", LEVELS, [-0.5, 0.5], []),
        ({}, ":PULS:WIDT1 20NS;:FREQ1 500", WIDTH, [40e-6], []),
        ({}, ":PULS:HOLD1 WIDT;:PULS:WIDT1 20NS;:FREQ1 500", WIDTH, [20e-9], []),
        ({"has_aliases": False}, ":PULS:WIDT1 20NS", WIDTH, [500e-9], [-113]),
        ({}, ":FUNC1 PULS;:OUTP1:ROUT HIV", ":PULS:TRAN1?", [7.5e-9], [-221]),
        ({}, f"{COUPLE};:FREQ2 600", ":FREQ1?;:VOLT2:HIGH?", [600, 0.5], []),
        ({"coupling_copies_levels": True}, COUPLE, ":FREQ2?;:VOLT2:HIGH?", [500, 3], []),
        ({"coupled_levels_follow": True}, f"{COUPLE};:VOLT1:HIGH 2", ":VOLT2:HIGH?", [2], []),
        ({"generator_channels": 1}, ":OUTP2 ON", "*OPT?", [1], [-114]),
    ],
)
def test_ordering_traps(open_lab, quirk, command, query, values, codes):
    generator = open_lab(**quirk).generator
    assert numbers(generator, f"{command};{query}") == pytest.approx(values, rel=1e-9, abs=0)
    assert errors(generator) == codes


def test_the_bench_sees_outputs_and_the_highest_level_asked_for(lab):
    assert not lab.bench.outputs_on
    lab.generator.write(":VOLT2:HIGH 4;:OUTP2 ON;:VOLT1:OFFS 2")
    assert (lab.bench.outputs_on, lab.bench.led_on) == (True, False)
    assert lab.bench.highest_led_voltage == 2.5
    lab.generator.write(":VOLT1:HIGH 9;*RST")
    assert (lab.bench.outputs_on, lab.bench.highest_led_voltage) == (False, 9)
