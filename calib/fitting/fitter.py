"""The options of a fit, checked, and the steps that depend on them."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

from pmtbench.calib.errors import InputError
from pmtbench.calib.fitting.minimise import confirm, descend, minos_interval
from pmtbench.calib.fitting.problem import COSTS, Point, Problem
from pmtbench.calib.fitting.report import describe_response
from pmtbench.calib.fitting.run import Run
from pmtbench.calib.fitting.search import Solution
from pmtbench.calib.fitting.verdict import Verdict, about_chi2, judge
from pmtbench.calib.inputs import Electronics
from pmtbench.calib.models import AUTO, Response, candidates
from pmtbench.calib.result import FAILED, FitResult

CONVOLUTIONS = ("fourier", "direct")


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
        if self.shape is not None and not isinstance(self.locked, Response):
            raise InputError("shape must be a response, or a fit result that has one")
        if self.locked and self.model != AUTO and type(self.locked) not in models:
            raise InputError(f"the shape is a {self.locked.name} one, not {models[0].name}")

    @property
    def locked(self) -> Response | None:
        return self.shape.response if isinstance(self.shape, FitResult) else self.shape

    def problems(self, runs: Sequence[Run]) -> list[Problem]:
        """One for each model to try. The search is always by likelihood and Fourier transform."""
        models = (type(self.locked),) if self.locked else candidates(self.model)
        return [Problem(model, tuple(runs), locked=self.locked) for model in models]

    def finish(self, solution: Solution) -> tuple[Point, Verdict, FitResult]:
        """The minimum by the cost and method asked for, its verdict, and the shared figures."""
        verdict, point = judge(solution), self._refit(solution.best)
        if self.cost == "chi2":
            bias = point.response.gain / solution.best.response.gain - 1
            reasons = (*verdict.reasons, *about_chi2(bias, verdict.precision))
            verdict = verdict._replace(reasons=reasons)
        result = describe_response(point, solution, verdict.precision, self.electronics)
        if self.minos and result.gain and (ratios := minos_interval(point)):
            result = replace(
                result, gain_interval=(result.gain * ratios[0], result.gain * ratios[1])
            )
        return point, verdict, result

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

    def _refit(self, best: Point) -> Point:
        problem = replace(best.problem, cost=self.cost, convolution=self.convolution)
        if self.cost == "chi2":
            runs = (Run.prepare(run.survey, run.unit, as_published=True) for run in problem.runs)
            problem = replace(problem, runs=tuple(runs))
        elif self.convolution == "fourier":
            return best
        return confirm(descend(problem.at(best.x), steps=60 if self.cost == "chi2" else 10))
