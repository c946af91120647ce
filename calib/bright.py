"""How many photoelectrons a run too bright to fit holds, by a gain measured at low light."""

import math
from collections.abc import Iterator
from statistics import median

from pmtbench.calib.errors import InputError
from pmtbench.calib.histogram import PLAIN_LEAN, Cumulative, core_moments, moments_between
from pmtbench.calib.inputs import Electronics, SpectrumLike, in_unit_of
from pmtbench.calib.lighting import WIDER_THAN_BLANK
from pmtbench.calib.readers import as_spectrum
from pmtbench.calib.reasons import SIGMAS, NoGainError, Reason
from pmtbench.calib.result import FAILED, OK, FitResult, status_for
from pmtbench.calib.spectrum import Spectrum
from pmtbench.calib.survey import FEWEST_BLANK_EVENTS, countable, without_pile_up
from pmtbench.calib.units import DEFAULT_LOAD_OHMS

_MOST_BEYOND_THE_AXIS = 0.005  # of the events: at twice the mean, they would add 1 % to it
_FEWEST_BINS = 2  # in a blank's width. A narrower one owes its shape to the bins' edges.


def count_photoelectrons(
    spectrum: SpectrumLike,
    calibration: FitResult | float,
    blank: SpectrumLike | None = None,
    *,
    load_ohms: float = DEFAULT_LOAD_OHMS,
) -> FitResult:
    """The mean number of photoelectrons a trigger, as `mu`: the mean charge over the gain.

    calibration: a result for this tube at this voltage, or its gain in the spectrum's unit.
        `mu_error` includes both errors of a result's gain.
    blank: a run with the light off. Without it the calibration's pedestal is taken.
    """
    if not isinstance(calibration, FitResult):
        calibration = FitResult(status=OK, gain=float(calibration))
    if not (calibration.gain and calibration.gain > 0):
        raise InputError("the calibration has no gain above zero")
    electronics, lit = Electronics(load_ohms, 1.0), as_spectrum(spectrum)
    lit = in_unit_of(calibration.unit, lit, electronics)
    doubts: list[str] = []
    try:
        lit = countable(lit, FEWEST_BLANK_EVENTS, "spectrum")
        if blank is None:
            zero, zero_error = _calibrated_pedestal(calibration), 0.0
        else:
            blank = in_unit_of(lit.unit, as_spectrum(blank), electronics)
            blank = countable(blank, FEWEST_BLANK_EVENTS, "blank")
            pedestal = core_moments(blank)
            zero, zero_error = pedestal.mean, pedestal.sigma / math.sqrt(pedestal.events)
            doubts += _about_the_blank(blank, lit)
    except NoGainError as error:
        reasons = (str(error),)
        return FitResult(status=FAILED, reasons=reasons, method="calibrated", unit=lit.unit)
    charge = moments_between(lit, lit.edges[0], lit.edges[-1])
    sign = 1 if charge.mean >= zero else -1
    mu = abs(charge.mean - zero) / calibration.gain
    charge_error = math.hypot(charge.sigma / math.sqrt(charge.events), zero_error)
    is_lit = abs(charge.mean - zero) > SIGMAS * charge_error
    if blank is None and is_lit and sign == -(calibration.polarity or 0):
        doubts.append(
            Reason.ZERO_UNKNOWN.because(
                "the charges have the opposite polarity to the calibration's, so its pedestal "
                "may not be theirs; give a blank"
            )
        )
    doubts += _about_the_axis(lit.scaled(sign, lit.unit))
    doubts += (f"{reason} (in the calibration)" for reason in calibration.reasons)
    return FitResult(
        status=status_for(doubts),
        reasons=tuple(doubts),
        notes=("the pedestal is the calibration's, as no blank was given",) * (blank is None),
        method="calibrated",
        unit=lit.unit,
        polarity=sign,
        events=lit.events,
        mu=mu,
        mu_error=math.hypot(charge_error, mu * (calibration.gain_total_error or 0))
        / calibration.gain,
        pedestal=sign * zero,
    )


def _calibrated_pedestal(calibration: FitResult) -> float:
    """The calibration's pedestal, on the axis as it was recorded."""
    pedestals = [
        run.pedestal * (run.polarity or 1)
        for run in calibration.runs or [calibration]
        if run.pedestal is not None
    ]
    if not pedestals:
        raise InputError("the calibration does not say where the pedestal lies: give a blank")
    return median(pedestals)


def _about_the_blank(blank: Spectrum, lit: Spectrum) -> Iterator[str]:
    """Dim light makes a blank lean. One that is wider than its run was given in the run's place."""
    cumulative = Cumulative(blank)
    centre, width, lean = cumulative.rough_shape()
    if width < _FEWEST_BINS * cumulative.bin_width_at(centre):
        return
    chance = SIGMAS / math.sqrt(min(blank.events, lit.events))  # of a lean or a relative width
    widest = (WIDER_THAN_BLANK + chance) * Cumulative(lit).rough_shape().width
    if abs(lean) > PLAIN_LEAN + chance or width > widest:
        yield Reason.ZERO_UNKNOWN.because("the blank looks lit, so its mean is not zero charge")


def _about_the_axis(lit: Spectrum) -> Iterator[str]:
    beyond = (lit.underflow + without_pile_up(lit).overflow) / lit.events
    if beyond > _MOST_BEYOND_THE_AXIS:
        yield Reason.CLIPPED.because(
            f"{beyond:.1%} of the events lie beyond the histogram, so its mean is off"
        )
