"""Fits that steer a scan: when a run is precise enough, and what gain tuning has reached.

They are never stored as calibrations; the workers fit every run for that.
"""

from collections.abc import Callable, Mapping, Sequence

from pmtbench.calib import FitResult, Spectrum, fit
from pmtbench.calib.models import AUTO
from pmtbench.calib.result import FAILED, OK
from pmtbench.service.acquisition.steps.tuning import GainPoint
from pmtbench.service.config.tube import TubeConfig
from pmtbench.service.store.runs import NewRun

_FEWEST_EVENTS = 20_000  # Below this an error estimate is too rough to stop on.


class QuickFitter:
    """`models` gives each serial's pinned model, or "auto"."""

    def __init__(self, tubes: Sequence[TubeConfig], models: Mapping[str, str]) -> None:
        self._tubes = tubes
        self._models = dict(models)

    def fit_all(
        self, lits: Mapping[int, Spectrum], blanks: Mapping[int, Spectrum]
    ) -> list[FitResult]:
        return [self._fit(tube, lits[tube.channel], blanks[tube.channel]) for tube in self._tubes]

    def gain_points(self, runs: Sequence[NewRun]) -> dict[str, GainPoint]:
        """The good gains among one step's runs."""
        by_role = {(run.serial, run.kind): run for run in runs}
        points = {}
        for tube in self._tubes:
            lit, blank = by_role[tube.serial, "led"], by_role[tube.serial, "pedestal"]
            result = self._fit(tube, lit.spectrum, blank.spectrum)
            error = _relative_error(result)
            if error and lit.hv and result.gain_electrons and result.model:
                points[tube.serial] = GainPoint(
                    hv=lit.hv, gain=result.gain_electrons, relative_error=error, model=result.model
                )
        self.keep_models(points)
        return points

    def keep_models(self, points: Mapping[str, GainPoint]) -> None:
        """Keeps each tube to its first model: a change of model would look like one of gain."""
        for serial, point in points.items():
            if self._models.get(serial) == AUTO:
                self._models[serial] = point.model

    def _fit(self, tube: TubeConfig, lit: Spectrum, blank: Spectrum) -> FitResult:
        model = self._models[tube.serial]
        return fit(lit, model, blank, load_ohms=tube.load_ohms, amplifier_gain=tube.amplifier_gain)


class PrecisionGoal:
    """Met once every tube that shows a gain has it to the wanted relative error."""

    def __init__(self, wanted: float, fit_so_far: Callable[[], list[FitResult]]) -> None:
        self._wanted = wanted
        self._fit_so_far = fit_so_far
        self._next_look: float = _FEWEST_EVENTS

    def is_met(self, entries: int) -> bool:
        if entries < self._next_look:
            return False
        errors = [_relative_error(each) for each in self._fit_so_far() if each.status != FAILED]
        # Errors fall as 1 / sqrt(events); with no good fit yet, look again at twice the events.
        needed = max(((error / self._wanted) ** 2 if error else 2 for error in errors), default=2)
        self._next_look = entries * min(needed, 2)
        return needed <= 1


def _relative_error(result: FitResult) -> float | None:
    if result.status == OK and result.gain and result.gain_error:
        return result.gain_error / result.gain
    return None
