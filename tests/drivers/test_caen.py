import math
import re
import time
from contextlib import closing
from itertools import count

import pytest
from hvps.commands.caen.channel import _get_mon_channel_command, _get_set_channel_command
from hvps.commands.caen.module import _get_mon_module_command

from pmtbench.drivers.caen import CaenSupply
from pmtbench.drivers.errors import ReplyError, SafetyError, SettingError, TripError
from pmtbench.drivers.link import Link
from pmtbench.drivers.roles import ChannelLimits, SupplyReading
from pmtbench.drivers.supply import ManualSupply
from tests.drivers.servers import lines, serving

BOARD = 3
LIMITS = {0: ChannelLimits(1600, 400, 50), 1: ChannelLimits(1450.07, 300, 50)}
ON, RAMPING_UP, TRIPPED, DISABLED, KILLED, INTERLOCKED = 1, 2, 128, 1024, 2048, 4096
RAMPING_DOWN, OVER_CURRENT, UNDER_VOLTAGE = 4, 8, 32


class Registers:
    """A supply reduced to its registers, in which both ON and OFF clear a trip."""

    def __init__(self):
        self.values = {("BDNAME", None): "N1470", ("BDCTR", None): "REMOTE"}
        self.heard = []
        self.replies = {}
        self.line = lambda command, answer: answer(command)

    def show(self, status, volts, channel=0):
        self.values |= {("STAT", channel): status, ("VMON", channel): volts}

    def over_line(self, command):
        return self.line(command, self.answer)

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
            self.values["VMON", channel] = self.values.get(("VSET", channel)) if name == "ON" else 0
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
    with serving(lines(registers.over_line)) as port:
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
    supply.close()
    supply.set_voltage(0, 1500)
    assert supply.read(0).on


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


def test_a_channel_without_limits_can_be_read_and_switched_off(supply, registers):
    registers.values["VSET", 3] = 900
    registers.show(ON, 900, channel=3)
    assert supply.read(3).on
    supply.turn_off(3)
    assert registers.told == ["CH:3,PAR:OFF"]


@pytest.mark.parametrize(("volts", "status"), [(1500, ON | UNDER_VOLTAGE), (200, ON)])
def test_a_breakdown_without_a_trip_bit_is_a_trip_and_is_switched_off(
    supply, registers, volts, status
):
    supply.set_voltage(0, volts)
    assert supply.read(0).on
    registers.show(status, 0.4)
    with pytest.raises(TripError, match="breakdown"):
        supply.read(0)
    registers.heard.clear()
    with pytest.raises(TripError):
        supply.set_voltage(0, volts)
    supply.turn_off(0)
    assert registers.told == ["CH:0,PAR:OFF"]


def test_an_output_that_never_rises_is_a_breakdown_too_but_not_at_first_sight(supply, registers):
    supply.set_voltage(0, 1500)
    registers.show(ON | UNDER_VOLTAGE, 0)
    assert supply.read(0).on and supply.read(0).on
    with pytest.raises(TripError, match="breakdown"):
        supply.read(0)


@pytest.mark.parametrize("cause", [RAMPING_UP, OVER_CURRENT])
def test_an_explained_under_voltage_is_no_breakdown(supply, registers, cause):
    supply.set_voltage(0, 1500)
    registers.show(ON | UNDER_VOLTAGE | cause, 300)
    assert all(supply.read(0).on for _ in range(5))


@pytest.mark.parametrize("by", ["us", "hand", "an earlier process"])
def test_a_channel_is_off_from_the_start_of_its_ramp_down(supply, registers, by):
    supply.set_voltage(0, 1500)
    supply.read(0)
    registers.show(ON | RAMPING_DOWN, 1500)
    registers.replies["SET", "OFF"] = "#BD:03,CMD:OK"
    if by == "us":
        supply.turn_off(0)
    elif by == "an earlier process":
        supply.close()
    ramp = [(ON | RAMPING_DOWN, 1500), (ON | RAMPING_DOWN | UNDER_VOLTAGE, 700), (33, 0), (0, 0)]
    for status, volts in ramp:
        registers.show(status, volts)
        assert not supply.read(0).on
        supply.turn_off(0)


@pytest.mark.parametrize(("status", "volts"), [(5, 1500), (37, 700), (33, 0), (1, 0)])
def test_a_channel_on_its_way_off_is_switched_on_again(supply, registers, status, volts):
    registers.values["VSET", 0] = 1500
    registers.show(status, volts)
    supply.set_voltage(0, 1400)
    assert registers.told[-1] == "CH:0,PAR:ON"
    assert supply.read(0).on


def test_a_ramp_to_a_lower_voltage_is_on_until_it_passes_that(supply, registers):
    supply.set_voltage(0, 1500)
    supply.set_voltage(0, 1200)
    for volts, on in [(1500, True), (1201, True), (1199, True), (1150, False)]:
        registers.show(ON | RAMPING_DOWN, volts)
        assert supply.read(0).on == on


def test_a_step_down_smaller_than_the_monitors_error_is_no_switching_off(supply, registers):
    supply.set_voltage(0, 1500)
    registers.show(ON, 1498)
    supply.set_voltage(0, 1499)
    registers.show(ON | RAMPING_DOWN, 1497.5)
    assert supply.read(0).on


def once(nth, words, mishap):
    """A line on which the nth command that holds `words` meets `mishap(command, answer)`."""
    seen = count()
    return lambda command, answer: (
        mishap(command, answer) if words in command and next(seen) == nth else answer(command)
    )


def night(supply, registers):
    supply.set_voltage(0, 1500)
    registers.values["IMON", 0] = 120
    for _ in range(2):
        assert supply.read(0) == SupplyReading(1500, 120, on=True, ramping=False)
    supply.turn_off(0)
    assert registers.values["STAT", 0] == 0


@pytest.mark.parametrize("word", [683, 819, 0])
def test_no_single_false_status_word_is_believed(supply, registers, word):
    night(supply, registers)
    for nth in range(sum("STAT" in command for command in registers.heard)):
        registers.line = once(nth, "STAT", lambda *_: f"#BD:03,CMD:OK,VAL:{word:05d}")
        night(supply, registers)


def test_a_status_that_never_repeats_is_a_fault(supply, registers):
    words = count()
    registers.line = lambda command, answer: (
        f"#BD:03,CMD:OK,VAL:{next(words)}" if "STAT" in command else answer(command)
    )
    with pytest.raises(ReplyError, match="different at every reading"):
        supply.read(0)


@pytest.mark.parametrize("words", ["PAR", "VMON", "PAR:ON", "PAR:OFF"])
def test_a_dropped_command_is_sent_again(supply, registers, words):
    registers.line = once(0, words, lambda *_: None)
    night(supply, registers)


@pytest.mark.parametrize("stale", ["VAL:0033", "VAL:REMOTE", ""])
@pytest.mark.parametrize("words", ["STAT", "IMON", "BDCTR", "PAR:OFF"])
def test_a_stale_reply_shifts_no_reading(supply, registers, words, stale):
    ahead = f"#BD:03,CMD:OK,{stale}".rstrip(",") + "\r\n"
    registers.line = once(0, words, lambda command, answer: ahead + answer(command))
    night(supply, registers)


def test_a_slow_reply_and_its_double_shift_no_reading(supply, registers):
    registers.line = once(1, "VMON", lambda command, answer: time.sleep(0.7) or answer(command))
    night(supply, registers)


def test_flow_control_and_a_garbled_command_do_no_harm(supply, registers):
    garbling = once(0, "VSET", lambda *_: "#BD:03,CMD:ERR")
    registers.line = lambda command, answer: "\x13\x11" + garbling(command, answer)
    night(supply, registers)


def test_manual_supply_only_records():
    supply = ManualSupply()
    supply.set_voltage(0, 1500)
    assert supply.read(0) == SupplyReading(1500, None, on=True, ramping=False)
    supply.turn_off(0)
    assert not supply.read(0).on
