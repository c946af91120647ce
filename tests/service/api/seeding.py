"""Stored results with chosen values, for the tests of what reads them."""

from datetime import UTC, datetime, timedelta

from pmtbench.calib import FitResult
from pmtbench.service.alarms.lifecycle import raise_alarm
from pmtbench.service.config.plan import PlanConfig
from pmtbench.service.store.tables import FIRST_TAG, Bench, Calibration, Gain, Plan, Scan, Tag
from pmtbench.service.store.tubes import ensure_tube

ELECTRONS_PER_NVS = 1e8


def night(number):
    return datetime(2026, 3, 1, 22, tzinfo=UTC) + timedelta(days=number)


class StoppedClock:
    def now(self):
        return night(10)


def stamp(moment):
    return moment.isoformat().replace("+00:00", "Z")


def add_scan(session, at, **columns):
    columns = {"source": "schedule", "state": "done", "started_at": at} | columns
    scan = Scan(due_at=at, **columns)
    session.add(scan)
    session.flush()
    return scan


def add_gain(
    session,
    serial,
    at,
    gain,
    *,
    hv=1500.0,
    status="ok",
    scan=None,
    tag=FIRST_TAG,
    model="polya",
    unit="nVs",
):
    scan = scan or add_scan(session, at)
    session.merge(Tag(name=tag))
    keys = {"tag": tag, "tube_id": ensure_tube(session, serial).id, "scan_id": scan.id}
    values = {
        "status": status,
        "model": model,
        "unit": unit,
        "gain": gain,
        "gain_error": gain and gain * 0.002,
        "gain_electrons": gain * ELECTRONS_PER_NVS if gain and unit == "nVs" else None,
    }
    result = FitResult(reasons=() if status == "ok" else ("poor fit", "no valley"), **values)
    calibration = Calibration(
        taken_at=at,
        hv=hv,
        created_at=at,
        software_version="0",
        options={},
        result=result.to_dict(),
        **keys,
        **values,
    )
    session.add(Gain(calibration=calibration, taken_at=at, monitored=scan.kind == "gain", **keys))
    session.flush()


def add_voltage_scan(session, serial, at, volts, at_1500=0.09):
    """Of a tube whose gain goes as V^8."""
    scan = add_scan(session, at, kind="voltage")
    for hv in volts:
        add_gain(session, serial, at, at_1500 * (hv / 1500) ** 8, hv=hv, scan=scan)
    return scan


def add_plan(session, name="nightly", bench="bench-1", next_due_at=None, **definition):
    session.merge(Bench(name=bench))
    session.flush()
    stored = PlanConfig(**definition).model_dump(mode="json")
    session.add(Plan(bench=bench, name=name, definition=stored, next_due_at=next_due_at))


def add_alarm(session, serial, at, kind="gain_step", severity="warning"):
    tube_id = serial and ensure_tube(session, serial).id
    return raise_alarm(session, kind, severity, "Check the cable.", at, tube_id=tube_id).id


def upload(**changes):
    """A body for POST /runs."""
    histogram = {"edges": [0, 1, 2, 3], "counts": [5, 0, 7], "unit": "nVs"}
    return {"tube": "A", "taken_at": stamp(night(0)), "kind": "led"} | histogram | changes
