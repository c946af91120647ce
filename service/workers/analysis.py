"""Calibrates runs and scans. Touches no database, so it can run in any process or on a farm."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import cache
from importlib.metadata import version
from itertools import pairwise
from math import ceil
from statistics import mode

from pmtbench.calib import FitResult, Spectrum, fit, fit_joint, occupancy
from pmtbench.calib.errors import PmtbenchError
from pmtbench.calib.gain_curve import same_voltage
from pmtbench.calib.peak import fit_peak
from pmtbench.calib.result import FAILED, OK, PEAK
from pmtbench.service.workers.averaging import average_gains, average_peaks, with_runs
from pmtbench.service.workers.tasks import LedRun, NewCalibration, Recipe, Task, TaskResult

# A joint fit's cost grows faster than its number of runs, so longer scans are fitted in parts.
MOST_RUNS_FITTED_TOGETHER = 40

_UNREADABLE = "damaged: its stored histogram cannot be read; restore the database from a backup"
_EMPTY = Spectrum([0, 1], [0])  # Holds an unusable run's place, so the others keep their numbers.


def analyse(task: Task) -> TaskResult:
    """Fits the runs that have no calibration yet and, for a whole scan, each voltage's gain."""
    fresh = [_analyse_run(run, task.recipe) for run in task.runs if run.earlier is None]
    current = {new.runs[0].id: new.result for new in fresh}
    current |= {x.facts.id: x.earlier for x in task.runs if x.earlier and x.earlier_is_current}
    groups = _voltage_groups(task)
    gains = [_of(runs, _scan_result(runs, current, task.recipe)) for runs in groups]
    return _task_result(task, fresh, gains)


def analyse_as(wanted_version: str, task: Task) -> TaskResult:
    """For a process that may run on another machine. A fit that raises is given up."""
    if software_version() != wanted_version:  # Calibrations are stored with their maker's version.
        raise PmtbenchError(
            f"a worker has pmtbench {software_version()}; it needs {wanted_version}"
        )
    try:
        return analyse(task)
    except MemoryError:
        raise
    except Exception as error:
        return give_up(task, f"given up: the fit raised {error!r}")


@cache
def software_version() -> str:
    return version("pmtbench")


def give_up(task: Task, reason: str) -> TaskResult:
    """The result of a task that cannot be analysed: failed calibrations that say why."""
    failure = _failure(reason, task.recipe)
    of_runs = [_of([run], failure) for run in task.runs if run.earlier is None]
    return _task_result(task, of_runs, [_of(runs, failure) for runs in _voltage_groups(task)])


def _failure(reason: str, recipe: Recipe) -> FitResult:
    return FitResult(status=FAILED, reasons=(reason,), method=recipe.method)


def _of(runs: Sequence[LedRun], result: FitResult) -> NewCalibration:
    return NewCalibration(result, [run.facts for run in runs])


def _task_result(
    task: Task, of_runs: list[NewCalibration], of_scan: list[NewCalibration]
) -> TaskResult:
    monitored = len(of_scan) == 1 and not task.steps_voltage
    return TaskResult(task.recipe, task.tube_id, task.scan_id, of_runs, of_scan, monitored)


def _voltage_groups(task: Task) -> list[list[LedRun]]:
    """Voltages that were stepped on purpose stay apart; read-backs that wander are one."""
    groups: dict[float | None, list[LedRun]] = {}
    for run in task.runs if task.whole_scan else ():
        hv = run.facts.hv
        if not task.steps_voltage:
            hv = next((known for known in groups if same_voltage(known, hv)), hv)
        groups.setdefault(hv, []).append(run)
    return list(groups.values())


def _fit_run(run: LedRun, recipe: Recipe) -> FitResult:
    if run.spectrum is None:
        return _failure(_UNREADABLE, recipe)
    ohms, amplifier = run.facts.load_ohms, run.facts.amplifier_gain
    if recipe.method == PEAK:
        return fit_peak(run.spectrum, run.zero, blank=run.blank, model=recipe.model, load_ohms=ohms)
    return fit(
        run.spectrum, recipe.model, run.blank, recipe.cost, load_ohms=ohms, amplifier_gain=amplifier
    )


def _analyse_run(run: LedRun, recipe: Recipe) -> NewCalibration:
    calibration = _of([run], _fit_run(run, recipe))
    if run.spectrum and run.blank and recipe.method != PEAK:
        return replace(calibration, occupancy=occupancy(run.spectrum, run.blank))
    return calibration


def _scan_result(runs: list[LedRun], current: Mapping[int, FitResult], recipe: Recipe) -> FitResult:
    refused = _of_other_electronics(runs, recipe)
    runs = [replace(run, spectrum=None) if run.facts.id in refused else run for run in runs]

    def alone(run: LedRun) -> FitResult:
        return refused.get(run.facts.id) or current.get(run.facts.id) or _fit_run(run, recipe)

    if len(runs) == 1:
        return alone(runs[0])
    if recipe.method == PEAK:
        return average_peaks(_of_one_model(runs, [alone(run) for run in runs], recipe))
    result = _fit_in_parts(runs, recipe)
    if all(run.spectrum for run in runs):
        return result
    pairs = zip(runs, result.runs, strict=True)
    fits = [fitted if run.spectrum else alone(run) for run, fitted in pairs]
    if result.status == FAILED:
        result = replace(result, reasons=tuple({x: None for each in fits for x in each.reasons}))
    return with_runs(result, fits)


def _of_other_electronics(runs: list[LedRun], recipe: Recipe) -> dict[int, FitResult]:
    """A failure, by run id, for each run whose charges are on another scale than most runs'."""
    usual = mode(run.facts.electronics for run in runs)
    reason = (
        "other electronics: most of the scan's runs were taken with a load of "
        f"{usual.load_ohms:g} ohms and an amplifier gain of {usual.amplifier_gain:g}"
    )
    odd = [run.facts.id for run in runs if run.facts.electronics != usual]
    return dict.fromkeys(odd, _failure(reason, recipe))


def _of_one_model(runs: list[LedRun], fits: list[FitResult], recipe: Recipe) -> list[FitResult]:
    """Models differ by percents, so all runs take the one that most of the good ones chose."""
    chosen = [alone.model for alone in fits if alone.model and alone.status == OK]
    if not chosen:
        return fits
    common = replace(recipe, model=max(chosen, key=chosen.count))
    return [
        alone if alone.model == common.model or not run.spectrum else _fit_run(run, common)
        for run, alone in zip(runs, fits, strict=True)
    ]


def _fit_in_parts(runs: list[LedRun], recipe: Recipe) -> FitResult:
    count = ceil(len(runs) / MOST_RUNS_FITTED_TOGETHER)
    parts: list[FitResult] = []
    model = recipe.model
    for start, stop in pairwise(len(runs) * part // count for part in range(count + 1)):
        parts.append(_fit_together(runs[start:stop], model, recipe.cost))
        if parts[-1].gain is not None:  # Models differ by percents, so all parts take one.
            model = parts[-1].model or model
    return parts[0] if count == 1 else average_gains(parts)


def _fit_together(runs: list[LedRun], model: str, cost: str) -> FitResult:
    electronics = next((run for run in runs if run.spectrum), runs[0]).facts.electronics
    return fit_joint(
        [run.spectrum or _EMPTY for run in runs],
        model,
        [run.blank for run in runs],
        cost,
        load_ohms=electronics.load_ohms,
        amplifier_gain=electronics.amplifier_gain,
    )
