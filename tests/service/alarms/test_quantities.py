import numpy as np

from pmtbench.service.store.measurements import NewMeasurement, add_measurement
from pmtbench.service.store.runs import outside_scan
from pmtbench.service.store.tubes import ensure_tube
from tests.service.alarms.lab import night


def record(lab, values, first=0, name="dark_rate_hz", error=0.03, hv=1500):
    with lab.database.write() as session:
        tube = ensure_tube(session, "A")
        for number, value in enumerate(values, first):
            scan = outside_scan(session, "upload", str(number), night(number))
            new = NewMeasurement(
                serial="A",
                quantity=name,
                taken_at=night(number),
                hv=hv,
                value=value,
                error=error * value,
            )
            add_measurement(session, tube, scan.id, new)
    lab.monitor.review()


def test_a_steady_rate_raises_nothing_and_one_that_doubles_does(each_lab):
    record(each_lab, np.random.default_rng(0).normal(2000, 150, 40).tolist())
    assert each_lab.alarms() == []
    record(each_lab, [4000], 40)
    [alarm] = each_lab.alarms()
    assert (alarm.kind, alarm.cause, alarm.state) == ("quantity_change", "dark_rate_hz", "active")
    assert "dark rate measured 4000 Hz" in alarm.message
    assert len(each_lab.titles()) == 1


def test_an_acknowledged_rate_hides_neither_a_higher_one_nor_another_quantity(lab):
    record(lab, [2000, 2000, 4000])
    lab.acknowledge(lab.alarms()[0])
    record(lab, [4100], 3)
    record(lab, [0.02, 0.02, 0.08], name="afterpulses_per_pe")
    assert [alarm.state for alarm in lab.alarms()] == ["acknowledged", "active"]
    record(lab, [20_000], 4)
    assert [alarm.state for alarm in lab.alarms()] == ["active", "active"]


def test_a_change_within_its_errors_is_no_alarm(lab):
    record(lab, [20, 20, 45], error=0.3)
    assert lab.alarms() == []
