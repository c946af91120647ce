import json

import pytest

from tests.service.api.seeding import add_gain, add_voltage_scan, night


@pytest.fixture
def voltage(cli, sqlite_database, sqlite_url):
    with sqlite_database.write() as session:
        add_voltage_scan(session, "A", night(0), [1400, 1500, 1600])
        add_gain(session, "one voltage", night(0), 0.09)
        add_gain(session, "uncalibrated", night(0), 10.0, hv=1400, unit="ADC")
        add_gain(session, "uncalibrated", night(1), 17.0, hv=1500, unit="ADC")
    return lambda *arguments: cli("voltage", *arguments, "--db", sqlite_url)


def test_it_gives_the_voltage_for_a_gain_and_flags_extrapolation(voltage):
    inside = voltage("A").stdout
    assert "b = 8.000" in inside
    assert "A gain of 1e+07 electrons needs 1519.89 ± 0.23 V.\n" in inside
    assert "extrapolated: the measurements span 1400 to" in voltage("A", "--target", 5e7).stdout
    curve = json.loads(voltage("A", "--target", 9e6, "--json").stdout)
    assert curve["voltage"] == pytest.approx(1500)


def test_it_says_what_is_missing(voltage):
    assert "give --target in ADC" in voltage("uncalibrated").stdout
    for arguments, advice in ((["one voltage"], "two or more"), (["A", "--target", 0], "target")):
        done = voltage(*arguments)
        assert (done.returncode, advice in done.stderr) == (2, True)
