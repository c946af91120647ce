"""The gain without a model, from how many triggers stay empty (Saldanha et al., NIM A 863, 35)."""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy.special import ndtri

from pmtbench.calib.errors import InputError
from pmtbench.calib.flaws import GATE_DOUBT, USUAL_LIGHT_VARIANCE, USUAL_MISSED_SHARE
from pmtbench.calib.histogram import Cumulative
from pmtbench.calib.inputs import Electronics, SpectrumLike, in_unit_of
from pmtbench.calib.lighting import HIGHEST_MU, LOWEST_MU
from pmtbench.calib.readers import as_spectrum
from pmtbench.calib.reasons import (
    LOOSEST_GAIN,
    SIGMAS,
    TRY_THE_PEAK,
    NoGainError,
    Reason,
    hopeless_numbers_refused,
    percent,
)
from pmtbench.calib.result import FAILED, FitResult, status_for
from pmtbench.calib.spectrum import Floats, Spectrum
from pmtbench.calib.survey import Survey, survey
from pmtbench.calib.units import DEFAULT_LOAD_OHMS

DEFAULT_FRACTION = 0.2  # of the blank: a higher cut counts more events, but more signals leak in
KNOWN_BIAS = 0.06  # Small signals leak under the cut: the gain comes out 3 to 6 % high.
_WIDEST_PEDESTAL = 0.4  # of the gain: whole photoelectrons then leak under the cut
# With more of the lit triggers in the last tenth of the axis or beyond, the mean is too low.
_MOST_AT_THE_END = 0.01
_MOST_CUT_OFF = 0.05  # of the events: half of those below the lower of the two cuts
_EXCESS_NOISE = (1.0, 2.2)  # 1 + (sigma_G / G)^2, for any tube
_CUTS = (0.1, 0.5)  # Two fractions whose counts answer differently to a shift of the pedestal.
_LEAK_PER_WIDTH = 0.5  # The gain is 3 % high if the pedestal's width is 6 % of it.
_LEAK_BETWEEN_CUTS = 0.015  # of mu: how much more leaks under the higher cut


class OccupancyGain(NamedTuple):
    mu: float
    gain: float
    variance: float  # of the single-photoelectron response
    mu_error: float
    gain_error: float
    variance_error: float
    weighted_gain_error: float
    cut: float


class Shift(NamedTuple):
    """How far the lit pedestal seems to lie above the blank's, in widths."""

    size: float
    error: float
    is_certain: bool  # Neither chance nor the leak of small signals explains it.


def occupancy(
    spectrum: SpectrumLike,
    blank: SpectrumLike,
    fraction: float = DEFAULT_FRACTION,
    *,
    load_ohms: float = DEFAULT_LOAD_OHMS,
    amplifier_gain: float = 1.0,
) -> FitResult:
    """Estimate the gain from the lit events below the lowest `fraction` of the blank.

    The method's own bias makes the gain a few percent high. `gain_systematic` covers that, and a
    lit pedestal that is not quite the blank's.
    """
    if not 0 < fraction < 1:
        raise InputError(f"fraction must lie between 0 and 1, got {fraction}")
    electronics, lit = Electronics(load_ohms, amplifier_gain), as_spectrum(spectrum)
    blank = in_unit_of(lit, as_spectrum(blank), electronics)
    try:
        with hopeless_numbers_refused():
            seen = survey(lit, blank, blank_needed=True)
            assert seen.blank and seen.blank_pedestal
            found = estimate(seen.spectrum, seen.blank, fraction)
            shift = _pedestal_shift(seen.spectrum, seen.blank)
            reasons = tuple(_reasons(seen, found, shift))
            systematic = _systematic(seen, found, fraction, shift)
    except NoGainError as error:
        return FitResult(
            status=FAILED,
            reasons=(str(error),),
            method="occupancy",
            unit=lit.unit,
            events=lit.events,
        )
    sigma = math.sqrt(found.variance) if found.variance > 0 else None
    return FitResult(
        status=status_for(reasons),
        reasons=reasons,
        method="occupancy",
        unit=lit.unit,
        polarity=seen.polarity,
        events=seen.spectrum.events,
        gain=found.gain,
        gain_error=found.gain_error,
        gain_systematic=systematic * found.gain,
        weighted_gain=found.gain + found.variance / found.gain,
        weighted_gain_error=found.weighted_gain_error,
        gain_electrons=electronics.electrons(found.gain, lit.unit),
        gain_sigma=sigma,
        gain_sigma_error=sigma and found.variance_error / (2 * sigma),
        occupancy_cut=found.cut,
        mu=found.mu,
        mu_error=found.mu_error,
        pedestal=seen.blank_pedestal.mean,
        pedestal_width=seen.blank_pedestal.sigma,
        parameters={"fraction": fraction},
    )


def estimate(lit: Spectrum, blank: Spectrum, fraction: float, shift: float = 0.0) -> OccupancyGain:
    """Signals must be positive. The lit run's pedestal lies `shift` above the blank's."""
    cut = float(Cumulative(blank).quantiles(fraction))
    on, on_covariance = _statistics(lit, cut + shift)
    off, off_covariance = _statistics(blank, cut)
    mu, signal, excess = (on - off).tolist()
    if not mu < HIGHEST_MU:
        raise NoGainError(Reason.TOO_BRIGHT, "next to no triggers are as empty as the blank's")
    if not (mu > LOWEST_MU and signal > 0):
        raise NoGainError(Reason.NO_LIGHT, "triggers are as often empty as in the blank")
    gain = signal / mu
    variance = excess / mu - gain**2
    by_weighted = [0, -excess / (signal * gain), 1 / gain]
    slopes = np.array([[mu, 0, 0], [-gain, 1, 0], [gain**2 - variance, -2 * gain, 1], by_weighted])
    slopes /= mu
    errors = np.sqrt((slopes @ (on_covariance + off_covariance) @ slopes.T).diagonal())
    mu_error, gain_error, variance_error, weighted_error = errors.tolist()
    return OccupancyGain(
        mu, gain, variance, mu_error, gain_error, variance_error, weighted_error, cut
    )


def _statistics(spectrum: Spectrum, cut: float) -> tuple[Floats, Floats]:
    """-ln(share below the cut), the mean and the variance, with their covariance."""
    # The first and last cells hold what lies outside the axis.
    edges, events = spectrum.edges - cut, spectrum.events
    shares = np.concatenate(([spectrum.underflow], spectrum.counts, [spectrum.overflow])) / events
    charges = np.concatenate((edges[:1], (edges[:-1] + edges[1:]) / 2, edges[-1:]))
    below, across = np.zeros(shares.size), int(edges.searchsorted(0))
    below[: max(across, 1)] = 1
    if 0 < across < edges.size:
        below[across] = edges[across - 1] / (edges[across - 1] - edges[across])
    empty, mean = shares @ below, shares @ charges
    offsets = charges - mean
    variance = shares @ (squares := offsets * offsets)
    influence = np.array([1 - below / empty, offsets, squares - variance])
    covariance = (influence * shares) @ influence.T / events
    return np.array([-np.log(empty), mean, variance]), covariance


def _reasons(seen: Survey, found: OccupancyGain, shift: Shift | None) -> Iterator[str]:
    assert seen.blank and seen.blank_pedestal
    lit, blank = seen.spectrum, seen.blank
    yield from seen.doubts
    if not seen.blank_pedestal.sigma < _WIDEST_PEDESTAL * found.gain:
        yield Reason.NO_VALLEY.because("the pedestal is too wide to tell empty triggers by")
    if max(lit.underflow / lit.events, blank.underflow / blank.events) > _MOST_CUT_OFF:
        yield Reason.PEDESTAL_CUT_OFF.because(f"part of it lies outside the axis; {TRY_THE_PEAK}")
    near_the_end = 0.9 * lit.edges[-1] + 0.1 * seen.blank_pedestal.mean
    if 1 - seen.cumulative.below(near_the_end) > _MOST_AT_THE_END * -math.expm1(-found.mu):
        yield Reason.CLIPPED.because("the signal runs off the axis, so its mean is too low")
    if not found.gain_error < LOOSEST_GAIN * found.gain:
        yield Reason.POORLY_CONSTRAINED.because(
            f"its error is {percent(found.gain_error / found.gain)}"
        )
    noise, margin = 1 + found.variance / found.gain**2, found.variance_error / found.gain**2
    if not _EXCESS_NOISE[0] - SIGMAS * margin < noise < _EXCESS_NOISE[1] + SIGMAS * margin:
        yield Reason.NOT_POISSON.because(
            f"no tube gives this variance with so many empty triggers; {TRY_THE_PEAK}"
        )
    if shift is None or shift.is_certain:
        yield Reason.PEDESTAL_MOVED.because("mu depends on the cut, so the blank does not match")


def _pedestal_shift(lit: Spectrum, blank: Spectrum) -> Shift | None:
    """From how mu depends on the cut. None if one of the cuts gives no mu at all."""
    try:
        low, high = (estimate(lit, blank, fraction) for fraction in _CUTS)
    except NoGainError:
        return None
    difference, error = low.mu - high.mu, math.sqrt(max(low.mu_error**2 - high.mu_error**2, 0))
    is_usual = -SIGMAS * error < difference < SIGMAS * error + KNOWN_BIAS * high.mu
    lever = mu_per_width(_CUTS[0]) - mu_per_width(_CUTS[1])
    return Shift((difference - _LEAK_BETWEEN_CUTS * high.mu) / lever, error / lever, not is_usual)


def mu_per_width(fraction: float) -> float:
    """How much the counted mu grows for each width that the lit pedestal lies above the blank's."""
    return math.exp(-0.5 * float(ndtri(fraction)) ** 2) / (math.sqrt(2 * math.pi) * fraction)


def _systematic(seen: Survey, found: OccupancyGain, fraction: float, shift: Shift | None) -> float:
    """One sigma, relative to the gain."""
    assert seen.blank_pedestal
    width, mu = seen.blank_pedestal.sigma / found.gain, found.mu
    misplaced = math.hypot(shift.size, shift.error) if shift else 1.0
    return math.hypot(
        GATE_DOUBT,
        _LEAK_PER_WIDTH * width,
        misplaced * (mu_per_width(fraction) - width) / mu,
        USUAL_LIGHT_VARIANCE * mu / 2,
        USUAL_MISSED_SHARE * (math.expm1(mu) / mu - 1),
    )
