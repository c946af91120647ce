"""Stored measurements with chosen values."""

from pmtbench.service.store.measurements import NewMeasurement, add_measurement
from pmtbench.service.store.tubes import ensure_tube
from tests.service.api.seeding import add_scan, night


def add_values(session, serial, values, quantity="dark_rate_hz", first=0, hv=1500.0, **columns):
    """One scan a night, each value good to 2 %. Returns the scans' ids."""
    scans = [add_scan(session, night(first + number)) for number in range(len(values))]
    for scan, value in zip(scans, values, strict=True):
        facts = {"taken_at": scan.due_at, "hv": hv, "value": value, "error": value and value / 50}
        new = NewMeasurement(serial=serial, quantity=quantity, **facts, **columns)
        add_measurement(session, ensure_tube(session, serial), scan.id, new)
    return [scan.id for scan in scans]
