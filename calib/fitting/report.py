"""Turning a solution and its verdict into a result, in the user's units."""

import math
from contextlib import suppress
from dataclasses import replace

import numpy as np

from pmtbench.calib.fitting import diagnostics
from pmtbench.calib.fitting.problem import Point
from pmtbench.calib.fitting.run import LN_MU, LN_TRIGGERS, STRAYS, light_at
from pmtbench.calib.fitting.search import Solution
from pmtbench.calib.inputs import Electronics
from pmtbench.calib.models import Response
from pmtbench.calib.models.response import DIFFERENCE_STEP
from pmtbench.calib.occupancy import DEFAULT_FRACTION, estimate
from pmtbench.calib.reasons import NoGainError
from pmtbench.calib.result import OK, FitResult, status_for
from pmtbench.calib.survey import Survey


def describe_response(
    point: Point, solution: Solution, precision: float, electronics: Electronics
) -> FitResult:
    """The figures that all runs share. `point` is the solution's best under the cost asked for."""
    problem, run = point.problem, point.problem.runs[0]
    response, unit = point.response.scaled(run.unit), run.survey.spectrum.unit
    gain, variance = response.moments()
    peak, peak_variance = response.main.moments()
    *parameter_errors, sigma_error, weighted_error, peak_error = _errors(point, response)
    spreads = [abs(rival.response.gain - solution.best.response.gain) for rival in solution.rivals]
    return FitResult(
        status=OK,
        method="locked" if problem.locked else "fit",
        model=response.name,
        cost=problem.cost,
        unit=unit,
        gain=gain,
        gain_error=gain * precision,
        weighted_gain=response.weighted_gain,
        weighted_gain_error=weighted_error,
        error_scale=precision / solution.best.gain_precision,
        model_uncertainty=max(spreads) * run.unit if spreads else None,
        gain_electrons=electronics.electrons(gain, unit),
        gain_sigma=math.sqrt(variance),
        gain_sigma_error=sigma_error,
        peak_charge=peak,
        peak_charge_error=peak_error,
        resolution=math.sqrt(peak_variance) / peak,
        parameters=response.parameters,
        parameter_errors=dict(zip(response.parameters, parameter_errors, strict=True)),
        response=response,
    )


def describe_run(
    shared: FitResult, point: Point, index: int, reasons: tuple[str, ...]
) -> FitResult:
    """`shared`, completed with one run's own figures."""
    run, own = point.problem.runs[index], point.own(index)
    light, chi2 = light_at(own), diagnostics.misfit(point, index).fine
    valley = diagnostics.valley(point, index)
    ln_mu_variance = point.covariance.diagonal()[point.problem.own(index)][LN_MU]
    low, high = (run.origin + run.unit * run.grid.edges[[0, -1]]).tolist()
    return replace(
        shared,
        status=status_for(reasons),
        reasons=reasons,
        polarity=run.survey.polarity,
        events=run.survey.cumulative.events,
        peak_to_valley=valley and valley.peak_ratio,
        occupancy_gain=_occupancy_gain(run.survey),
        mu=light.mu,
        mu_error=light.mu * math.sqrt(abs(ln_mu_variance)) * (shared.error_scale or 1),
        pedestal=run.origin + run.unit * light.pedestal,
        pedestal_width=run.unit * light.pedestal_width,
        chi2_ndf=chi2.reduced,
        ndf=int(chi2.ndf),
        triggers=math.exp(own[LN_TRIGGERS]),
        stray_events=float(own[STRAYS] * run.flat.sum()),
        fit_range=(low, high),
    )


def _errors(point: Point, response: Response) -> list[float]:
    """Of each parameter, then of sigma_G, the weighted gain and the peak."""

    def figures(response: Response) -> list[float]:
        sigma, peak = math.sqrt(response.moments()[1]), response.main.moments()[0]
        return [*response.parameters.values(), sigma, response.weighted_gain, peak]

    moved = np.array([figures(near) for near in response.neighbours()])
    slopes = (moved - figures(response)) / DIFFERENCE_STEP
    covariance = point.covariance[: len(slopes), : len(slopes)]
    return [math.sqrt(abs(column @ covariance @ column)) for column in slopes.T]


def _occupancy_gain(survey: Survey) -> float | None:
    if survey.blank:
        with suppress(NoGainError):
            return estimate(survey.spectrum, survey.blank, DEFAULT_FRACTION).gain
    return None
