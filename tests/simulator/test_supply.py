import hvps
import pytest
import serial

from pmtbench.simulator import FastClock, Fault
from tests.simulator.clients import HOST, PATIENCE

GAIN = 0.093564


@pytest.fixture
def lab(open_lab):
    return open_lab(supply_port=0)


@pytest.fixture
def module(lab):
    """The independent hvps client, with a socket in place of its serial port."""
    supply = hvps.Caen(connect=False)
    address = f"socket://{HOST}:{lab.bench.ports['supply']}"
    supply._serial = serial.serial_for_url(address, timeout=PATIENCE)
    yield supply.module(0)
    supply.disconnect()


def flags(channel):
    return {name for name, is_set in channel.stat.items() if is_set}


def test_hvps_can_read_every_parameter(module):
    channel = module.channels[3]
    for part in (module, channel):
        for name, member in vars(type(part)).items():
            if isinstance(member, property):
                assert getattr(part, name) is not None
    assert (module.name, module.number_of_channels, module.control_mode) == ("N1470", 4, "REMOTE")
    assert (channel.vmax, channel.imax, channel.rupmax, channel.vdec) == (8000, 3000, 500, 1)


def test_the_tube_follows_the_ramp(lab, module):
    channel = module.channels[0]
    channel.rup, channel.rdw, channel.vset = 100, 250, 1500
    assert (lab.bench.true_gain(), flags(channel)) == (0, set())
    channel.turn_on()
    lab.clock.sleep(7.5)
    assert channel.vmon == pytest.approx(750, abs=3)
    assert flags(channel) == {"ON", "RUP"}
    assert lab.bench.true_gain() == pytest.approx(GAIN / 2**8, rel=0.05)
    lab.clock.sleep(3600)
    assert (channel.vmon, channel.imon, flags(channel)) == (1500, 150, {"ON"})
    assert lab.set_up().signal(200) == pytest.approx(GAIN * lab.bench.true_mu(), rel=0.02)
    channel.turn_off()
    lab.clock.sleep(3)
    assert (channel.vmon, flags(channel)) == (pytest.approx(750, abs=6), {"ON", "RDW"})
    assert lab.bench.highest_high_voltage() == 1500


def test_the_current_limit_holds_the_voltage_and_then_trips(lab, module):
    channel = module.channels[1]
    channel.iset, channel.trip, channel.vset = 100, 5, 1400
    channel.turn_on()
    for seconds in (21, 1, 1, 1):
        lab.clock.sleep(seconds)
        assert (channel.vmon, flags(channel)) == (1000, {"ON", "OVC", "UNV"})
    lab.clock.sleep(1)
    assert (channel.vmon, flags(channel)) == (0, {"TRIP"})
    assert module.board_alarm_status["CH1"]
    module.clear_alarm_signal()
    assert not flags(channel)
    assert not any(module.board_alarm_status.values())


def test_maxv_caps_the_output(lab, module):
    channel = module.channels[0]
    channel.maxv, channel.vset = 1200, 1500
    channel.turn_on()
    lab.clock.sleep(100)
    assert (channel.vmon, flags(channel)) == (1200, {"ON", "MAXV", "UNV"})


@pytest.mark.parametrize("restarts", [True, False])
def test_an_injected_trip(open_lab, restarts):
    lab = open_lab(supply_port=0, switching_on_clears_trip=restarts)
    lab.supply.ask("$BD:00,CMD:SET,CH:4,PAR:ON")
    lab.bench.inject(Fault.SUPPLY_TRIP, serial="SIM-R7081")
    assert lab.supply.ask("$BD:00,CMD:MON,CH:4,PAR:STAT").endswith(":00001;00128;00001;00001")
    lab.supply.ask("$BD:00,CMD:SET,CH:1,PAR:ON")
    state = lab.bench.supply_state("SIM-R7081")
    assert (state.on, state.tripped) == (restarts, not restarts)


@pytest.mark.parametrize(
    ("command", "reply"),
    [
        ("$BD:00,CMD:MON,CH:0,PAR:ISET", "CMD:OK,VAL:0300.00"),
        ("*IDN?", "CMD:ERR"),
        ("$BD:00,CMD:MON,CH:5,PAR:VMON", "CH:ERR"),
        ("$BD:00,CMD:SET,CH:0,PAR:VMON,VAL:1", "PAR:ERR"),
        ("$BD:00,CMD:SET,CH:0,PAR:VSET,VAL:8001", "VAL:ERR"),
        ("$BD:00,CMD:SET,CH:0,PAR:VSET,VAL:-5", "VAL:ERR"),
        ("$BD:07,CMD:MON,PAR:BDNAME\r\n$BD:00,CMD:MON,PAR:BDNCH", "CMD:OK,VAL:4"),
    ],
)
def test_replies(lab, command, reply):
    assert lab.supply.ask(command) == f"#BD:00,{reply}"


def test_local_mode_allows_only_reading(lab, module):
    lab.bench.inject(Fault.SUPPLY_LOCAL)
    assert module.control_mode == "LOCAL"
    with pytest.raises(ValueError, match="LOC:ERR"):
        module.channels[0].turn_on()
    assert not lab.bench.supply_state().on


def test_a_fast_clock_finishes_a_slow_ramp_in_a_handful_of_polls(open_lab):
    supply = open_lab(supply_port=0, clock=FastClock()).supply
    for setting in ("RUP,VAL:10", "VSET,VAL:1500", "ON"):
        supply.ask(f"$BD:00,CMD:SET,CH:0,PAR:{setting}")
    readings = [supply.ask("$BD:00,CMD:MON,CH:0,PAR:VMON")[-6:] for _ in range(6)]
    assert readings[1] < readings[-1] == "1500.0"
