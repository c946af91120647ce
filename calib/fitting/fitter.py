"""The options of a fit, checked, and the steps that depend on them."""

import math
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Any

from pmtbench.calib.curves import flaws_of
from pmtbench.calib.errors import InputError
from pmtbench.calib.fitting.flawed import solve_flawed
from pmtbench.calib.fitting.minimise import MOST_STEPS, confirm, descend, minos_interval
from pmtbench.calib.fitting.problem import COSTS, FitPoint, FitProblem
from pmtbench.calib.fitting.report import describe_response
from pmtbench.calib.fitting.run import PreparedRun
from pmtbench.calib.fitting.search import Solution, solve
from pmtbench.calib.fitting.verdict import Assessment, about_chi2, judge
from pmtbench.calib.flaws import STEADY, Flashes
from pmtbench.calib.inputs import Electronics
from pmtbench.calib.models import AUTO, Response, candidates, check_model
from pmtbench.calib.models.builtin import Gauss
from pmtbench.calib.models.corrected import Corrected, uncorrected
from pmtbench.calib.reasons import NoGainError, Reason, hopeless_numbers_refused
from pmtbench.calib.result import FAILED, FitResult, locked_response

CONVOLUTIONS = ("fourier", "direct")
# A fit with flaws is tried for any reason of the first kind, unless there is one of the second.
_MAY_BE_A_FLAW = {Reason.POOR_FIT, Reason.NOT_POISSON, Reason.AT_BOUND, Reason.OCCUPANCY_DISAGREES}
_BEYOND_CURE = {Reason.NO_VALLEY, Reason.PEDESTAL_CUT_OFF, Reason.TOO_FEW_EVENTS}
_DIRECT_STEPS = 10  # They are slow, and start from the same minimum by Fourier transform.


@dataclass(frozen=True)
class Fitter:
    """The steps that single and joint fits share."""

    model: str | type[Response]
    cost: str
    convolution: str
    minos: bool
    shape: FitResult | Response | None
    electronics: Electronics

    def __post_init__(self) -> None:
        for name, known in (("cost", tuple(COSTS)), ("convolution", CONVOLUTIONS)):
            if (value := getattr(self, name)) not in known:
                raise InputError(f"unknown {name} {value!r}; use one of {', '.join(known)}")
        models = candidates(self.model)
        if self.locked and self.model != AUTO and type(uncorrected(self.locked)) not in models:
            raise InputError(f"the shape is a {self.locked.name} one, not {models[0].name}")
        for model in self.models:
            check_model(model)

    @property
    def locked(self) -> Response | None:
        return locked_response(self.shape)

    @property
    def known_light(self) -> Flashes:
        """The light under which a locked shape was measured."""
        return flaws_of(self.shape).flashes if isinstance(self.shape, FitResult) else STEADY

    @property
    def models(self) -> tuple[type[Response], ...]:
        return (type(uncorrected(self.locked)),) if self.locked else candidates(self.model)

    @property
    def allows_for_flaws(self) -> bool:
        """Not with the published cost, the direct convolution or other tools' models, which must
        stay comparable. Nor for a model with a background, which the flawed spectrum lacks.
        """
        model, plain = self.models[0], self.cost == "chi2" or self.convolution == "direct"
        return not (plain or issubclass(model, Gauss) or model().background)

    def problems(self, runs: Sequence[PreparedRun]) -> list[FitProblem]:
        """One for each model to try. The search is always by likelihood and Fourier transform."""
        corrected = isinstance(self.locked, Corrected)
        return [
            FitProblem(model, tuple(runs), locked=self.locked, corrected=corrected)
            for model in self.models
        ]

    def judged_alone(self, run: PreparedRun) -> tuple[Solution, Assessment]:
        """The plain fit of one run, unless a flaw that one run can show explains its misfit."""
        problems = self.problems([run])
        solution = solve(problems)
        assessment = judge(solution)
        names = assessment.names
        if self.allows_for_flaws and names & _MAY_BE_A_FLAW and not names & _BEYOND_CURE:
            with suppress(NoGainError), hopeless_numbers_refused(self.models):
                flawed = solve_flawed(problems, solution.best, is_scan=False)
                second = judge(flawed)
                if not second.names & _MAY_BE_A_FLAW:
                    return flawed, second
        return solution, assessment

    def finish(
        self, solution: Solution, assessment: Assessment
    ) -> tuple[FitPoint, Assessment, dict[str, Any]]:
        """The final point, its assessment, and the result's fields that all runs share."""
        point = self._refit(solution.best)
        if self.cost == "chi2":
            bias = point.response.gain / solution.best.response.gain - 1
            reasons = (*assessment.reasons, *about_chi2(bias, assessment.precision))
            systematic = math.hypot(assessment.systematic, bias)
            assessment = assessment._replace(reasons=reasons, systematic=systematic)
        if self.locked:
            systematic = max(assessment.systematic, self._shape_doubt)
            assessment = assessment._replace(systematic=systematic)
        shared = describe_response(point, solution, assessment, self.electronics)
        if self.minos and (ratios := minos_interval(point)):
            shared["gain_interval"] = tuple(shared["gain"] * ratio for ratio in ratios)
        return point, assessment, shared

    @property
    def _shape_doubt(self) -> float:
        """The relative total error of the result that a locked shape came from."""
        if isinstance(self.shape, FitResult) and self.shape.gain:
            return (self.shape.gain_total_error or 0) / self.shape.gain
        return 0.0

    def failure(self, reasons: Sequence[str], unit: str | None, events: float) -> FitResult:
        method = "locked" if self.locked else "fit"
        return FitResult(
            status=FAILED,
            reasons=tuple(reasons),
            method=method,
            cost=self.cost,
            unit=unit,
            events=events,
        )

    def _refit(self, best: FitPoint) -> FitPoint:
        """The minimum by the cost and the convolution that were asked for."""
        problem = replace(best.problem, cost=self.cost, convolution=self.convolution)
        if self.cost == "chi2":
            runs = (
                PreparedRun.prepare(run.survey, run.unit, as_published=True) for run in problem.runs
            )
            problem = replace(problem, runs=tuple(runs))
        elif self.convolution == "fourier":
            return best
        steps = MOST_STEPS if self.cost == "chi2" else _DIRECT_STEPS
        return confirm(descend(problem.at(best.x), steps=steps))
