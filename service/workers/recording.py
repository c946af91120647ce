"""Stores what an analysis found: calibrations, the gain history and the tube's model."""

from datetime import UTC, datetime
from functools import cache
from importlib.metadata import version

from sqlalchemy import delete, func, select
from sqlalchemy.orm import Session

from pmtbench.calib.models import AUTO
from pmtbench.calib.result import OK
from pmtbench.service.store.jobs import enqueue_scan
from pmtbench.service.store.tables import Calibration, Gain, Run, Scan, Tube
from pmtbench.service.store.tubes import lock_tube, model_for, pin_model
from pmtbench.service.workers.analysis import Finding, Outcome


def record(session: Session, outcome: Outcome) -> bool:
    """False if the scan's gain was out of date on arrival; it is then queued to be fitted again."""
    tube = lock_tube(session, outcome.tube_id)
    if outcome.of_runs:
        stored = select(Calibration.run_id).filter_by(**_keys(outcome))
        calibrated = set(session.scalars(stored))
        session.add_all(
            _calibration(outcome, finding, finding.run_ids[0])
            for finding in outcome.of_runs
            if finding.run_ids[0] not in calibrated
        )
    if not outcome.of_scan:
        return True
    if not (_saw_every_run(session, outcome) and _agrees_with_pin(session, outcome)):
        enqueue_scan(session, outcome.recipe.tag, outcome.tube_id, outcome.scan_id)
        return False
    _replace_gains(session, tube, outcome)
    return True


def _saw_every_run(session: Session, outcome: Outcome) -> bool:
    led_runs = select(func.count()).where(
        Run.scan_id == outcome.scan_id, Run.tube_id == outcome.tube_id, Run.kind == "led"
    )
    return session.scalar(led_runs) == outcome.runs_seen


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
        pin_model(session, outcome.tube_id, recipe.tag, pinned)
    return pinned == recipe.model or all(
        result.model == pinned for result in results if result.gain is not None
    )


def _replace_gains(session: Session, tube: Tube, outcome: Outcome) -> None:
    keys = _keys(outcome)
    monitored = len(outcome.of_scan) == 1 and session.get_one(Scan, outcome.scan_id).kind == "gain"
    session.execute(delete(Gain).filter_by(**keys))
    session.add_all(
        Gain(
            calibration=_calibration(outcome, finding, None),
            taken_at=finding.taken_at,
            monitored=monitored,
            **keys,
        )
        for finding in outcome.of_scan
    )
    if tube.tag == outcome.recipe.tag:
        tube.review_due = True


def _keys(outcome: Outcome) -> dict[str, str | int]:
    return {"tag": outcome.recipe.tag, "tube_id": outcome.tube_id, "scan_id": outcome.scan_id}


def _calibration(outcome: Outcome, finding: Finding, run_id: int | None) -> Calibration:
    result, recipe = finding.result, outcome.recipe
    return Calibration(
        **_keys(outcome),
        run_id=run_id,
        taken_at=finding.taken_at,
        hv=finding.hv,
        status=result.status,
        model=result.model,
        unit=finding.unit,
        gain=result.gain,
        gain_error=result.gain_error,
        gain_electrons=result.gain_electrons,
        mu=result.mu,
        pedestal=result.pedestal,
        pedestal_width=result.pedestal_width,
        created_at=datetime.now(UTC),
        software_version=software_version(),
        options={
            "model": recipe.model,
            "cost": recipe.cost,
            "runs": list(finding.run_ids),
            "blanks": list(finding.blank_ids),
        },
        result=result.to_dict(),
        occupancy=finding.occupancy.to_dict() if finding.occupancy else None,
    )


@cache
def software_version() -> str:
    return version("pmtbench")
