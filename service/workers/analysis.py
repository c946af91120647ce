"""Calibrates runs and scans. Touches no database, so it can run in any process or on a farm."""

from collections.abc import Sequence
from dataclasses import dataclass
from datetime import datetime

from pmtbench.calib import FitResult, Spectrum, fit, fit_joint, occupancy
from pmtbench.calib.result import FAILED, OK


@dataclass(frozen=True)
class Recipe:
    tag: str
    model: str
    cost: str


@dataclass(frozen=True)
class LedRun:
    id: int
    taken_at: datetime
    hv: float | None
    load_ohms: float
    amplifier_gain: float
    spectrum: Spectrum
    blank: Spectrum | None = None
    blank_id: int | None = None
    # Its stored calibration under the recipe's tag, and whether that used today's model and blank.
    earlier: FitResult | None = None
    earlier_is_current: bool = False


@dataclass(frozen=True)
class Task:
    """The LED runs of one tube in one scan, oldest first; or just one, if not `whole_scan`."""

    recipe: Recipe
    tube_id: int
    scan_id: int
    runs: Sequence[LedRun]
    whole_scan: bool = True


@dataclass(frozen=True)
class Finding:
    """A calibration to store: of one run, or of a scan's runs at one high voltage."""

    result: FitResult
    taken_at: datetime
    hv: float | None
    unit: str | None
    run_ids: Sequence[int]
    blank_ids: Sequence[int | None]
    occupancy: FitResult | None = None

    @classmethod
    def of(
        cls, runs: Sequence[LedRun], result: FitResult, occupancy: FitResult | None = None
    ) -> "Finding":
        first = runs[0]
        run_ids, blank_ids = [run.id for run in runs], [run.blank_id for run in runs]
        return cls(
            result, first.taken_at, first.hv, first.spectrum.unit, run_ids, blank_ids, occupancy
        )


@dataclass(frozen=True)
class Outcome:
    recipe: Recipe
    tube_id: int
    scan_id: int
    of_runs: Sequence[Finding]
    of_scan: Sequence[Finding]
    runs_seen: int


def analyse(task: Task) -> Outcome:
    """Fits the runs that have no calibration yet and, for a whole scan, each voltage's gain."""
    fresh = {run.id: _analyse_run(run, task.recipe) for run in task.runs if run.earlier is None}
    gains = [_scan_gain(runs, fresh, task.recipe) for runs in _voltage_groups(task)]
    return _outcome(task, list(fresh.values()), gains)


def give_up(task: Task, reason: str) -> Outcome:
    """The outcome of a task that cannot be analysed: failed calibrations that say why."""
    failure = FitResult(status=FAILED, reasons=(reason,))
    of_runs = [Finding.of([run], failure) for run in task.runs if run.earlier is None]
    return _outcome(task, of_runs, [Finding.of(runs, failure) for runs in _voltage_groups(task)])


def _outcome(task: Task, of_runs: list[Finding], of_scan: list[Finding]) -> Outcome:
    return Outcome(task.recipe, task.tube_id, task.scan_id, of_runs, of_scan, len(task.runs))


def _voltage_groups(task: Task) -> list[list[LedRun]]:
    groups: dict[float | None, list[LedRun]] = {}
    for run in task.runs if task.whole_scan else ():
        groups.setdefault(run.hv, []).append(run)
    return list(groups.values())


def _fit_run(run: LedRun, recipe: Recipe) -> FitResult:
    return fit(
        run.spectrum,
        recipe.model,
        run.blank,
        recipe.cost,
        load_ohms=run.load_ohms,
        amplifier_gain=run.amplifier_gain,
    )


def _analyse_run(run: LedRun, recipe: Recipe) -> Finding:
    estimate = occupancy(run.spectrum, run.blank) if run.blank else None
    return Finding.of([run], _fit_run(run, recipe), estimate)


def _scan_gain(runs: list[LedRun], fresh: dict[int, Finding], recipe: Recipe) -> Finding:
    alone = {run.id: run.earlier or fresh[run.id].result for run in runs}
    good = [run for run in runs if alone[run.id].status == OK]
    # Runs too small to stand alone may still be good together; the joint fit has its own verdict.
    usable = good or [run for run in runs if alone[run.id].status != FAILED]
    if not usable:
        reasons = dict.fromkeys(reason for result in alone.values() for reason in result.reasons)
        return Finding.of(runs, FitResult(status=FAILED, reasons=tuple(reasons)))
    first = usable[0]
    if len(usable) == 1:
        is_current = first.earlier is None or first.earlier_is_current
        return Finding.of(usable, alone[first.id] if is_current else _fit_run(first, recipe))
    joint = fit_joint(
        [run.spectrum for run in usable],
        recipe.model,
        [run.blank for run in usable],
        recipe.cost,
        load_ohms=first.load_ohms,
        amplifier_gain=first.amplifier_gain,
    )
    return Finding.of(usable, joint)
