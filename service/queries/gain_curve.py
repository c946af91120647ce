"""Gain against high voltage, from what is stored."""

from collections.abc import Sequence
from datetime import datetime, timedelta
from math import hypot
from typing import NamedTuple

from sqlalchemy import func, select
from sqlalchemy.orm import Session

from pmtbench.calib.errors import InputError
from pmtbench.calib.gain_curve import fit_gain_curve, same_voltage
from pmtbench.calib.inputs import Electronics
from pmtbench.calib.result import OK, PEAK
from pmtbench.service.config.section import USUAL_TARGET_GAIN
from pmtbench.service.queries.gains import check_tag, gains_of
from pmtbench.service.schemas import gains as wire
from pmtbench.service.schemas.base import followed_by
from pmtbench.service.store.alarm_tables import GAIN_KINDS, Event, Excursion
from pmtbench.service.store.errors import ConflictError, NotFoundError
from pmtbench.service.store.gains import GAIN_OR_PEAK
from pmtbench.service.store.tables import Calibration, Gain
from pmtbench.service.store.tubes import find_tube

ELECTRONS = "electrons"
_LEAST_SPAN = 1.01  # Closer voltages, such as the last rounds of tuning, cannot fix the exponent.
_FARTHEST_TARGET = 1e6  # A target this many times off the measured gain is in another unit.
_AGEING_A_YEAR = 0.02  # Tubes age by up to this much, which need not raise an alarm.
_WORTH_A_NOTE = 0.001  # The note gives the change to 0.1 %.
_OF_EITHER_METHOD = {
    "gain": GAIN_OR_PEAK,
    "gain_error": func.coalesce(Calibration.gain_error, Calibration.peak_charge_error),
}


class _Measured(NamedTuple):
    hv: float
    gain: float  # Or the peak, under a tag of that method.
    gain_error: float
    gain_systematic: float | None
    gain_electrons: float | None
    method: str | None
    load_ohms: float
    amplifier_gain: float
    unit: str
    model: str | None
    tag: str
    taken_at: datetime
    scan_id: int


def gain_curve(
    session: Session,
    serial: str,
    target: float | None = None,
    tag: str | None = None,
    scan_id: int | None = None,
) -> wire.GainCurve:
    """From the latest voltage scan or, failing that, the latest good gain at each voltage."""
    tube = find_tube(session, serial)
    query = gains_of(tube, check_tag(session, tag))
    columns = {name: getattr(Calibration, name) for name in _Measured._fields} | _OF_EITHER_METHOD
    query = query.with_only_columns(*columns.values())
    query = query.where(Calibration.status == OK, Calibration.hv > 0, columns["gain_error"] > 0)
    if scan_id is not None:
        query = query.where(Gain.scan_id == scan_id)
    new_start = select(func.max(Event.at)).filter_by(tube_id=tube.id, new_baseline=True)
    measured = [_Measured._make(row) for row in session.execute(query)]
    gains = _choose(measured, session.scalar(new_start))
    if not gains:
        raise NotFoundError(
            f"tube {serial!r} has no gain curve: it needs good gains at two or more high voltages, "
            "1 % or more apart, from one scan or since its last new baseline"
        )
    return _fit(serial, gains, _possible_changes(session, tube.id, gains), target)


def has_gain_curve(session: Session, serial: str) -> bool:
    try:
        gain_curve(session, serial)
    except InputError:
        return False
    return True


def _choose(newest_first: Sequence[_Measured], new_start: datetime | None) -> list[_Measured]:
    """The newest scan that spans voltages or, failing that, the gains since `new_start`."""
    by_scan: dict[int, list[_Measured]] = {}
    for gain in newest_first:
        by_scan.setdefault(gain.scan_id, []).append(gain)
    since_start = [x for x in newest_first if new_start is None or x.taken_at >= new_start]
    choices = map(_one_a_voltage, (*by_scan.values(), since_start))
    return next((chosen for chosen in choices if _spans_voltages(chosen)), [])


def _spans_voltages(gains: Sequence[_Measured]) -> bool:
    volts = [gain.hv for gain in gains]
    return bool(volts) and max(volts) >= _LEAST_SPAN * min(volts)


def _one_a_voltage(newest_first: Sequence[_Measured]) -> list[_Measured]:
    """The newest gain at each voltage, if it has the model and unit of the newest of all.

    Gains of two models are never mixed, since models differ by percents.
    """
    latest: list[_Measured] = []
    for gain in newest_first:
        is_alike = (gain.model, gain.unit) == (newest_first[0].model, newest_first[0].unit)
        of_other_scans = (other for other in latest if other.scan_id != gain.scan_id)
        if is_alike and not any(same_voltage(other.hv, gain.hv) for other in of_other_scans):
            latest.append(gain)
    return sorted(latest, key=lambda gain: gain.hv)


def _possible_changes(session: Session, tube_id: int, gains: Sequence[_Measured]) -> list[float]:
    """By what fraction the tube may have moved between each gain's scan and the newest one."""
    newest = max(gains, key=lambda gain: gain.taken_at)
    moves = select(Excursion.taken_at, Excursion.shift_percent).where(
        Excursion.tube_id == tube_id,
        Excursion.kind.in_(GAIN_KINDS),
        Excursion.taken_at <= newest.taken_at,
        Excursion.recovered_at.is_(None) | (Excursion.recovered_at > newest.taken_at),
    )
    alarmed = session.execute(moves).all()

    def since(gain: _Measured) -> float:
        years = (newest.taken_at - gain.taken_at) / timedelta(days=365)
        shifts = [(percent or 0) / 100 for at, percent in alarmed if at > gain.taken_at]
        return hypot(_AGEING_A_YEAR * years, *shifts)

    return [0.0 if gain.scan_id == newest.scan_id else since(gain) for gain in gains]


def _fit(
    serial: str, gains: Sequence[_Measured], changes: Sequence[float], target: float | None
) -> wire.GainCurve:
    points = [_point(gain) for gain in gains]
    try:
        rows = (
            (x.hv, x.gain, hypot(x.gain_error, change * x.gain), x.gain_systematic)
            for x, change in zip(points, changes, strict=True)
        )
        curve = fit_gain_curve(*zip(*rows, strict=True))
    except InputError as error:
        raise ConflictError(f"tube {serial!r} has no gain curve: {error}") from None
    unit = ELECTRONS if _electrons_per_unit(gains[0]) else gains[0].unit
    if target is None and unit == ELECTRONS:
        target = USUAL_TARGET_GAIN
    if (
        target is not None
        and not 1 / _FARTHEST_TARGET < target / curve.pivot_gain < _FARTHEST_TARGET
    ):
        raise InputError(f"target: this tube's gains are near {curve.pivot_gain:.2g} {unit}")
    estimate = curve.voltage_for(target) if target else None
    scans = {gain.scan_id for gain in gains}
    return wire.GainCurve.of(
        curve,
        tube=serial,
        target_gain=target,
        voltage=estimate and estimate.volts,
        voltage_error=estimate and estimate.error,
        voltage_systematic=estimate and estimate.systematic,
        quantity=followed_by(gains[0].method),
        extrapolated=estimate and estimate.extrapolated,
        unit=unit,
        model=gains[0].model,
        tag=gains[0].tag,
        scan_id=scans.pop() if len(scans) == 1 else None,
        points=points,
        notes=_notes(max(changes)),
    )


def _notes(largest_change: float) -> list[str]:
    note = (
        f"The tube may have changed by {100 * largest_change:.1f} % between these scans, and the "
        "errors allow for that. A voltage scan would give a better curve."
    )
    return [note] if largest_change > _WORTH_A_NOTE else []


def _point(gain: _Measured) -> wire.CurvePoint:
    """In electrons where they are known, which also takes out a change of amplifier."""
    scale = _electrons_per_unit(gain) or 1
    return wire.CurvePoint.of(
        gain,
        gain=gain.gain * scale,
        gain_error=gain.gain_error * scale,
        gain_systematic=gain.gain_systematic and gain.gain_systematic * scale,
    )


def _electrons_per_unit(gain: _Measured) -> float | None:
    if gain.method == PEAK:
        return Electronics(gain.load_ohms, gain.amplifier_gain).electrons(1.0, gain.unit)
    return gain.gain_electrons and gain.gain_electrons / gain.gain
