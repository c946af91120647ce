"""Finds the values of a tube that acceptance limits apply to."""

import math
from collections.abc import Collection, Iterator, Sequence
from dataclasses import dataclass, replace
from datetime import datetime

from sqlalchemy import Select, func, select
from sqlalchemy.orm import Session, undefer

from pmtbench.calib.errors import InputError
from pmtbench.calib.result import FAILED, OK, SUSPECT, FitResult
from pmtbench.service.config.acceptance import FROM_FITS, AcceptanceConfig
from pmtbench.service.quantities import QUANTITIES
from pmtbench.service.quantities.quantity import Quantity
from pmtbench.service.queries.gain_curve import ELECTRONS, gain_curve
from pmtbench.service.schemas.gains import GainCurve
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
    later_suspect: float | None = None  # A newer value that was not good.


def observe(
    session: Session, tubes: Sequence[Tube], section: AcceptanceConfig
) -> dict[int, dict[str, Observed]]:
    """By tube and by the key of its limit. Only what has a limit is looked up."""
    values: dict[int, dict[str, Observed]] = {tube.id: {} for tube in tubes}
    for name in section.limits.keys() & QUANTITIES.keys():
        for tube_id, seen in _from_measurements(session, values.keys(), QUANTITIES[name]):
            values[tube_id][name] = seen
    if section.limits.keys() & FROM_FITS:
        fits = _latest_fits(session, values.keys(), section.target_gain)
        for tube in tubes:
            values[tube.id].update(_from_fit(fits.get(tube.id)))
        if "voltage" in section.limits:
            stepped = _with_several_voltages(session, values.keys())
            for tube in tubes:
                curve = _curve(session, tube, section.target_gain) if tube.id in stepped else None
                values[tube.id]["voltage"] = _voltage(section.target_gain, curve, fits.get(tube.id))
    return values


def _latest_fits(
    session: Session, tube_ids: Collection[int], target_gain: float
) -> dict[int, Calibration]:
    """The last good one at the operating voltage, or a voltage scan's nearest to the target."""
    good = (
        select(Gain.calibration_id)
        .join(Calibration)
        .where(followed(Gain), Calibration.status == OK)
    )

    def newest(among: Select[int], of: Collection[int]) -> Sequence[Calibration]:
        each = among.order_by(*NEWEST_FIRST).limit(1).correlate(Tube).scalar_subquery()
        found = Calibration.id.in_(select(each).where(Tube.id.in_(of)))
        fits = select(Calibration).where(found).options(undefer(Calibration.result))
        return session.scalars(fits).all()

    fits = {fit.tube_id: fit for fit in newest(good.where(OPERATING), tube_ids)}
    for last in newest(good, set(tube_ids) - fits.keys()):
        of_scan = good.where(Tube.id == last.tube_id, Gain.scan_id == last.scan_id)
        points = session.scalars(of_scan.with_only_columns(Calibration))
        fits[last.tube_id] = min(points, key=lambda x: abs((x.gain_electrons or 0) - target_gain))
    return fits


def _with_several_voltages(session: Session, tube_ids: Collection[int]) -> set[int]:
    """Spares the others the search for a gain curve, which reads a tube's whole history."""
    spread = select(Gain.tube_id).join(Calibration).where(Gain.tube_id.in_(tube_ids))
    spread = spread.group_by(Gain.tube_id)
    return set(session.scalars(spread.having(func.min(Calibration.hv) < func.max(Calibration.hv))))


def _from_fit(fit: Calibration | None) -> Iterator[tuple[str, Observed]]:
    result = FitResult.from_dict(fit.result) if fit else FitResult(status=FAILED)
    gain_error = None
    if result.gain_electrons and (relative := _relative_error(result)):
        gain_error = result.gain_electrons * relative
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


def _relative_error(result: FitResult) -> float:
    """Of the gain, statistical and systematic together. Zero if it is not known."""
    return result.gain_total_error / result.gain if result.gain and result.gain_total_error else 0


def _peak_to_valley(result: FitResult) -> float | None:
    # Version 0.1, which had no weighted gain, gave it in each run's own light, which flatters it.
    if result.weighted_gain is None:
        return None
    return result.peak_to_valley or 1.0  # No valley at all.


def _curve(session: Session, tube: Tube, target: float) -> GainCurve | None:
    try:
        return gain_curve(session, tube.serial, target)
    except InputError:
        return None


def _voltage(target: float, curve: GainCurve | None, fit: Calibration | None) -> Observed:
    """The voltage for the target gain: from the curve, or of one fit that is near the target."""
    seen = Observed(f"Voltage for a gain of {target:.3g}".replace("e+0", "e"), "V")
    if curve and curve.unit == ELECTRONS and curve.quantity == "gain":
        return replace(
            seen,
            value=curve.voltage,
            error=math.hypot(curve.voltage_error or 0, curve.voltage_systematic or 0),
            taken_at=max(point.taken_at for point in curve.points),
            scan_id=curve.scan_id,
            remark="extrapolated" if curve.extrapolated else None,
        )
    if fit and fit.hv and (miss := abs((fit.gain_electrons or 0) / target - 1)) < _NEAR_TARGET:
        gain_error = math.hypot(miss, _relative_error(FitResult.from_dict(fit.result)))
        error = fit.hv * gain_error / _USUAL_EXPONENT
        return replace(seen, value=fit.hv, error=error, taken_at=fit.taken_at, scan_id=fit.scan_id)
    return replace(seen, remark="needs good gains, in electrons, at two or more voltages")


def _from_measurements(
    session: Session, tube_ids: Collection[int], quantity: Quantity
) -> Iterator[tuple[int, Observed]]:
    good = {row.tube_id: row for row in latest_measurements(session, tube_ids, [quantity.name])}
    newest = latest_measurements(session, tube_ids, [quantity.name], (OK, SUSPECT, FAILED))
    doubtful = {row.tube_id: row for row in newest if row.status != OK}
    for tube_id in tube_ids:
        seen, last = Observed(quantity.label, quantity.unit), doubtful.get(tube_id)
        if row := good.get(tube_id):
            seen = replace(seen, value=row.value, error=row.error, hv=row.hv, scan_id=row.scan_id)
            seen = replace(seen, taken_at=row.taken_at, later_suspect=last.value if last else None)
        elif last:
            cause = "; ".join(last.reasons)
            seen = replace(seen, remark=f"its last measurement was {last.status} ({cause})")
        else:
            seen = replace(seen, remark="not measured yet; add it to a plan's measure list")
        yield tube_id, seen
