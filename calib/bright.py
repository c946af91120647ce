"""How many photoelectrons a run too bright to fit holds, by a gain measured at low light."""

import math
from statistics import median

from pmtbench.calib.errors import InputError
from pmtbench.calib.histogram import core_moments, moments_between
from pmtbench.calib.inputs import Electronics, SpectrumLike, in_unit_of
from pmtbench.calib.readers import as_spectrum
from pmtbench.calib.reasons import NoGainError, Reason
from pmtbench.calib.result import FAILED, OK, FitResult, status_for
from pmtbench.calib.spectrum import Spectrum
from pmtbench.calib.survey import FEWEST_BLANK_EVENTS, countable, without_pile_up
from pmtbench.calib.units import DEFAULT_LOAD_OHMS

_MOST_BEYOND_THE_AXIS = 0.005  # of the events: at twice the mean, they would add 1 % to it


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
    try:
        lit = countable(lit, FEWEST_BLANK_EVENTS, "spectrum")
        if blank is None:
            zero, zero_error = _calibrated_pedestal(calibration), 0.0
        else:
            dark = in_unit_of(lit.unit, as_spectrum(blank), electronics)
            peak = core_moments(countable(dark, FEWEST_BLANK_EVENTS, "blank"))
            zero, zero_error = peak.mean, peak.sigma / math.sqrt(peak.events)
    except NoGainError as error:
        reasons = (str(error),)
        return FitResult(status=FAILED, reasons=reasons, method="calibrated", unit=lit.unit)
    charge = moments_between(lit, lit.edges[0], lit.edges[-1])
    sign = 1 if charge.mean >= zero else -1
    mu = abs(charge.mean - zero) / calibration.gain
    charge_error = math.hypot(charge.sigma / math.sqrt(charge.events), zero_error)
    doubts = _doubts(lit.scaled(sign, lit.unit), calibration)
    return FitResult(
        status=status_for(doubts),
        reasons=doubts,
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
    """On the axis as it was recorded."""
    pedestals = [
        run.pedestal * (run.polarity or 1)
        for run in calibration.runs or [calibration]
        if run.pedestal is not None
    ]
    if not pedestals:
        raise InputError("the calibration does not say where the pedestal lies: give a blank")
    return median(pedestals)


def _doubts(lit: Spectrum, calibration: FitResult) -> tuple[str, ...]:
    doubts = tuple(f"{reason} (in the calibration)" for reason in calibration.reasons)
    beyond = (lit.underflow + without_pile_up(lit).overflow) / lit.events
    if beyond > _MOST_BEYOND_THE_AXIS:
        detail = f"{beyond:.1%} of the events lie beyond the histogram, so its mean is off"
        return (Reason.CLIPPED.because(detail), *doubts)
    return doubts
