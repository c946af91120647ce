"""What a spectrum cannot show about its gain. Each term is one sigma, relative to the gain."""

import math
from collections.abc import Sequence
from statistics import median

import numpy as np

from pmtbench.calib.fitting.diagnostics import Departure
from pmtbench.calib.fitting.problem import FitPoint
from pmtbench.calib.fitting.run import PEDESTAL, light_at
from pmtbench.calib.fitting.search import Solution
from pmtbench.calib.flaws import GATE_DOUBT, USUAL_LIGHT_VARIANCE, USUAL_MISSED_SHARE, USUAL_PICKUP

# Charges under one pedestal width pass for empty triggers, so their share is the model's guess.
_HIDDEN_SHARE_DOUBT = 0.5
_UNSEEN_FLANK = 2.0  # bins of a clamped pedestal's upper side: `survey` notices a wider one
_RIGID_SHAPE = 0.01  # Models that fit one spectrum equally well lie 2 % apart.


def systematic(solution: Solution, departures: Sequence[Departure]) -> float:
    best, freest = solution.best, solution.freest
    terms = [GATE_DOUBT, _HIDDEN_SHARE_DOUBT * hidden_share(best), _unmeasured(best)]
    if freest:
        terms.append(freest.response.gain / best.response.gain - 1)
    else:
        terms += [_unseen_light(best, departures), _unseen_pickup(best)]
        if not (best.problem.corrected or best.problem.locked):
            terms.append(max(_RIGID_SHAPE, (solution.rival or 0) / 2))
    return math.hypot(*terms)


def hidden_share(point: FitPoint) -> float:
    """The fitted share of the photoelectrons that are too small to tell from noise."""
    width = median(_noise_reach(point, index) for index in range(len(point.terms)))
    charges = (np.arange(0.5, 16, dtype=np.float64)) * (width / 16)
    return float(point.response.density(charges).mean()) * width


def may_be_clamped(point: FitPoint, index: int) -> bool:
    """A pedestal that fills only the lowest bin may be a wider one whose lower half was zeroed."""
    run, light = point.problem.runs[index], light_at(point.own(index))
    if light.pedestal_width > run.step / 2:
        return False
    return not run.counts[run.grid.edges[1:] < light.pedestal - run.step / 2].any()


def _noise_reach(point: FitPoint, index: int) -> float:
    """The charge under which a photoelectron passes for an empty trigger."""
    step = point.problem.runs[index].step
    if may_be_clamped(point, index):
        return _UNSEEN_FLANK * step
    return max(light_at(point.own(index)).pedestal_width * point.flaws.pedestal.breadth, step / 2)


def _unmeasured(point: FitPoint) -> float:
    """What the correction and the flaws leave open, where only their priors hold them."""
    slopes = point.gain_slopes
    return math.sqrt(abs(slopes @ (point.covariance - point.scatter) @ slopes))


def _unseen_light(point: FitPoint, departures: Sequence[Departure]) -> float:
    """How far light that is not Poisson may have moved the gain, given what the tests found."""
    brightest = max(light_at(point.own(index)).mu for index in range(len(point.terms)))
    usual = (USUAL_MISSED_SHARE * math.expm1(brightest), USUAL_LIGHT_VARIANCE)
    changes = []
    for departure, size in zip(departures, usual, strict=True):
        measured = size**2 / (size**2 + departure.error**2)
        found, open_ = measured * departure.size, math.sqrt(measured) * departure.error
        changes.append(abs(departure.gain_slope) * math.hypot(found, open_))
    return max(changes)  # Both tests answer to either flaw.


def _unseen_pickup(point: FitPoint) -> float:
    """A blank holds the lit pedestal in its place, though the LED's pulse may have moved it."""
    covariances = point.covariance @ point.gain_slopes
    slope = sum(
        covariances[point.problem.own(index)][PEDESTAL] * run.prior_weight[PEDESTAL]
        for index, run in enumerate(point.problem.runs)
    )
    return float(abs(slope)) * USUAL_PICKUP * point.response.gain
