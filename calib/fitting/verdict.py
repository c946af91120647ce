"""The reasons to doubt a fit.

With many events everything is significant, and with few nothing is. So a flaw counts when chance
does not explain it and it is large enough to matter; a smaller one only widens the gain's error.
"""

import math
from collections.abc import Iterator
from itertools import chain
from typing import NamedTuple

import numpy as np
from scipy.special import ndtr, ndtri

from pmtbench.calib.fitting import diagnostics
from pmtbench.calib.fitting.diagnostics import Agreement, ChiSquare, Departure, Valley
from pmtbench.calib.fitting.flawed import absent_flaws
from pmtbench.calib.fitting.problem import FitPoint
from pmtbench.calib.fitting.run import LN_MU, LN_TRIGGERS, LN_WIDTH, PEDESTAL, light_at
from pmtbench.calib.fitting.search import Solution
from pmtbench.calib.fitting.systematic import hidden_share, may_be_clamped, systematic
from pmtbench.calib.lighting import (
    HIGHEST_MU,
    LOWEST_MU,
    refuse_if_bright,
    starts_at_an_edge,
    without_pedestal,
)
from pmtbench.calib.models.response import peak_of
from pmtbench.calib.occupancy import DEFAULT_FRACTION, KNOWN_BIAS, estimate, mu_per_width
from pmtbench.calib.reasons import (
    LOOSEST_GAIN,
    SIGMAS,
    TRY_THE_PEAK,
    NoGainError,
    Reason,
    name_of,
    percent,
)

TOLERATED_BIAS = 0.02  # as much as the choice of model moves a gain
FEWEST_LIT_EVENTS = 1000  # Fewer do not fix four shape parameters.
MOST_CUT_OFF = 0.10  # of the pedestal: with less left, its place and size are guessed
MOST_BESIDE_THE_PEDESTAL = 0.25  # of the photoelectrons, within two bins: few tubes have so many
MOST_CLIPPED = 0.05  # of the lit triggers: one run needs its upper tail to fix mu
SHORTEST_RANGE = 2.0  # peaks: a scan cut below this cannot tell the light from the response
MOST_STRAYS = 0.05  # of the lit triggers: so many are a part of the signal that the model lacks
FURTHEST_PEDESTAL = 0.5  # from the blank's, in its widths: ten times the usual wander
FURTHEST_PICKUP = 0.25  # of the gain: further off, a scan's first peak may not be its pedestal
# Beyond these the LED is broken, and the law of its flashes, which the fit assumes, matters.
WIDEST_SPREAD = 0.55
MOST_MISSED = 0.3
# No light is steadier than Poisson. Beyond these, a cut or a bent scale moves the gain by 2 %.
STEADIEST_LIGHT = -0.019
FEWEST_MISSED = -0.003
MOSTLY = 0.4  # of the misfit: the pedestal covers a tenth of the bins at most, so it is to blame
BROADEST_RESPONSE = 1.0  # sigma_G / G: that of an exponential, which has no peak at all
BROAD_RESPONSE = 0.75  # Few tubes are broader.
FEW_EMPTY_TRIGGERS = 500  # Too few to show that a pedestal has a gaussian's shape.
CLEAR_PEDESTAL = 3.0  # its height over the valley's: a lower one may be the edge of a threshold
_PRESSED_SIGMAS = 3.0  # A variable whose true value is its bound is pressed to it by less.


class Assessment(NamedTuple):
    """What speaks against a fit, and its errors. A result's verdict follows from the reasons."""

    reasons: tuple[str, ...]  # about the fit as a whole
    run_reasons: tuple[tuple[str, ...], ...]  # about each run
    precision: float  # of the gain, relative
    systematic: float  # likewise
    agreement: Agreement | None

    @property
    def names(self) -> set[str]:
        return {name_of(reason) for reason in chain(self.reasons, *self.run_reasons)}


def judge(solution: Solution) -> Assessment:
    """Raises NoGainError where the fit shows that there is no gain to give."""
    point, is_scan = solution.best, solution.freest is not None
    runs = range(len(point.terms))
    if not (
        math.isfinite(point.value + solution.precisions.sum()) and min(point.response.moments()) > 0
    ):
        raise NoGainError(Reason.POOR_FIT, "the model cannot describe this spectrum at all")
    if len(runs) == 1:
        check_light(point)
    total = diagnostics.total_misfit(point)
    # The Particle Data Group's scale factor.
    precision = float(solution.precisions[0]) * (total.reduced**0.5 if total.noticeable else 1)
    departures = [] if is_scan else diagnostics.departures_from_poisson(point)
    agreement = diagnostics.agreement(point) if len(runs) > 1 else None
    if agreement and agreement.offset_test.noticeable:
        precision = math.hypot(precision, agreement.scatter)
    reasons = (
        *_about_the_signal(point),
        *(_about_measured_light(point) if is_scan else _about_the_light(departures, total)),
        *_about_the_minimum(point, precision),
        *(_about_agreement(agreement) if agreement else ()),
    )
    run_reasons = tuple(
        (
            *point.problem.runs[index].survey.doubts,
            *_about_the_axis(point, index, is_scan),
            *_about_misfit(point, index),
            *_about_blank(point, index, is_scan),
        )
        for index in runs
    )
    return Assessment(reasons, run_reasons, precision, systematic(solution, departures), agreement)


def check_light(point: FitPoint) -> None:
    """Raises NoGainError if the fit of one run shows it to be unlit or too bright."""
    mu, survey = light_at(point.own(0)).mu, point.problem.runs[0].survey
    if not LOWEST_MU <= mu <= HIGHEST_MU:
        for name, _, detail in (doubt.partition(": ") for doubt in survey.doubts):
            if name == Reason.PEDESTAL_CUT_OFF:  # Then the fitted mu means nothing.
                raise NoGainError(Reason.PEDESTAL_CUT_OFF, detail)
    if mu > HIGHEST_MU:
        raise without_pedestal(survey.cumulative, f"at mu = {mu:.1f} next to no triggers are empty")
    if mu < LOWEST_MU:
        raise NoGainError(Reason.NO_LIGHT, f"mu is {mu:.2g}, which dark pulses alone could give")
    if not survey.blank and not diagnostics.valley(point, 0):
        refuse_if_bright(survey.spectrum, survey.cumulative)


def about_chi2(bias: float, precision: float) -> Iterator[str]:
    """`bias` is how far the chi-square's gain lies from the likelihood's."""
    if not abs(bias) < max(TOLERATED_BIAS / 2, precision):
        yield Reason.TOO_FEW_EVENTS.because(
            f"bins this sparse bias the chi-square's gain by {percent(bias, signed=True)}; "
            "use the Poisson cost"
        )


def _about_the_signal(point: FitPoint) -> Iterator[str]:
    runs = range(len(point.terms))
    if not (valleys := [each for index in runs if (each := diagnostics.valley(point, index))]):
        yield Reason.NO_VALLEY.because("single photoelectrons do not stand clear of the pedestal")
    if _may_be_a_threshold(point, valleys):
        yield Reason.NOT_POISSON.because(
            "what passes for the pedestal may be the edge of a threshold; a blank would tell, "
            f"and {TRY_THE_PEAK}"
        )
    if (lit := sum(diagnostics.lit_events(point, index) for index in runs)) < FEWEST_LIT_EVENTS:
        yield Reason.TOO_FEW_EVENTS.because(
            f"about {lit:.0f} triggers saw light, and {FEWEST_LIT_EVENTS} are needed"
        )


def _may_be_a_threshold(point: FitPoint, valleys: list[Valley]) -> bool:
    """A spectrum cut above its pedestal fits as brighter light on a tube with next to no peak."""
    problem = point.problem
    if problem.locked or any(run.survey.blank for run in problem.runs):
        return False
    if not valleys:
        return all(starts_at_an_edge(run.survey.cumulative) for run in problem.runs)
    pedestal_ratio = max(each.pedestal_ratio for each in valleys)
    gain, variance = point.response.moments()
    empty = sum(diagnostics.empty_events(point, index) for index in range(len(problem.runs)))
    broadest = BROAD_RESPONSE if empty < FEW_EMPTY_TRIGGERS else BROADEST_RESPONSE
    is_stretched = any((point.x >= problem.bounds[1])[: len(problem.model.variables())])
    return variance > (broadest * gain) ** 2 or (is_stretched and pedestal_ratio < CLEAR_PEDESTAL)


def _about_the_light(departures: list[Departure], misfit: ChiSquare) -> Iterator[str]:
    """A departure must stand out from the rest of the misfit, which leaks into every test."""
    serious = [
        each
        for each in departures
        if each.sigmas**2 > SIGMAS**2 * max((misfit.value - each.sigmas**2) / misfit.ndf, 1)
        and abs(each.gain_change) > TOLERATED_BIAS
    ]
    if not serious:
        return
    worst = max(serious, key=lambda each: abs(each.sigmas))
    if worst.kind == "flicker" and worst.size > 0:
        yield Reason.NOT_POISSON.because(
            "the light seems to vary from flash to flash; a scan of several levels allows for that"
        )
    else:
        yield _wrong_number_of_empty_triggers("many" if worst.size > 0 else "few")


def _wrong_number_of_empty_triggers(many_or_few: str) -> str:
    return Reason.NOT_POISSON.because(
        f"there are too {many_or_few} empty triggers for the multi-photoelectron events; "
        f"look for a threshold, a cut or missed flashes; {TRY_THE_PEAK}"
    )


def _about_measured_light(point: FitPoint) -> Iterator[str]:
    variance, _, missed = point.flaws.flashes
    absent = absent_flaws(point)
    too_steady = variance < STEADIEST_LIGHT and "light_variance" not in absent
    if too_steady:
        yield Reason.NOT_POISSON.because(
            "the charges spread less than any light allows; look for an amplifier that saturates, "
            f"or a cut on empty triggers; {TRY_THE_PEAK}"
        )
    elif missed < FEWEST_MISSED and "missed_share" not in absent:
        yield _wrong_number_of_empty_triggers("few")
    elif missed > MOST_MISSED:
        yield _wrong_number_of_empty_triggers("many")
    elif variance > WIDEST_SPREAD**2:
        yield Reason.NOT_POISSON.because(
            f"the light varies by over {percent(WIDEST_SPREAD)} from flash to flash"
        )


def _about_the_minimum(point: FitPoint, precision: float) -> Iterator[str]:
    if not point.converged:
        yield Reason.POOR_FIT.because("Minuit did not confirm the minimum")
    for name, sigmas in diagnostics.resting_on_bounds(point).items():
        if sigmas > _PRESSED_SIGMAS or name == "scale":
            yield Reason.AT_BOUND.because(f"the data push the model's {name} beyond its range")
    if precision > LOOSEST_GAIN:
        yield Reason.POORLY_CONSTRAINED.because(f"its error is {percent(precision)}")


def _about_agreement(agreement: Agreement) -> Iterator[str]:
    if agreement.offset_test.significant and np.ptp(agreement.offsets) > TOLERATED_BIAS:
        yield Reason.RUNS_DISAGREE.because(
            f"their own gains lie from {percent(agreement.offsets.min(), signed=True)} to "
            f"{percent(agreement.offsets.max(), signed=True)} of the shared one"
        )
    if agreement.shape_test.significant and abs(agreement.shape_drift) > TOLERATED_BIAS:
        yield Reason.SHAPE_MOVES.because(
            f"the gain changes by {percent(agreement.shape_drift, signed=True)} from the faintest "
            "run to the brightest, so the model is wrong or the tube was not steady"
        )


def _about_the_axis(point: FitPoint, index: int, is_scan: bool) -> Iterator[str]:
    run, own = point.problem.runs[index], point.own(index)
    spectrum, light = run.survey.spectrum, light_at(own)
    lowest = (spectrum.edges[np.flatnonzero(spectrum.counts)[0]] - run.origin) / run.unit
    lost = float(ndtr((lowest - light.pedestal) / light.pedestal_width))
    empty = diagnostics.empty_events(point, index)
    if max(lost, spectrum.underflow / empty) > MOST_CUT_OFF:
        yield Reason.PEDESTAL_CUT_OFF.because(
            f"its lower side is missing from the histogram; {TRY_THE_PEAK}"
        )
    elif may_be_clamped(point, index) and hidden_share(point) > MOST_BESIDE_THE_PEDESTAL:
        yield Reason.PEDESTAL_CUT_OFF.because(
            "it fills only the lowest bin, and the many charges just above may be its upper side, "
            f"as when negative charges are stored as zero; {TRY_THE_PEAK}"
        )
    fitted_range = run.grid.edges[-1] - light.pedestal
    if is_scan and fitted_range > SHORTEST_RANGE * peak_of(point.response):
        return
    inside = point.terms[index].jacobian[point.problem.shared + LN_TRIGGERS].sum()
    beyond = max(math.exp(own[LN_TRIGGERS]) - inside - lost * empty, spectrum.overflow)
    if (share := beyond / diagnostics.lit_events(point, index)) > MOST_CLIPPED:
        where = "is clipped, or nearly" if run.clip_level else "lies beyond the histogram"
        yield Reason.CLIPPED.because(f"{percent(min(share, 0.99))} of the signal {where}")


def _about_misfit(point: FitPoint, index: int) -> Iterator[str]:
    if (misfit := diagnostics.misfit(point, index)).poor:
        is_there = diagnostics.misfit_at_pedestal(point, index) > MOSTLY
        where = f", most of all at the pedestal, which is distorted; {TRY_THE_PEAK}"
        yield Reason.POOR_FIT.because(
            f"the model misses the data by {percent(misfit.size)} "
            f"(chi2/ndf {misfit.fine.reduced:.1f}){where if is_there else ''}"
        )
    if misfit.strays > MOST_STRAYS * diagnostics.lit_events(point, index):
        yield Reason.POOR_FIT.because(f"{misfit.strays:.0f} events are left unexplained, as strays")


def _about_blank(point: FitPoint, index: int, is_scan: bool) -> Iterator[str]:
    run, own = point.problem.runs[index], point.own(index)
    survey, light = run.survey, light_at(own)
    if not (survey.blank and survey.blank_pedestal):
        return
    errors = np.sqrt(point.covariance.diagonal()[point.problem.own(index)])
    shift = float(light.pedestal - run.prior[PEDESTAL])
    slack = np.sqrt(errors**2 + 1 / np.maximum(run.prior_weight, 1e-30))
    furthest = (
        FURTHEST_PEDESTAL * light.pedestal_width * point.flaws.pedestal.breadth + slack[PEDESTAL]
    )
    if is_scan:
        furthest = max(furthest, FURTHEST_PICKUP * point.response.gain)
    if abs(shift) > furthest:
        yield Reason.PEDESTAL_MOVED.because(
            f"it lies {shift / light.pedestal_width:+.1f} widths from the blank's"
        )
    if is_scan:  # A scan fits the number of empty triggers as a flaw, so a count adds nothing.
        return
    try:
        aligned = min(max(shift, -furthest), furthest) * run.unit
        found = estimate(survey.spectrum, survey.blank, DEFAULT_FRACTION, aligned)
    except NoGainError:
        yield Reason.OCCUPANCY_DISAGREES.because("counting empty triggers gives no gain at all")
        return
    misplaced = mu_per_width(DEFAULT_FRACTION) * math.hypot(
        errors[PEDESTAL] / light.pedestal_width, slack[LN_WIDTH] / 4
    )
    chance = SIGMAS * math.hypot(found.mu_error, misplaced, errors[LN_MU] * light.mu)
    if abs(found.mu - light.mu + _leak(point, index)) > chance + KNOWN_BIAS * light.mu:
        yield Reason.OCCUPANCY_DISAGREES.because(
            f"counting empty triggers gives mu = {found.mu:.3g}, and the fit {light.mu:.3g}"
        )


def _leak(point: FitPoint, index: int) -> float:
    """By how much the fitted response makes the occupancy method underrate mu."""
    light = light_at(point.own(index))
    charges = (np.arange(32) + 0.5) / 8  # in widths: none above four leaks under the cut
    under = ndtr(ndtri(DEFAULT_FRACTION) - charges) / DEFAULT_FRACTION
    density = point.response.density(charges * light.pedestal_width)
    return light.mu * float(under @ density) * light.pedestal_width / 8
