import math
import re
from contextlib import closing

import pytest
from hvps.commands.caen.channel import _get_mon_channel_command, _get_set_channel_command
from hvps.commands.caen.module import _get_mon_module_command

from pmtbench.drivers.caen import CaenSupply
from pmtbench.drivers.errors import ReplyError, SafetyError, SettingError, TripError
from pmtbench.drivers.link import Link
from pmtbench.drivers.supply import ChannelLimits, ManualSupply, SupplyReading
from tests.drivers.servers import lines, serving

BOARD = 3
LIMITS = {0: ChannelLimits(1600, 400, 50), 1: ChannelLimits(1450.07, 300, 50)}
ON, RAMPING_UP, TRIPPED, DISABLED, KILLED, INTERLOCKED = 1, 2, 128, 1024, 2048, 4096


class Registers:
    """A supply reduced to its registers, in which both ON and OFF clear a trip."""

    def __init__(self):
        self.values = {("BDNAME", None): "N1470", ("BDCTR", None): "REMOTE"}
        self.heard = []
        self.replies = {}

    def answer(self, command):
        self.heard.append(command)
        fields = dict(re.findall(r"(\w+):([^,]*)", command))
        name, channel = fields["PAR"], int(fields["CH"]) if "CH" in fields else None
        if (fields["CMD"], name) in self.replies:
            return self.replies[fields["CMD"], name]
        if fields["CMD"] == "MON":
            return f"#BD:03,CMD:OK,VAL:{self.values.get((name, channel), '00000')}\r"
        if name in ("ON", "OFF"):
            self.values["STAT", channel] = ON if name == "ON" else 0
        else:
            self.values[name, channel] = fields["VAL"]
        return "#BD:03,CMD:OK\r"

    @property
    def told(self):
        return [command.partition("SET,")[2] for command in self.heard if "CMD:SET" in command]


@pytest.fixture
def registers():
    return Registers()


@pytest.fixture
def supply(registers):
    with serving(lines(registers.answer)) as port:
        link = Link("supply", f"TCPIP::127.0.0.1::{port}::SOCKET")
        with closing(CaenSupply(link, LIMITS, BOARD)) as supply:
            yield supply


def test_protections_are_set_before_the_voltage_and_that_before_switching_on(supply, registers):
    supply.set_voltage(0, 1500.04)
    assert registers.told == [
        "CH:0,PAR:ISET,VAL:400",
        "CH:0,PAR:TRIP,VAL:1",
        "CH:0,PAR:RUP,VAL:50",
        "CH:0,PAR:RDW,VAL:50",
        "CH:0,PAR:MAXV,VAL:1600",
        "CH:0,PAR:VSET,VAL:1500",
        "CH:0,PAR:ON",
    ]


def test_commands_are_those_of_the_hvps_package(supply, registers):
    assert supply.identify().startswith("CAEN,N1470,")
    supply.set_voltage(1, 1400.5)
    supply.read(1)
    supply.turn_off(1)
    assert len(registers.heard) > 20
    for command in registers.heard:
        fields = dict(re.findall(r"(\w+):([^,]*)", command))
        if "CH" not in fields:
            theirs = _get_mon_module_command(BOARD, fields["PAR"])
        elif fields["CMD"] == "MON":
            theirs = _get_mon_channel_command(BOARD, 1, fields["PAR"])
        else:
            theirs = _get_set_channel_command(BOARD, 1, fields["PAR"], fields.get("VAL"))
        assert command.encode() + b"\r\n" == theirs


def test_reading_gives_magnitudes(supply, registers):
    registers.values |= {("VMON", 0): "-0750.5", ("IMON", 0): "0120.25"}
    registers.values["STAT", 0] = ON | RAMPING_UP
    assert supply.read(0) == SupplyReading(750.5, 120.25, on=True, ramping=True)


@pytest.mark.parametrize(
    ("channel", "volts"), [(0, 1600.01), (1, 1500), (0, -1), (0, math.nan), (0, math.inf), (2, 1)]
)
def test_ceiling_is_enforced_before_anything_is_sent(supply, registers, channel, volts):
    with pytest.raises(SafetyError, match=f"channel {channel}"):
        supply.set_voltage(channel, volts)
    assert registers.heard == []


def test_rounding_stays_under_the_ceiling(supply, registers):
    supply.set_voltage(1, 1450.07)
    assert registers.values["VSET", 1] == "1450"


def test_never_switches_on_while_the_stored_set_point_is_too_high(supply, registers):
    registers.replies["MON", "VSET"] = "#BD:03,CMD:OK,VAL:2500.0"
    with pytest.raises(SafetyError, match="2500 V is its stored set-point"):
        supply.set_voltage(0, 1500)
    assert "CH:0,PAR:ON" not in registers.told


@pytest.mark.parametrize(("volts", "error"), [(1510, SettingError), (1700, SafetyError)])
def test_a_turned_knob_is_noticed(supply, registers, volts, error):
    supply.set_voltage(0, 1500)
    registers.values["VSET", 0] = volts
    with pytest.raises(error, match=str(volts)):
        supply.read(0)


@pytest.mark.parametrize("status", [TRIPPED, KILLED, INTERLOCKED])
def test_a_trip_is_never_reset_and_other_channels_still_go_off(supply, registers, status):
    supply.set_voltage(0, 1500)
    supply.set_voltage(1, 1400)
    registers.values["STAT", 0] = status
    registers.heard.clear()
    for action in (lambda: supply.set_voltage(0, 1000), lambda: supply.read(0)):
        with pytest.raises(TripError) as trip:
            action()
        assert trip.value.channel == 0
    supply.turn_off(0)
    supply.turn_off(1)
    assert registers.told == ["CH:1,PAR:OFF"]


def test_a_trip_is_remembered_when_its_bit_vanishes(supply, registers):
    registers.values["STAT", 0] = TRIPPED
    supply.turn_off(0)
    registers.values["STAT", 0] = 0
    with pytest.raises(TripError):
        supply.set_voltage(0, 1500)


def test_an_uncleared_alarm_keeps_only_its_channel_off(supply, registers):
    registers.values["BDALARM", None] = 0b10
    supply.set_voltage(0, 1500)
    with pytest.raises(TripError, match="alarm"):
        supply.set_voltage(1, 1400)
    assert "CH:1,PAR:ON" not in registers.told


@pytest.mark.parametrize(
    ("request_", "reply", "error", "words"),
    [
        (("SET", "ISET"), "#BD:03,LOC:ERR", SettingError, "REMOTE"),
        (("SET", "VSET"), "#BD:03,VAL:ERR", SettingError, "refused the value.*VSET"),
        (("MON", "STAT"), "#BD:03,CH:ERR", SettingError, "no such channel"),
        (("MON", "STAT"), f"#BD:03,CMD:OK,VAL:{DISABLED}", SettingError, "disabled"),
        (("SET", "ISET"), "#BD:03,CMD:OK", SettingError, "current limit .* is 0 instead of 400"),
        (("SET", "ON"), "#BD:03,CMD:OK", SettingError, "did not switch on"),
        (("MON", "STAT"), "#BD:04,CMD:OK,VAL:0", ReplyError, "board 3"),
        (("MON", "STAT"), "#BD:03,CMD:OK", ReplyError, "a number"),
    ],
)
def test_refusals_and_bad_replies(supply, registers, request_, reply, error, words):
    registers.replies[request_] = reply
    with pytest.raises(error, match=words):
        supply.set_voltage(0, 1500)


def test_switching_off_is_read_back(supply, registers):
    supply.set_voltage(0, 1500)
    registers.replies["SET", "OFF"] = "#BD:03,CMD:OK"
    with pytest.raises(SettingError, match="did not switch off"):
        supply.turn_off(0)


def test_local_control_is_reported_at_once(supply, registers):
    registers.values["BDCTR", None] = "LOCAL"
    with pytest.raises(SettingError, match="REMOTE"):
        supply.identify()


def test_manual_supply_only_records():
    supply = ManualSupply()
    supply.set_voltage(0, 1500)
    assert supply.read(0) == SupplyReading(1500, None, on=True, ramping=False)
    supply.turn_off(0)
    assert not supply.read(0).on
