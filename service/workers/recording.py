"""Stores what an analysis found: calibrations, the gain history and the tube's model."""

from datetime import UTC, datetime
from functools import cache
from importlib.metadata import version

from sqlalchemy import delete, func, insert, select
from sqlalchemy.orm import Session

from pmtbench.calib.models import AUTO
from pmtbench.calib.result import OK
from pmtbench.service.store.jobs import enqueue_scan
from pmtbench.service.store.prepared import given
from pmtbench.service.store.tables import Calibration, Gain, ModelPin, Run, Scan, Tube
from pmtbench.service.store.tubes import lock_tube, model_for
from pmtbench.service.workers.analysis import Finding, Outcome

_CALIBRATED_RUNS = select(Calibration.run_id).where(
    given(Calibration.scan_id, Calibration.tube_id, Calibration.tag)
)
_LED_RUNS = select(func.count()).where(given(Run.scan_id, Run.tube_id), Run.kind == "led")
_SCAN_KIND = select(Scan.kind).where(given(Scan.id))
_ADD_CALIBRATION, _ADD_GAIN = insert(Calibration).returning(Calibration.id), insert(Gain)
_ADD_PIN = insert(ModelPin)
_DROP_GAINS = delete(Gain).where(given(Gain.scan_id, Gain.tube_id, Gain.tag))


def record(session: Session, outcome: Outcome) -> bool:
    """False if the scan's gain was out of date on arrival; it is then queued to be fitted again."""
    tube = lock_tube(session, outcome.tube_id)
    if outcome.of_runs:
        calibrated = set(session.scalars(_CALIBRATED_RUNS, _keys(outcome)))
        for finding in outcome.of_runs:
            if finding.run_ids[0] not in calibrated:
                _add_calibration(session, outcome, finding, finding.run_ids[0])
    if not outcome.of_scan:
        return True
    if not (_saw_every_run(session, outcome) and _agrees_with_pin(session, outcome)):
        enqueue_scan(session, outcome.recipe.tag, outcome.tube_id, outcome.scan_id)
        return False
    _replace_gains(session, tube, outcome)
    return True


def _saw_every_run(session: Session, outcome: Outcome) -> bool:
    return session.scalar(_LED_RUNS, _keys(outcome)) == outcome.runs_seen


def _agrees_with_pin(session: Session, outcome: Outcome) -> bool:
    """Pins the model if this is the tube's first good gain. Another worker may have been first."""
    recipe = outcome.recipe
    results = [finding.result for finding in outcome.of_scan]
    pinned = model_for(session, outcome.tube_id, recipe.tag)
    if pinned == AUTO:
        good = [result.model for result in results if result.status == OK and result.model]
        if not good:
            return True
        pinned = max(good, key=good.count)
        pin = {"tube_id": outcome.tube_id, "tag": recipe.tag, "model": pinned}
        session.connection().execute(_ADD_PIN, pin)
    return pinned == recipe.model or all(
        result.model == pinned for result in results if result.gain is not None
    )


def _replace_gains(session: Session, tube: Tube, outcome: Outcome) -> None:
    keys, connection = _keys(outcome), session.connection()
    kind = connection.scalar(_SCAN_KIND, {"id": outcome.scan_id})
    monitored = len(outcome.of_scan) == 1 and kind == "gain"
    connection.execute(_DROP_GAINS, keys)
    for finding in outcome.of_scan:
        gain = {
            "calibration_id": _add_calibration(session, outcome, finding, None),
            "taken_at": finding.taken_at,
            "monitored": monitored,
        }
        connection.execute(_ADD_GAIN, keys | gain)
    if tube.tag == outcome.recipe.tag:
        tube.review_due = True


def _keys(outcome: Outcome) -> dict[str, str | int]:
    return {"tag": outcome.recipe.tag, "tube_id": outcome.tube_id, "scan_id": outcome.scan_id}


def _add_calibration(
    session: Session, outcome: Outcome, finding: Finding, run_id: int | None
) -> int:
    result, recipe = finding.result, outcome.recipe
    calibration = {
        **_keys(outcome),
        "run_id": run_id,
        "taken_at": finding.taken_at,
        "hv": finding.hv,
        "status": result.status,
        "model": result.model,
        "unit": finding.unit,
        "gain": result.gain,
        "gain_error": result.gain_error,
        "gain_electrons": result.gain_electrons,
        "gain_systematic": result.gain_systematic,
        "weighted_gain": result.weighted_gain,
        "weighted_gain_error": result.weighted_gain_error,
        "method": result.method,
        "peak_charge": result.peak_charge,
        "peak_charge_error": result.peak_charge_error,
        "mu": result.mu,
        "pedestal": result.pedestal,
        "pedestal_width": result.pedestal_width,
        "created_at": datetime.now(UTC),
        "software_version": software_version(),
        "options": {
            "model": recipe.model,
            "cost": recipe.cost,
            "runs": list(finding.run_ids),
            "blanks": list(finding.blank_ids),
        },
        "result": result.to_dict(),
        "occupancy": finding.occupancy.to_dict() if finding.occupancy else None,
    }
    return session.connection().scalars(_ADD_CALIBRATION, calibration).one()


@cache
def software_version() -> str:
    return version("pmtbench")
