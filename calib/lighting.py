"""Spectra that no fit could give a gain: unlit, too bright, or without their empty triggers.

Only shapes are judged, never a charge's distance from zero: an axis may have any offset.
"""

import math

import numpy as np

from pmtbench.calib.histogram import FEWEST_EMPTY, ONE_SIGMA, Cumulative, Moments, moments_between
from pmtbench.calib.reasons import TRY_THE_PEAK, NoGainError, Reason
from pmtbench.calib.spectrum import Floats, Spectrum

LOWEST_MU = 0.02  # Dark pulses alone reach half of this.
HIGHEST_MU = 5.5  # Four triggers in a thousand are still empty.
CLEAR_OF_NOISE = 4  # widths: three in 100,000 of a gaussian lie further up

WIDER_THAN_BLANK = 1.1  # Pickup and wander widen an unlit run by up to this.
_FEW_SIGMAS = 3  # A lean or a kurtosis must be this many errors from a gaussian's to count.
_BINNING_LEAN = 0.1  # times (bin / width)^2: the lean that coarse bins give a symmetric peak
_PEAK_REACH = 6  # widths: all of a bright peak, and few strays
# The brighter the light, the more symmetric its spectrum. Each of these is its value at some mu.
_LEAST_LEAN = 0.015  # as at mu 200; a real pedestal is no more symmetric than this
_LEAN_WITH_PEDESTAL = 0.1  # as at mu 5: from here a fit may still find a small pedestal
_BRIGHT_LEAN = 0.2  # as at mu 1.5, so a peak that leans more is not bright light
_BRIGHT_SKEWNESS = 0.7  # as at mu 4.5
_MOST_OUTSIDE = 0.05  # of the events: with more off the axis, the visible shape says little
# The excess kurtosis over the squared skewness is 1.2 to 1.5 for photoelectrons alone, at any mu.
# Noise divides it by the photoelectrons' share of the variance.
_NOISY_KURTOSIS = 2.0
# The length of the lower tail is the distance from the lowest 0.2 % to the first decile, over that
# from the decile to the median. It is 1.25 for a gaussian, and falls as light leans, to 0.63 at
# mu 5.5. A tail 30 % shorter than that was cut by a threshold: these are the limits, by the lean.
_SHARP_EDGE = {0.0: 0.88, 0.11: 0.45}
# Poisson light that fills this share of the triggers gives enough double photoelectrons to make
# their charges spread by 0.39 of their median at least, and lean upwards.
_LEAST_LIT_SHARE = 0.3
_NARROWEST_LIGHT = 0.33  # safely under that 0.39
_APART = 2.5  # pedestals' widths that the gap and the broad peak must each span: no tail does that


def check_against_blank(cumulative: Cumulative, blank: Moments) -> None:
    """Refuse a spectrum that is like its blank, or has next to no triggers as empty as those."""
    low, median, high = cumulative.quantiles(ONE_SIGMA)
    width = max(blank.sigma, cumulative.bin_width_at(median) / 2)
    if high - low < 2 * WIDER_THAN_BLANK * width and not _has_pulses(cumulative, median, width):
        raise NoGainError(Reason.NO_LIGHT, "the spectrum is no wider than its blank")
    on_axis = cumulative.edges[0] < blank.mean
    if on_axis and 2 * cumulative.below(blank.mean + 2 * width) < math.exp(-HIGHEST_MU):
        raise without_pedestal(cumulative, "next to no triggers are as empty as the blank's")


def check_lone_peak(spectrum: Spectrum, cumulative: Cumulative) -> None:
    """Refuse a lone, nearly symmetric peak: a pedestal, or many photoelectrons at once."""
    median, width, lean = cumulative.rough_shape()
    if _has_pulses(cumulative, median, width) or starts_at_an_edge(cumulative):
        return
    chance = _FEW_SIGMAS / math.sqrt(cumulative.events)
    chance += _BINNING_LEAN * (cumulative.bin_width_at(median) / width) ** 2
    outside = 1 - spectrum.counts.sum() / cumulative.events
    if lean < max(chance, _LEAST_LEAN) and outside < _MOST_OUTSIDE:
        raise NoGainError(
            Reason.NO_LIGHT,
            "the spectrum is one symmetric peak (without a blank, very strong light looks alike)",
        )
    if lean < _LEAN_WITH_PEDESTAL:
        refuse_if_bright(spectrum, cumulative)


def refuse_if_bright(spectrum: Spectrum, cumulative: Cumulative) -> None:
    """For a spectrum without a valley: is its one peak made by photoelectrons, or by noise?"""
    median, width, lean = cumulative.rough_shape()
    if not lean < _BRIGHT_LEAN:
        return
    peak = moments_between(spectrum, median - _PEAK_REACH * width, median + _PEAK_REACH * width)
    chance = _FEW_SIGMAS * math.sqrt(24 / peak.events)
    is_noise = peak.kurtosis - 3 > _NOISY_KURTOSIS * peak.skewness**2 + chance
    if peak.skewness < _BRIGHT_SKEWNESS and not is_noise:
        raise without_pedestal(cumulative, "the spectrum is one broad peak, with no pedestal")


def starts_at_an_edge(cumulative: Cumulative) -> bool:
    """Whether the lower tail is too short for noise or light, as when a threshold cut it."""
    lowest, low, median = cumulative.quantiles((FEWEST_EMPTY, 0.1, 0.5))
    # The end of the axis, or of one wide bin, is no edge of the charges.
    if cumulative.shares[0] > FEWEST_EMPTY or median - low < 2 * cumulative.bin_width_at(median):
        return False
    lean = cumulative.rough_shape().lean
    least = np.interp(lean, list(_SHARP_EDGE), list(_SHARP_EDGE.values()))
    return bool(low - lowest < least * (median - low))


def without_pedestal(cumulative: Cumulative, if_bright: str) -> NoGainError:
    """Why no pedestal shows: bright light if the spectrum is even and has no edge, else a cut."""
    if starts_at_an_edge(cumulative) or cumulative.rough_shape().lean > _BRIGHT_LEAN:
        return NoGainError(
            Reason.NOT_POISSON,
            "no pedestal shows, and the spectrum is not shaped like bright light, as when the "
            f"tube's own pulses trigger; {TRY_THE_PEAK}",
        )
    return NoGainError(Reason.TOO_BRIGHT, if_bright)


def refuse_if_padded(cumulative: Cumulative) -> None:
    """Refuse bright light among forced empty triggers: a narrow peak, a gap, and one broad peak."""
    shares = np.linspace(0.01, 0.99, 99)
    charges = cumulative.quantiles(shares)
    # A gap is measured across one quantile, which may lie within it. Sparse tails are no gaps.
    gaps = charges[4:-2] - charges[2:-4]
    split = int(gaps.argmax()) + 3
    sides = [(side.size, *_one_sigma(side)) for side in (charges[:split], charges[split + 1 :])]
    # The narrower side is taken for the empty triggers.
    (_, left, empty, right), (lit, low, median, high) = sorted(sides, key=lambda s: s[3] - s[1])
    is_crowded = _APART * (right - left) > min(gaps.max(), high - low)
    if is_crowded or lit < _LEAST_LIT_SHARE * shares.size:
        return
    is_even = abs(high + low - 2 * median) < _BRIGHT_LEAN * (high - low)
    if is_even and high - low < 2 * _NARROWEST_LIGHT * abs(median - empty):
        raise NoGainError(
            Reason.TOO_BRIGHT,
            "the lit triggers make one broad peak far from the empty ones, with no multiples of "
            f"it, so the empty ones were added (if it is one photoelectron, {TRY_THE_PEAK})",
        )


def _one_sigma(sorted_charges: Floats) -> list[float]:
    places = np.multiply(ONE_SIGMA, sorted_charges.size) - 0.5
    return list(np.interp(places, np.arange(sorted_charges.size), sorted_charges).tolist())


def _has_pulses(cumulative: Cumulative, median: float, width: float) -> bool:
    return 1 - cumulative.below(median + CLEAR_OF_NOISE * width) > LOWEST_MU / 2
