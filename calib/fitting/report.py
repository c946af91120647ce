"""Turning a solution and its assessment into a result, in the user's units."""

import math
from collections.abc import Callable, Mapping
from dataclasses import replace
from statistics import median
from typing import Any

import numpy as np

from pmtbench.calib.fitting import diagnostics
from pmtbench.calib.fitting.minimise import descend
from pmtbench.calib.fitting.notes import describe_flaws
from pmtbench.calib.fitting.problem import FitPoint
from pmtbench.calib.fitting.run import LN_MU, LN_TRIGGERS, STRAYS, light_at
from pmtbench.calib.fitting.search import Solution
from pmtbench.calib.fitting.verdict import Assessment
from pmtbench.calib.inputs import Electronics
from pmtbench.calib.models import Response
from pmtbench.calib.models.corrected import Corrected
from pmtbench.calib.models.response import DIFFERENCE_STEP
from pmtbench.calib.result import FitResult, status_for

_OWN_TOLERANCE = 0.05  # of the cost: within a quarter of a run's own errors
_OWN_STEPS = 10  # It starts from the shared minimum, which is near.


def describe_response(
    point: FitPoint, solution: Solution, assessment: Assessment, electronics: Electronics
) -> dict[str, Any]:
    """The fields that all runs share. `point` is the solution's best under the cost asked for."""
    problem, run = point.problem, point.problem.runs[0]
    response, unit = point.response.scaled(run.unit), run.survey.spectrum.unit
    gain, variance = response.moments()
    peak, peak_variance = response.main.moments()
    *parameter_errors, sigma_error = _errors_with(lambda each: math.sqrt(each.moments()[1]), point)
    _, weighted_precision, peak_precision = solution.precisions.tolist()
    width = median(light_at(point.own(index)).pedestal_width for index in range(len(problem.runs)))
    return describe_flaws(point) | {
        "method": "locked" if problem.locked else "fit",
        "model": response.name,
        "cost": problem.cost,
        "unit": unit,
        "gain": gain,
        "gain_error": gain * assessment.precision,
        "gain_systematic": gain * assessment.systematic,
        "weighted_gain": response.weighted_gain,
        "weighted_gain_error": response.weighted_gain * weighted_precision,
        "error_scale": assessment.precision / solution.best.gain_precision,
        "model_uncertainty": solution.rival and solution.rival * gain,
        "gain_electrons": electronics.electrons(gain, unit),
        "gain_sigma": math.sqrt(variance),
        "gain_sigma_error": sigma_error,
        "peak_charge": peak,
        "peak_charge_error": peak * peak_precision,
        "resolution": math.sqrt(peak_variance) / peak,
        "peak_to_valley": diagnostics.peak_to_valley(point.response, width, point.flaws.pedestal),
        "parameters": response.parameters,
        "parameter_errors": dict(zip(response.parameters, parameter_errors, strict=True)),
        "response_correction": response.shares if isinstance(response, Corrected) else (),
        "response": response,
    }


def describe_run(
    shared: Mapping[str, Any], point: FitPoint, index: int, reasons: tuple[str, ...]
) -> FitResult:
    """The `shared` fields, completed with one run's own."""
    run, own = point.problem.runs[index], point.own(index)
    light, chi2 = light_at(own), diagnostics.misfit(point, index).fine
    ln_mu_variance = point.scatter.diagonal()[point.problem.own(index)][LN_MU]
    low, high = (run.origin + run.unit * run.grid.edges[[0, -1]]).tolist()
    counted = run.survey.blank and diagnostics.counted(run)
    return FitResult(
        **shared,
        status=status_for(reasons),
        reasons=reasons,
        polarity=run.survey.polarity,
        events=run.survey.cumulative.events,
        occupancy_gain=counted.gain if counted else None,
        occupancy_gain_error=counted.gain_error if counted else None,
        occupancy_cut=counted.cut if counted else None,
        mu=light.mu,
        mu_error=light.mu * math.sqrt(abs(ln_mu_variance)) * shared["error_scale"],
        pedestal=run.origin + run.unit * light.pedestal,
        pedestal_width=run.unit * light.pedestal_width,
        chi2_ndf=chi2.reduced,
        ndf=int(chi2.ndf),
        triggers=math.exp(own[LN_TRIGGERS]),
        stray_events=float(own[STRAYS] * run.flat.sum()),
        fit_range=(low, high),
    )


def describe_own_shape(point: FitPoint, index: int) -> dict[str, Any]:
    """One run of a joint fit with a shape of its own. The flaws and the correction stay shared."""
    problem, run = point.problem, point.problem.runs[index]
    shared = problem.variables[len(problem.model.variables()) :]
    held = {each.name: float(point.x[problem.places[each.name]]) for each in shared}
    alone = replace(problem, runs=(run,), convolution="fourier", held=held)
    point = descend(alone.resumed(point, index), _OWN_TOLERANCE, _OWN_STEPS)
    response = point.response.scaled(run.unit)
    *errors, gain_error = _errors_with(lambda each: each.gain, point)
    return {
        "own_gain": response.gain,
        "own_gain_error": gain_error,
        "own_parameters": response.parameters,
        "own_parameter_errors": dict(zip(response.parameters, errors, strict=True)),
    }


def _errors_with(figure: Callable[[Response], float], point: FitPoint) -> list[float]:
    """The statistical errors of the parameters and of one more figure, in the user's unit."""

    def figures(response: Response) -> list[float]:
        return [*response.parameters.values(), figure(response)]

    response = point.response.scaled(point.problem.runs[0].unit)
    moved = np.array([figures(near) for near in response.neighbours()])
    slopes = (moved - figures(response)) / DIFFERENCE_STEP
    variances = (slopes * (point.scatter[: len(slopes), : len(slopes)] @ slopes)).sum(axis=0)
    return list(np.sqrt(np.abs(variances)).tolist())
