"""The parsers, and every driver fed with arbitrary replies."""

import io
from contextlib import suppress

import pytest
from hypothesis import given
from hypothesis import strategies as st

from pmtbench.calib.errors import InputError
from pmtbench.drivers import vicp
from pmtbench.drivers.link import check_resource
from pmtbench.drivers.replies import parse_block, parse_count, parse_flag, parse_number
from pmtbench.drivers.settings import Setting
from tests.drivers.servers import VICP_HEADER


@pytest.mark.parametrize(
    ("text", "number"),
    [
        ("200E-3", 0.2),
        ("+2.00000E-08", 2e-8),
        ("-3.49603e-008", -3.49603e-8),
        ("1,5E-12", 1.5e-12),
        ("0,05", 0.05),
        ("200E-3 V", 0.2),
        ("2E-12 V.s", 2e-12),
        ("2.0 pVs", 2e-12),
        ("20 GS/s", 2e10),
        ("1234 #", 1234),
        ("0500.0", 500),
    ],
)
def test_numbers(text, number):
    assert parse_number(text) == number


@pytest.mark.parametrize(
    "text", ["", "nan", "inf", "1e999", "1,000.5", "1_0", "2 k", "438 Object required", "1;2"]
)
def test_what_is_not_a_number(text):
    with pytest.raises(ValueError, match="expected a number"):
        parse_number(text)


@pytest.mark.parametrize("text", ["-1", "1.5", "1e300"])
def test_what_is_not_a_count(text):
    with pytest.raises(ValueError, match="expected a count"):
        parse_count(text)


def test_flags():
    assert all(parse_flag(text) for text in ("1", "-1", "+1", "ON", "True"))
    assert not any(parse_flag(text) for text in ("0", "+0", "OFF", "False"))


@pytest.mark.parametrize(
    ("wanted", "reply", "same"),
    [("PULS", "PULSE", True), ("Area", "AREA", True), ("P1", "P10", False), ("C1", "", False)],
)
def test_words(wanted, reply, same):
    setting = Setting("name", "address", wanted)
    assert setting.holds(setting.parse(reply)) == same


@pytest.mark.parametrize("name", [b"", b"ALL,", b"F1:WF ALL,"])
def test_block_is_read_by_its_length(name):
    assert parse_block(name + b"#9000000003#\n1\n") == b"#\n1"
    with pytest.raises(ValueError, match="holds 2 of 3 bytes"):
        parse_block(name + b"#9000000003ab")


@given(st.text() | st.text("0123456789+-.,eE Vsp#"))
def test_text_parsers_raise_only_value_errors(text):
    for parse in (parse_number, parse_count, parse_flag):
        with suppress(ValueError):
            assert abs(parse(text)) < float("inf")


@given(st.binary() | st.from_regex(rb"\A(ALL,)?#[0-9]{0,10}.{0,20}\Z"))
def test_block_parser_raises_only_value_errors(reply):
    with suppress(ValueError):
        assert parse_block(reply) in reply


@given(st.lists(st.sampled_from(["VICP", "TCPIP", "USB", "::", ",", "1", "h", "INSTR", "SOCKET"])))
def test_resource_parser_raises_only_input_errors(parts):
    with suppress(InputError):
        assert check_resource("".join(parts))


_byte = st.integers(0, 255)
_frames = st.builds(
    lambda flags, version, number, length, payload: (
        VICP_HEADER.pack(flags, version, number, len(payload) if length is None else length)
        + payload
    ),
    _byte,
    st.just(1) | _byte,
    st.integers(0, 2),
    st.none() | st.integers(0, 2**32 - 1),
    st.binary(max_size=20),
)


@given(st.lists(_frames | st.binary()))
def test_vicp_parser_raises_only_value_errors_and_bounds_its_reads(frames):
    stream = io.BytesIO(b"".join(frames))

    def read_exactly(count):
        assert count <= 100
        data = stream.read(count)
        if len(data) < count:
            raise EOFError
        return data

    with suppress(ValueError, EOFError):
        assert len(vicp.read_reply(read_exactly, 1, 100)) <= 100
