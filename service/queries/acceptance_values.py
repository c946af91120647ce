"""Finds the values of a tube that acceptance limits apply to."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from datetime import datetime

from sqlalchemy import select
from sqlalchemy.orm import Session

from pmtbench.calib.errors import InputError
from pmtbench.calib.result import FAILED, OK, SUSPECT, FitResult
from pmtbench.service.config.acceptance import AcceptanceConfig
from pmtbench.service.quantities import QUANTITIES
from pmtbench.service.queries.gain_curve import ELECTRONS, gain_curve
from pmtbench.service.store.gains import NEWEST_FIRST, OPERATING, followed
from pmtbench.service.store.measurements import latest_measurements
from pmtbench.service.store.tables import Calibration, Gain, Tube

# Gain goes as about V^7, so a voltage that gives the target this nearly is right to 0.5 %.
_NEAR_TARGET, _USUAL_EXPONENT = 0.035, 7


@dataclass(frozen=True)
class Observed:
    """The last good value. Without one, `remark` says what is missing."""

    label: str
    unit: str = ""
    value: float | None = None
    error: float | None = None
    hv: float | None = None
    taken_at: datetime | None = None
    scan_id: int | None = None
    remark: str | None = None
    later_suspect: float | None = None


def observe(session: Session, tube: Tube, section: AcceptanceConfig) -> dict[str, Observed]:
    """By the key of its limit."""
    fit = _latest_fit(session, tube, section.target_gain)
    values = dict(_from_fit(fit))
    if "voltage" in section.limits:
        values["voltage"] = _voltage(session, tube, section.target_gain, fit)
    if section.limits.keys() & QUANTITIES.keys():
        values.update(_from_measurements(session, tube))
    return values


def _latest_fit(session: Session, tube: Tube, target_gain: float) -> Calibration | None:
    """The last good one at the operating voltage, or a voltage scan's nearest to the target."""
    good = select(Calibration).select_from(Tube).join(Gain, followed(Gain)).join(Calibration)
    good = good.where(Tube.id == tube.id, Calibration.status == OK).order_by(*NEWEST_FIRST)
    if fit := session.scalar(good.where(OPERATING).limit(1)):
        return fit
    if (newest := session.scalar(good.limit(1))) is None:
        return None
    points = session.scalars(good.where(Gain.scan_id == newest.scan_id))
    return min(points, key=lambda point: abs((point.gain_electrons or 0) - target_gain))


def _from_fit(fit: Calibration | None) -> Iterator[tuple[str, Observed]]:
    result = FitResult.from_dict(fit.result) if fit else FitResult(status=FAILED)
    gain_error = None
    if result.gain_electrons and result.gain and result.gain_error:
        gain_error = result.gain_electrons * result.gain_error / result.gain
    figures = {
        "gain_electrons": Observed("Gain", ELECTRONS, result.gain_electrons, gain_error),
        "peak_to_valley": Observed("Peak-to-valley", value=_peak_to_valley(result)),
        "resolution": Observed("Resolution", value=result.resolution),
    }
    for name, seen in figures.items():
        if fit is None or seen.value is None:
            remark = (
                "its last fit lacks it; refit the tube" if fit else "the tube has no good fit yet"
            )
            yield name, replace(seen, remark=remark)
        else:
            yield name, replace(seen, hv=fit.hv, taken_at=fit.taken_at, scan_id=fit.scan_id)


def _peak_to_valley(result: FitResult) -> float | None:
    # Version 0.1, which had no weighted gain, gave it in each run's own light, which flatters it.
    if result.weighted_gain is None:
        return None
    return result.peak_to_valley or 1.0  # No valley at all.


def _voltage(session: Session, tube: Tube, target: float, fit: Calibration | None) -> Observed:
    seen = Observed(f"Voltage for a gain of {target:.3g}".replace("e+0", "e"), "V")
    try:
        curve = gain_curve(session, tube.serial, target)
    except InputError:
        curve = None
    if curve and curve.unit == ELECTRONS:
        return replace(
            seen,
            value=curve.voltage,
            error=curve.voltage_error,
            taken_at=max(point.taken_at for point in curve.points),
            scan_id=curve.scan_id,
            remark="extrapolated" if curve.extrapolated else None,
        )
    if fit and fit.hv and (miss := abs((fit.gain_electrons or 0) / target - 1)) < _NEAR_TARGET:
        error = fit.hv * miss / _USUAL_EXPONENT
        return replace(seen, value=fit.hv, error=error, taken_at=fit.taken_at, scan_id=fit.scan_id)
    return replace(seen, remark="needs good gains, in electrons, at two or more voltages")


def _from_measurements(session: Session, tube: Tube) -> Iterator[tuple[str, Observed]]:
    good = {row.quantity: row for row in latest_measurements(session, [tube.id])}
    newest = latest_measurements(session, [tube.id], (OK, SUSPECT, FAILED))
    doubtful = {row.quantity: row for row in newest if row.status != OK}
    for name, quantity in QUANTITIES.items():
        seen, last = Observed(quantity.label, quantity.unit), doubtful.get(name)
        if row := good.get(name):
            seen = replace(seen, value=row.value, error=row.error, hv=row.hv, scan_id=row.scan_id)
            later = last.value if last else None
            yield name, replace(seen, taken_at=row.taken_at, later_suspect=later)
        elif last:
            cause = "; ".join(last.reasons)
            yield name, replace(seen, remark=f"its last measurement was {last.status} ({cause})")
        else:
            yield name, replace(seen, remark="not measured yet; add it to a plan's `measure` list")
