import numpy as np

from pmtbench.service.store.corrections import Signature, void_scan
from tests.service.api.measuring import add_values
from tests.service.api.seeding import night


def measure(lab, rates, first=0, **details):
    for number, rate in enumerate(rates, first):
        with lab.database.write() as session:
            [scan] = add_values(session, "A", [rate], first=number, **details)
        lab.monitor.review()
    return scan


def steady(nights):
    """With 8 % of scatter, as from half a kelvin."""
    return np.random.default_rng(1).normal(2500, 200, nights).tolist()


def test_a_doubled_dark_rate_alarms_at_once_and_a_steady_one_never(each_lab):
    measure(each_lab, steady(20))
    assert each_lab.alarms() == []
    scan = measure(each_lab, [5000], first=20)
    assert each_lab.summary() == [("quantity_change", night(20), "active")]
    assert "dark rate" in each_lab.alarms()[0].message
    assert len(each_lab.titles()) == 1

    with each_lab.database.write() as session:
        void_scan(session, scan, None, Signature(name="A", reason="lid open", at=night(21)))
    each_lab.monitor.review()
    assert (each_lab.alarms(), len(each_lab.alarms(state="withdrawn"))) == ([], 1)


def test_a_quieter_tube_or_another_voltage_is_no_fault(lab):
    measure(lab, [*steady(8), 1000])
    measure(lab, [6000], first=9, hv=1600.0)
    assert lab.alarms() == []
