import os
import socket
import struct
import threading
import time
from contextlib import closing

import pytest
import pyvisa

from pmtbench.calib.errors import InputError
from pmtbench.drivers.errors import LinkError, ReplyError
from pmtbench.drivers.link import Dialect, Link, check_resource
from pmtbench.drivers.replies import parse_block, parse_number
from pmtbench.drivers.visa import parse_resource
from tests.drivers.servers import closed_port, lines, serving, vicp, vicp_frame, vxi11

SOCKET = "TCPIP::127.0.0.1::{}::SOCKET"
VICP = "VICP::127.0.0.1,{}::INSTR"
VXI11 = "TCPIP::127.0.0.1,{}::inst0::INSTR"
FOR_EVER = 10_000  # A test that waits for this deadline is stopped by its own time limit.


def link_to(resource, port, *, framed=False, timeout_s=FOR_EVER, **options):
    link = Link("device", resource.format(port), timeout_s=timeout_s, **options)
    link.dialect = Dialect(vicp_on_sockets=framed or resource == VICP)
    return closing(link)


@pytest.mark.parametrize(
    ("resource", "opened"),
    [
        ("VICP::scope::INSTR", "TCPIP0::scope::1861::SOCKET"),
        ("VICP0::scope", "TCPIP0::scope::1861::SOCKET"),
        ("VICP::scope,2000::INSTR", "TCPIP0::scope::2000::SOCKET"),
        ("TCPIP::scope::INSTR", "TCPIP0::scope::inst0::INSTR"),
        ("GPIB0::10::INSTR", "GPIB0::10::INSTR"),
        ("ASRL3::INSTR", "ASRL3::INSTR"),
    ],
)
def test_resource_strings(resource, opened):
    assert check_resource(resource) == resource
    assert str(parse_resource(resource)) == opened


@pytest.mark.parametrize(
    "resource",
    [
        "",
        "scope",
        "VICP::",
        "VICP::scope::1861::INSTR",
        "VICP::scope,::INSTR",
        "VICP::scope,70000::INSTR",
        "TCPIP::scope::SOCKET",
        "TCPIP::scope::http::SOCKET",
        "TCPIP::my scope::5025::SOCKET",
        "TCPIP::scope,x::INSTR",
    ],
)
def test_malformed_resource_is_refused_with_examples(resource):
    with pytest.raises(InputError, match=r"not a VISA resource string.*VICP::host::INSTR"):
        check_resource(resource)


@pytest.mark.parametrize(
    ("resource", "framed", "talk"),
    [
        (SOCKET, False, lines(str.upper)),
        (SOCKET, True, vicp(lambda text, number: vicp_frame(text.upper().encode(), number))),
        (VICP, True, vicp(lambda text, _: vicp_frame(text.upper().encode(), 0))),
        (VXI11, True, vxi11(lambda text: text.upper().encode() + b"\n")),
    ],
)
def test_every_transport_carries_short_and_long_messages(resource, framed, talk):
    with serving(talk) as port, link_to(resource, port, framed=framed) as link:
        for length in [*range(1, 260), 20479, 20480]:  # Past the wrap of VICP's numbers.
            assert link.query("a" * length, str) == "A" * length


@pytest.mark.skipif(not hasattr(os, "openpty"), reason="needs a pseudo-terminal")
def test_serial_port():
    instrument, port = os.openpty()
    echo = threading.Thread(target=lambda: os.write(instrument, os.read(instrument, 99).upper()))
    with link_to("ASRL{}::INSTR", os.ttyname(port), timeout_s=20, baud_rate=115200) as link:
        echo.start()
        assert link.query("volts?", str) == "VOLTS?"
    os.close(instrument)
    os.close(port)


def test_vicp_joins_frames_and_skips_those_of_others():
    def answer(_, number):
        return (
            vicp_frame(b"stale", number + 7)
            + vicp_frame(b"DAT1,#14a\n", number, flags=0x80)
            + vicp_frame(b"1", number, flags=0x89)
            + vicp_frame(b"", number, flags=0x80)
            + vicp_frame(b"b\n\n", number)
        )

    with serving(vicp(answer)) as port, link_to(VICP, port) as link:
        assert link.query_bytes("WF?", parse_block) == b"a\nb\n"


def test_vxi11_block_is_not_cut_at_a_newline():
    with serving(vxi11(lambda _: b"#13a\nb\n")) as port, link_to(VXI11, port) as link:
        assert link.query_bytes("WF?", parse_block) == b"a\nb"


@pytest.mark.parametrize("resource", [SOCKET, VICP, VXI11])
def test_nothing_listening(resource):
    port = closed_port()
    with (
        link_to(resource, port) as link,
        pytest.raises(LinkError, match=f"device: .*{port}.*Check"),
    ):
        link.query("*IDN?", str)


def test_an_address_that_never_accepts():
    with socket.create_server(("127.0.0.1", 0), backlog=0) as server:
        address = server.getsockname()
        with (
            socket.create_connection(address),  # Fills the queue.
            link_to(SOCKET, address[1], timeout_s=0.1) as link,
            pytest.raises(LinkError, match=r"within 0\.1 s"),
        ):
            link.query("*IDN?", str)


def test_unknown_backend():
    with (
        link_to(SOCKET, closed_port(), backend="@none") as link,
        pytest.raises(LinkError, match=r"cannot open .*none"),
    ):
        link.write("*CLS")


@pytest.mark.timeout(60)
@pytest.mark.parametrize("reset", [False, True])
@pytest.mark.parametrize("resource", [SOCKET, VICP])
def test_hanging_up_mid_reply_is_seen_without_waiting(resource, reset):
    def hang_up(connection):
        connection.recv(99)
        connection.sendall(vicp_frame(b"12345678", 1)[:-3])
        if reset:
            connection.setsockopt(socket.SOL_SOCKET, socket.SO_LINGER, struct.pack("ii", 1, 0))
            connection.close()

    with (
        serving(hang_up) as port,
        link_to(resource, port) as link,
        pytest.raises(LinkError, match=r"closed the connection \(command: A\?\)"),
    ):
        link.query("A?", str)


@pytest.mark.timeout(60)
def test_vxi11_hanging_up_is_seen_without_waiting():
    def hang_up(_):
        raise EOFError

    with (
        serving(vxi11(hang_up)) as port,
        link_to(VXI11, port) as link,
        pytest.raises(LinkError, match="closed the connection"),
    ):
        link.query("A?", str)


@pytest.mark.timeout(60)
@pytest.mark.parametrize("resource", [SOCKET, VICP])
def test_an_endless_trickle_meets_the_deadline(resource):
    def trickle(connection):
        while True:
            connection.sendall(vicp_frame(b"1", 1, flags=0x80))
            time.sleep(0.005)

    with (
        serving(trickle) as port,
        link_to(resource, port, timeout_s=0.1) as link,
        pytest.raises(LinkError, match=r"within 0\.1 s"),
    ):
        link.query("A?", str)


@pytest.mark.parametrize("resource", [SOCKET, VICP])
def test_an_endless_flood_is_refused(resource):
    def flood(connection):
        while True:
            connection.sendall(vicp_frame(bytes(2**16), 1, flags=0x80))

    with (
        serving(flood) as port,
        link_to(resource, port) as link,
        pytest.raises(ReplyError, match="longer than"),
    ):
        link.query("A?", str)


def test_vxi11_silence():
    with (
        serving(vxi11(lambda _: None)) as port,
        link_to(VXI11, port) as link,
        pytest.raises(LinkError, match="no complete reply"),
    ):
        link.query("A?", str)


def test_a_late_reply_never_answers_a_later_query():
    given_up = threading.Event()

    def answer(command):
        given_up.wait()
        return command

    with serving(lines(answer)) as port, link_to(SOCKET, port, timeout_s=0.2) as link:
        with pytest.raises(LinkError):
            link.query("first", str)
        given_up.set()
        link.timeout_s = FOR_EVER
        assert link.query("second", str) == "second"


@pytest.mark.parametrize("fault", [KeyboardInterrupt, ValueError])
def test_leftovers_of_a_broken_exchange_are_dropped(fault):
    def stumble(_):
        raise fault

    with serving(lines(lambda text: f"{text}\nsurplus")) as port, link_to(SOCKET, port) as link:
        with pytest.raises((KeyboardInterrupt, ReplyError)):
            link.query("first", stumble)
        assert link.query("second", str) == "second"


def test_transcript_holds_commands_replies_and_faults():
    said = []
    with (
        serving(lines(str.upper)) as port,
        link_to(SOCKET, port, transcript=said.append) as link,
        pytest.raises(ReplyError, match=r"device: .*'A\?' \(command: a\?\)\. If it"),
    ):
        link.query("a?", parse_number)
    assert said[:2] == ["device > a?", r"device < A?\n"]
    assert said[2].startswith("device ! bad reply: expected a number")


def test_sockets_send_at_once_and_leave_no_session_behind():
    sessions = pyvisa.ResourceManager("@py").visalib.sessions
    before = set(sessions)
    with serving(lines(str.upper)) as port, link_to(SOCKET, port) as link:
        link.query("a", str)
        (opened,) = set(sessions) - before
        assert sessions[opened].interface.getsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY)
    assert set(sessions) <= before
