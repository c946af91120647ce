"""Stores what an analysis found: calibrations, the gain history and the tube's model."""

from collections.abc import Iterable
from datetime import UTC, datetime
from statistics import fmean
from typing import Any

from sqlalchemy.orm import Session

from pmtbench.calib import FitResult
from pmtbench.calib.models import AUTO
from pmtbench.calib.result import FAILED, OK
from pmtbench.service.store import calibrations as store
from pmtbench.service.store.gains import is_void
from pmtbench.service.store.jobs import enqueue_scan
from pmtbench.service.store.pins import set_pin
from pmtbench.service.store.tubes import ask_for_review, hold_tube, model_for
from pmtbench.service.workers.analysis import software_version
from pmtbench.service.workers.tasks import NewCalibration, RunFacts, TaskResult

_COPIED = (
    *("status", "model", "method", "gain", "gain_error", "gain_systematic", "gain_electrons"),
    *("weighted_gain", "weighted_gain_error", "peak_charge", "peak_charge_error"),
)


def record(session: Session, analysed: TaskResult) -> bool:
    """False if the scan's gain was out of date on arrival; it is then queued to be fitted again."""
    hold_tube(session, analysed.tube_id)
    keys = _keys(analysed)
    calibrated = store.led_runs_calibrated(session, keys)
    of_runs = {new.runs[0].id: _row(analysed, new) for new in analysed.of_runs}
    for run_id, row in of_runs.items():
        if not calibrated.get(run_id, True):  # Absent if it has been moved to another tube.
            store.add_calibration(session, row | {"run_id": run_id})
    if not analysed.of_scan:
        return True
    seen = {run.id for new in analysed.of_scan for run in new.runs}
    if seen != calibrated.keys() or not _agrees_with_pin(session, analysed):
        enqueue_scan(session, analysed.recipe.tag, analysed.tube_id, analysed.scan_id)
        return False
    is_its_one_run = analysed.of_scan == analysed.of_runs  # As most imported scans are.
    rows = [*of_runs.values()] if is_its_one_run else [_row(analysed, x) for x in analysed.of_scan]
    store.replace_gains(session, keys, rows, monitored=analysed.monitored)
    ask_for_review(session, analysed.tube_id, analysed.recipe.tag)
    return True


def _agrees_with_pin(session: Session, analysed: TaskResult) -> bool:
    """Pins the model if this is the tube's first good gain. Another worker may have been first."""
    recipe = analysed.recipe
    results = [new.result for new in analysed.of_scan]
    pinned = model_for(session, analysed.tube_id, recipe.tag)
    if pinned == AUTO:
        if recipe.model != AUTO:  # The pin that it was fitted under has been lifted.
            return False
        good = [result.model for result in results if result.status == OK and result.model]
        if not good or is_void(session, analysed.tube_id, analysed.scan_id):
            return True
        pinned = max(good, key=good.count)
        set_pin(session, analysed.tube_id, recipe.tag, pinned, but_for_scan=analysed.scan_id)
    return pinned == recipe.model or all(
        result.model == pinned for result in results if result.status != FAILED
    )


def _keys(analysed: TaskResult) -> dict[str, str | int]:
    return {"tag": analysed.recipe.tag, "tube_id": analysed.tube_id, "scan_id": analysed.scan_id}


def _row(analysed: TaskResult, new: NewCalibration) -> dict[str, object]:
    result, recipe, used = new.result, analysed.recipe, _used(new)
    first, first_used = new.runs[0], used[0][0]
    brightest, its_fit = max(used, key=lambda pair: (pair[0].led_voltage or 0, pair[1].mu or 0))
    options = {
        "model": recipe.model,
        "cost": recipe.cost,
        "runs": [run.id for run, _ in used],
        "blanks": [run.blank_id for run, _ in used],
    }
    if len(used) < len(new.runs):
        options["runs_given"] = [run.id for run in new.runs]
    return {
        **_keys(analysed),
        **{name: getattr(result, name) for name in _COPIED},
        "run_id": None,
        "taken_at": first.taken_at,
        "hv": _mean(run.hv for run, _ in used),
        "unit": first.unit,
        "load_ohms": first_used.load_ohms,
        "amplifier_gain": first_used.amplifier_gain,
        "led_voltage": brightest.led_voltage,
        "mu": its_fit.mu,
        "temperature_c": _mean(run.temperature_c for run, _ in used),
        "pedestal": _mean(fit.pedestal for _, fit in used),
        "pedestal_width": _mean(fit.pedestal_width for _, fit in used),
        "notes": list(result.notes) or None,
        "left_out": list(result.left_out) or None,
        "created_at": datetime.now(UTC),
        "software_version": software_version(),
        "options": options,
        "result": _without_nulls(result.to_dict()),
        "occupancy": _without_nulls(new.occupancy.to_dict()) if new.occupancy else None,
    }


def _used(new: NewCalibration) -> list[tuple[RunFacts, FitResult]]:
    """The runs behind the result, each with its own figures; all of them, if it has failed."""
    pairs = list(zip(new.runs, new.result.runs or [new.result] * len(new.runs), strict=True))
    return [(run, fit) for run, fit in pairs if fit.status != FAILED] or pairs


def _mean(values: Iterable[float | None]) -> float | None:
    known = [value for value in values if value is not None]
    # Equal values are kept as they are: a sum would blur their last digit.
    return fmean(known) if len(set(known)) > 1 else next(iter(known), None)


def _without_nulls(result: dict[str, Any]) -> dict[str, Any]:
    known = {name: value for name, value in result.items() if value is not None}
    return known | {"runs": [_without_nulls(run) for run in result["runs"]]}
