import json
import math
from contextlib import closing
from dataclasses import replace

import pytest

from pmtbench.drivers.agilent81150a import PulseGenerator
from pmtbench.drivers.errors import ReplyError, SafetyError, SettingError
from pmtbench.drivers.link import Link
from pmtbench.simulator import Fault
from tests.drivers.rig import LED_VOLTS, PULSES, RATE_HZ, rig_with
from tests.drivers.servers import lines, serving


def test_led_and_pedestal_runs(rig):
    assert not rig.bench.outputs_on
    rig.generator.flash(LED_VOLTS)
    assert rig.bench.true_mu() == pytest.approx(rig.bench.true_mu(led_voltage=LED_VOLTS))
    rig.generator.trigger()
    settings = json.loads(json.dumps(rig.generator.verify()))
    assert (settings["trigger.output"], settings["led.output"]) == (True, False)
    assert (settings["led.width_s"], settings["trigger.high_volts"]) == (20e-9, 1)
    assert not rig.bench.led_on
    rig.generator.turn_off()
    assert not rig.bench.outputs_on
    assert rig.generator.verify()["trigger.output"] is False


def test_exchanges_are_few(rig):
    assert rig.exchanges(lambda: rig.generator.flash(LED_VOLTS)) <= 12
    assert rig.exchanges(rig.generator.verify) == 1


@pytest.mark.parametrize("volts", [4.0001, -0.1, math.nan, math.inf])
def test_ceiling_is_enforced_before_anything_is_sent(rig, volts):
    rig.transcript.clear()
    with pytest.raises(SafetyError, match="outside 0 to 4 V"):
        rig.generator.flash(volts)
    assert rig.transcript == []


def test_the_period_must_leave_room_for_the_edges():
    with rig_with(pulses=replace(PULSES, width_s=997e-9)) as rig:
        with pytest.raises(SettingError, match=r"period is not above width \+ 1.6 edges"):
            rig.generator.configure(1e6)
        rig.generator.configure(0.99e6)
        rig.generator.trigger()


def test_a_warning_that_comes_only_with_the_output_keeps_the_led_off(rig):
    link = rig.links["generator"]
    ask = link.query
    link.query = lambda command, parse: parse("+4") if "QUES" in command else ask(command, parse)
    with pytest.raises(SettingError, match="questionable status 4"):
        rig.generator.flash(LED_VOLTS)
    assert not rig.bench.outputs_on
    assert not any(":OUTP1 ON" in line for line in rig.transcript)


def test_the_limit_is_never_switched_on_by_its_short_spelling():
    with rig_with(voltage_limits="absent") as rig:
        rig.generator.configure(RATE_HZ)
        assert not any(":LIM " in line for line in rig.transcript)


def test_a_pulse_too_small_to_make(rig):
    with pytest.raises(SettingError, match="cannot make a pulse of 0 V"):
        rig.generator.flash(0)


@pytest.mark.parametrize("ceiling", [2.9996, 0.7])
def test_neither_rounding_nor_setting_up_passes_the_ceiling(ceiling):
    with rig_with(ceiling=ceiling, coupling_copies_levels=True) as rig:
        rig.generator.configure(RATE_HZ)
        rig.generator.flash(ceiling)
        assert ceiling - 1e-3 < rig.bench.highest_led_voltage <= ceiling


def test_tied_levels_never_lift_the_led_channel_to_a_trigger_above_the_ceiling():
    high = replace(PULSES, trigger_volts=3)
    with rig_with(ceiling=2.5, coupled_levels_follow=True, pulses=high) as rig:
        rig.generator.configure(RATE_HZ)
        assert rig.generator.levels_linked
        assert rig.bench.highest_led_voltage <= 2.5


def test_a_high_impedance_led_gets_the_voltage_asked_for():
    with rig_with(led_load_ohms=1e6, pulses=replace(PULSES, load_ohms=1e6)) as rig:
        rig.generator.configure(RATE_HZ)
        rig.generator.flash(LED_VOLTS)
        expected = rig.bench.true_mu(led_voltage=LED_VOLTS)
        assert rig.bench.true_mu() == pytest.approx(expected, rel=0.01)


@pytest.mark.parametrize("out_of_range", ["clipped", "refused"])
def test_a_high_ceiling_needs_slower_edges(out_of_range):
    with rig_with(ceiling=8, out_of_range_values=out_of_range) as rig:
        with pytest.raises(SettingError, match=r"edge.*high-voltage amplifier"):
            rig.generator.configure(RATE_HZ)
        with pytest.raises(SettingError, match="not set up"):
            rig.generator.flash(1)
    with rig_with(ceiling=8, pulses=replace(PULSES, edge_s=8e-9)) as rig:
        rig.generator.configure(RATE_HZ)
        rig.generator.flash(7)
        assert rig.generator.verify()["led.high_volts"] == 7


def test_turn_off_on_a_fresh_link_after_a_crash(rig):
    rig.generator.flash(LED_VOLTS)
    rig.bench.inject(Fault.KNOB_TURNED, "generator", command=":OUTP1:COMP ON;:OUTP2:COMP ON")
    link = Link("generator", rig.bench.resources["generator"])
    with closing(PulseGenerator(link, 4, PULSES)) as fresh:
        fresh.turn_off()
    assert not rig.bench.outputs_on


@pytest.mark.parametrize("fault", [Fault.LINK_CLOSED, Fault.LINK_RESET, Fault.POWER_CYCLE])
def test_turn_off_survives_a_broken_link(fault):
    with rig_with(power_on_restores_state=True) as rig:
        rig.generator.configure(RATE_HZ)
        rig.generator.flash(LED_VOLTS)
        rig.bench.inject(fault, "generator")
        rig.generator.turn_off()
        assert not rig.bench.outputs_on


@pytest.mark.parametrize(
    "knob",
    [":VOLT1:HIGH 2.81", ":FUNC1:PULS:WIDT 21e-9", ":OUTP1 OFF", ":TRAC:CHAN1 OFF", ":FREQ1 501"],
)
def test_a_turned_knob_is_noticed(rig, knob):
    rig.generator.flash(LED_VOLTS)
    rig.bench.inject(Fault.KNOB_TURNED, "generator", command=knob)
    with pytest.raises(SettingError, match=knob.split()[0]):
        rig.generator.verify()


def test_the_led_is_not_switched_on_under_changed_settings(rig):
    rig.bench.inject(Fault.KNOB_TURNED, "generator", command=":OUTP1:POL INV")
    with pytest.raises(SettingError, match="polarity"):
        rig.generator.flash(LED_VOLTS)
    assert not rig.bench.outputs_on


def test_a_level_above_the_ceiling_is_a_safety_fault():
    with rig_with(voltage_limits="absent") as rig:
        rig.generator.configure(RATE_HZ)
        rig.bench.inject(Fault.KNOB_TURNED, "generator", command=":VOLT1:HIGH 4.5")
        with pytest.raises(SafetyError, match=r"4\.5 V, above the ceiling"):
            rig.generator.verify()


@pytest.mark.parametrize(
    ("action", "error", "words"),
    [("turn_off", SettingError, "led.output .* by hand"), ("identify", ReplyError, "81150A")],
)
def test_an_instrument_that_ignores_us(action, error, words):
    def answer(command):
        return ";".join("1" * command.count("?")) or None

    with serving(lines(answer)) as port:
        generator = PulseGenerator(
            Link("generator", f"TCPIP::127.0.0.1::{port}::SOCKET"), 4, PULSES
        )
        with closing(generator), pytest.raises(error, match=words):
            getattr(generator, action)()
