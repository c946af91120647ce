import numpy as np
import pytest

from pmtbench.service.alarms.light import compare_light
from pmtbench.service.store.histories import RunFit
from tests.service.alarms.lab import night

PEDESTAL, WIDTH = 0.022, 0.0056


def mu_at(volts, brightness):
    return brightness * 1.9 * (volts - 2) ** 1.4


def runs_at_volts(volts, brightness=1):
    return [RunFit(each, mu_at(each, brightness), PEDESTAL, WIDTH) for each in volts]


def runs_at_mu(mus, brightness=1, rng=None):
    """The search for a voltage ends a few percent from its target."""
    found = np.array(mus) * (rng.normal(1, 0.03, len(mus)) if rng else 1)
    return runs_at_volts((2 + (found / mu_at(3, brightness)) ** (1 / 1.4)).tolist(), brightness)


def loads(scans):
    return [change and change.load for change in compare_light(scans, 10)]


@pytest.mark.parametrize("mus", [[1], [0.6, 3], np.linspace(0.57, 3.07, 15)], ids=len)
def test_a_plan_in_mu_shows_a_dimmer_led_and_nothing_else(mus):
    rng = np.random.default_rng(0)
    steady = loads([runs_at_mu(mus, 1, rng) for _ in range(50)])
    assert max(load or 0 for load in steady) < 1
    for brightness in (0.75, 0.4, 1.4):
        assert loads([runs_at_mu(mus), runs_at_mu(mus, brightness, rng)])[1] > 1


def test_another_plan_is_not_a_change_of_light():
    plans = [[2.4, 3.4], [2.9], [2.45, 3.3], [2.9]]
    first, between, near, again = loads([runs_at_volts(volts) for volts in plans])
    assert (first, between, again) == (None, None, 0)
    assert near < 1


def test_runs_without_an_led_voltage_say_nothing_of_the_light():
    assert loads([[RunFit(None, mu, PEDESTAL, WIDTH)] for mu in (1, 2)]) == [None, None]


def test_an_ageing_led_is_one_alarm_of_the_bench_and_none_of_gain(each_lab):
    for number, brightness in enumerate([1, 0.96, 0.92, 0.88, 0.8]):
        for serial in "AB":
            runs = runs_at_volts([2.5, 3], brightness)
            each_lab.add(serial, [1], number, bench="dark room", runs=runs)
        each_lab.monitor.review()
    [alarm] = each_lab.alarms("A")
    assert (alarm.kind, alarm.bench, alarm.taken_at) == ("light_yield", "dark room", night(3))
    assert "-20 % light" in alarm.message
    assert len(each_lab.titles()) == 1

    for serial in "AB":
        each_lab.set_tube(serial, bench=None)
    each_lab.monitor.review()
    assert each_lab.summary() == [("light_yield", night(3), "recovered")]


@pytest.mark.parametrize(
    ("kind", "pedestal", "width"),
    [("pedestal_shift", PEDESTAL - 1.5 * WIDTH, WIDTH), ("pedestal_noise", PEDESTAL, 1.4 * WIDTH)],
)
def test_the_pedestal_has_alarms_of_its_own(lab, kind, pedestal, width):
    wandering = [(PEDESTAL + share * WIDTH, (1 + share / 4) * WIDTH) for share in (0, 0.3, -0.3)]
    for number, state in enumerate([*wandering, (pedestal, width), (PEDESTAL, WIDTH)]):
        lab.upload("A", [1], number, runs=[(2.5, 1, *state)])
    assert lab.summary() == [(kind, night(3), "recovered")]


def test_failing_fits_say_why_escalate_and_recover(each_lab):
    each_lab.measure("A", [1, None, None, None, 1])
    [alarm] = each_lab.alarms()
    assert (alarm.kind, alarm.severity, alarm.state) == ("fits_failing", "critical", "recovered")
    assert "3 scans in a row" in alarm.message
    assert "no light" in alarm.message
    assert len(each_lab.titles()) == 2


def test_acknowledged_failures_do_not_hide_another_cause(lab):
    lab.upload("A", [None] * 3, result={"reasons": ["poor fit: chi2/ndf is 9"]})
    lab.acknowledge(lab.alarms()[0])
    lab.upload("A", [None], 3, result={"reasons": ["poor fit: chi2/ndf is 7"]})
    assert lab.alarms()[0].state == "acknowledged"
    lab.upload("A", [None], 4)
    assert (lab.alarms()[0].state, len(lab.titles())) == ("active", 2)


def test_failed_fits_of_an_archive_raise_nothing(lab):
    lab.upload("A", [1, None], source="import")
    assert lab.alarms() == []
