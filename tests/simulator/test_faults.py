import socket
import struct
import time
from datetime import timedelta

import pytest

from pmtbench.calib.errors import InputError
from pmtbench.simulator import Fault, Latencies, RealClock
from tests.simulator.clients import HOST, PATIENCE

QUERIES = {"scope": "*OPC?", "generator": "*IDN?", "supply": "$BD:00,CMD:MON,PAR:BDNAME"}


def frame(text, flags=0x81, sequence=1):
    return struct.pack(">BBBxI", flags, 1, sequence, len(text)) + text.encode()


def message(name):
    return frame(QUERIES[name]) if name == "scope" else f"{QUERIES[name]}\n".encode()


def connect(lab, name="scope"):
    return socket.create_connection((HOST, lab.bench.ports[name]), timeout=PATIENCE)


def assert_silent(lab, link):
    lab.clock.sleep(0)  # Delivers every message that was sent.
    link.settimeout(0.02)
    with pytest.raises(TimeoutError):
        link.recv(100)
    link.settimeout(PATIENCE)


def exchange(lab, name="scope"):
    """All that a new client receives for one query."""
    with connect(lab, name) as link, link.makefile("rb") as stream:
        link.sendall(message(name))
        link.shutdown(socket.SHUT_WR)
        return stream.read()


@pytest.mark.parametrize("name", QUERIES)
def test_one_shot_link_faults(open_lab, name):
    lab = open_lab(supply_port=0)
    whole = exchange(lab, name)
    lab.bench.inject(Fault.LINK_CLOSED, name)
    part = exchange(lab, name)
    assert whole.startswith(part)
    assert 0 < len(part) < len(whole)
    lab.bench.inject(Fault.SILENCE, name)
    assert exchange(lab, name) == b""
    lab.bench.inject(Fault.LINK_RESET, name)
    with connect(lab, name) as link, link.makefile("rb") as stream:
        link.sendall(message(name))
        with pytest.raises(ConnectionResetError):
            stream.read()
    assert exchange(lab, name) == whole


def test_a_late_reply_answers_the_next_query(lab):
    lab.bench.inject(Fault.LATE_REPLY, "generator")
    lab.generator.write("*OPT?")
    assert_silent(lab, lab.generator.link)
    assert (lab.generator.ask("*OPC?"), lab.generator.read()) == ("002", "1\n")


@pytest.mark.parametrize(("numbered", "reply"), [(True, "*OPC 1"), (False, "CORD HI")])
def test_sequence_numbers_expose_a_late_reply(open_lab, numbered, reply):
    lab = open_lab(numbered_replies=numbered)
    lab.bench.inject(Fault.LATE_REPLY)
    lab.scope.write("CORD?")
    assert lab.scope.ask("*OPC?") == reply


def test_wall_time_delays(open_lab):
    lab = open_lab(clock=RealClock(), latencies=Latencies(generator_command=0.05))
    lab.bench.inject(Fault.LATE_REPLY, "generator", delay=0.1)
    start = time.monotonic()
    assert lab.generator.ask("*OPC?") == "1"
    assert time.monotonic() - start >= 0.15


def test_a_short_block_waits_for_a_block(ready):
    ready.bench.inject(Fault.SHORT_BLOCK)
    assert ready.scope.total() == 0
    short, whole = (ready.scope.ask_bytes("F1:WF?") for _ in range(2))
    assert short[:15] == whole[:15]
    assert len(short) < len(whole)


def test_error_text_after_some_messages_lasts_until_healed(ready):
    ready.bench.inject(Fault.ERROR_TEXT, after_messages=2, lasting=True)
    replies = [ready.scope.run("return = 1")[:6] for _ in range(4)]
    ready.bench.heal()
    assert replies == ["1", "1", "Object", "Object"]
    assert ready.scope.run("return = 1") == "1"


def test_the_wrong_interface_answers_only_its_identity(lab):
    lab.bench.inject(Fault.WRONG_INTERFACE)
    assert "LECROY" in lab.scope.ask("*IDN?")
    assert lab.scope.ask("CMR?").startswith("WARNING : CURRENT REMOTE CONTROL INTERFACE IS")


def test_the_scope_has_one_slot(lab):
    assert lab.scope.ask("*OPC?") == "*OPC 1"
    with connect(lab) as second:
        second.sendall(frame("*OPC?"))
        assert_silent(lab, second)
    lab.scope.close()
    assert exchange(lab) == frame("*OPC 1\n")
    lab.bench.inject(Fault.SLOT_TAKEN, duration=60)
    assert exchange(lab) == b""
    lab.clock.sleep(61)
    assert exchange(lab) == frame("*OPC 1\n")


def test_an_unreachable_generator_keeps_its_outputs_on(ready):
    ready.bench.inject(Fault.UNREACHABLE, "generator")
    with pytest.raises(ConnectionError):
        ready.connect("generator").ask("*RST;*OPC?")
    assert ready.bench.outputs_on


@pytest.mark.parametrize("junk", [frame("*IDN?")[:5], frame("*IDN?")[:10], b"*IDN?\r\n\r\n"])
def test_a_client_lost_in_mid_message_frees_the_scope(lab, junk):
    with connect(lab) as link:
        link.sendall(junk)
    assert exchange(lab) == frame("*OPC 1\n")


def test_a_parting_command_is_carried_out_and_half_a_command_is_not(ready):
    with connect(ready, "generator") as link:
        link.sendall(b":OUTP1 OFF\n:OUTP2 OFF")
    assert (ready.bench.led_on, ready.bench.outputs_on) == (False, True)


def test_vicp_joins_frames_and_takes_a_device_clear(lab):
    with connect(lab) as link:
        link.sendall(
            frame("junk", 0x80) + frame("", 0x90) + frame("*OP", 0x80) + frame("C?", 0x81, 7)
        )
        assert link.recv(100) == frame("*OPC 1\n", sequence=7)


def test_a_power_cycle_drops_the_link_and_the_settings(ready):
    ready.bench.inject(Fault.POWER_CYCLE)
    ready.bench.inject(Fault.POWER_CYCLE, "generator")
    assert ready.connect("scope").ask("*ESR?;TRMD?;F1:TRA?") == "*ESR 128;TRMD AUTO;F1:TRA OFF"
    assert not ready.bench.outputs_on


def test_faults_strike_at_their_time_within_one_sleep(ready):
    now = ready.clock.now()
    ready.bench.inject(Fault.HISTOGRAM_CLEARED, at=now + timedelta(seconds=22))
    ready.bench.inject(Fault.TRIGGERS_STOPPED, at=now + timedelta(seconds=55))
    assert ready.take(3600) == 15_000
    ready.bench.heal(Fault.TRIGGERS_STOPPED)
    assert ready.take(22) == 10_000


@pytest.mark.parametrize("name", ["scope", "generator"])
def test_a_turned_knob_changes_the_data(ready, name):
    before = ready.signal()
    ready.bench.inject(Fault.KNOB_TURNED, name)
    assert ready.signal() < 0.9 * before


def test_any_knob_can_be_named(ready):
    ready.bench.inject(Fault.KNOB_TURNED, command="C1:VDIV 0.2")
    assert ready.scope.get("Acquisition.C1.VerScale") == "0.2"


def test_an_overload_sets_its_bit_and_rails_the_channel(ready):
    ready.scope.set_up_histogram(2, "C3")
    ready.bench.inject(Fault.OVERLOAD, serial="SIM-R7081")
    ready.take(5)
    assert (ready.scope.counts(1).sum(), ready.scope.counts(2).sum()) == (2000, 0)
    ready.bench.heal()
    assert [ready.scope.ask("DDR?") for _ in range(2)] == ["4", "0"]


def test_a_light_leak_lights_a_pedestal_run(ready):
    ready.generator.write(":OUTP1 OFF")
    ready.bench.inject(Fault.LIGHT_LEAK, lasting=False)
    assert ready.signal(59) == pytest.approx(0.5 * 0.093564, rel=0.05)
    ready.clock.sleep(1)
    assert ready.signal() == pytest.approx(0, abs=5e-4)


def test_a_fault_needs_its_instrument(lab):
    with pytest.raises(InputError, match="no supply"):
        lab.bench.inject(Fault.SUPPLY_TRIP)
