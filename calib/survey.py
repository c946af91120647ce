"""A first look at a spectrum: its polarity, whether it can give a gain, and start values."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from pmtbench.calib.convolution import Light
from pmtbench.calib.histogram import (
    FEWEST_EMPTY,
    ONE_SIGMA,
    Cumulative,
    Moments,
    core_moments,
    moments_between,
    polarity,
)
from pmtbench.calib.lighting import (
    CLEAR_OF_NOISE,
    HIGHEST_MU,
    LOWEST_MU,
    check_against_blank,
    check_lone_peak,
    refuse_if_padded,
)
from pmtbench.calib.readers.bins import whole_counts
from pmtbench.calib.reasons import TRY_THE_PEAK, NoGainError, Reason
from pmtbench.calib.spectrum import Floats, Spectrum

FEWEST_EVENTS = 200  # With fewer, no shape shows at all.
FEWEST_BLANK_EVENTS = 50  # They give the pedestal's width to 10 %.
MOST_EVENTS = 1e15  # Floats count no further.
_LARGEST_CHARGE = 1e100  # and its inverse: their squares must still be floats
_LEAST_ON_THE_AXIS = 0.1  # of the events
_TYPICAL_EXCESS_NOISE = 1.35  # 1 + (sigma_G / G)^2
_NEIGHBOURS = 4  # The bins beside an end bin that say how full it should be.
# Of the lit charges' ninth decile. No pedestal is this narrow, so one that fills a single such bin
# is made of events that were set to one value.
_NARROWEST_PEDESTAL = 0.015
_VALLEY = 0.25  # of the same decile, which is two photoelectrons or more
_STEEPEST_RESPONSE = 1.5  # With a spike's factor of two, this is more than a soft component falls.

# The slices in which a spectrum's density is measured, as shares of its events.
_SLICE_EVENTS = 12  # at least, which gives the density to 30 %
_THINNEST_SLICE = 2e-4  # a twentieth of the smallest pedestal that can be fitted
_THICKEST_SLICE = 0.04  # which still resolves a valley
_SLICE_GROWTH = 0.25  # of the events below, so that any first peak gets several slices
_STRAY_SHARE = 5e-4  # A peak among so few of the lowest events is no pedestal.
_PAST_THE_PEAK = 0.05  # ln(density) has fallen by this, and by three errors
_CREST = 0.3  # in ln(density): 0.8 widths to either side of a gaussian's top

_FAINT_MU = 0.5  # Below this the pedestal's share says less about mu than the variance does.
_LEAST_SIGNAL_VARIANCE = 0.1  # of the whole: keeps a guess finite if the pedestal's was too large


class Guess(NamedTuple):
    light: Light
    gain: float


@dataclass(frozen=True)
class Survey:
    """A spectrum and its blank with the signals turned positive, and what shows without a fit."""

    spectrum: Spectrum
    blank: Spectrum | None
    polarity: int
    cumulative: Cumulative
    blank_peak: Moments | None
    top: float  # Charges above this are too rare to tell from stray events.
    guesses: tuple[Guess, ...]  # the likeliest first
    doubts: tuple[str, ...] = ()
    is_piled_up: bool = False  # The spectrum ends where a saturated range cut it.


def survey(
    spectrum: Spectrum,
    blank: Spectrum | None,
    *,
    blank_needed: bool = False,
    sign: int | None = None,
) -> Survey:
    """Raises NoGainError where a fit would be pointless. `sign` is the polarity, if known."""
    spectrum = countable(spectrum, FEWEST_EVENTS, "spectrum")
    doubts: tuple[str, ...] = ()
    try:
        blank = blank and countable(blank, FEWEST_BLANK_EVENTS, "blank")
    except NoGainError as error:
        if blank_needed:
            raise
        blank, doubts = None, (str(error),)
    sign = sign or polarity(spectrum, blank)
    if sign < 0:
        spectrum, blank = spectrum.scaled(-1, spectrum.unit), blank and blank.scaled(-1, blank.unit)
    whole, spectrum = spectrum, without_pile_up(spectrum)
    cumulative = Cumulative(spectrum)
    refuse_if_padded(cumulative)
    if spectrum.overflow > spectrum.events / 2:
        raise NoGainError(Reason.TOO_BRIGHT, "most charges lie beyond the end of the axis")
    blank_peak = core_moments(blank) if blank else None
    peak = _first_peak(cumulative)
    if blank_peak:
        check_against_blank(cumulative, blank_peak)
    elif peak.mu <= 1:  # Otherwise most events lie above the first peak, which so is not alone.
        check_lone_peak(spectrum, cumulative)
    top = _top(cumulative, peak)
    bulk = moments_between(spectrum, peak.pedestal - 5 * peak.pedestal_width, top)
    lights = [peak, _from_moments(cumulative, bulk)]
    if blank_peak:
        from_blank = Light(
            _mu(2 * cumulative.below(blank_peak.mean)), blank_peak.mean, blank_peak.sigma
        )
        # A first peak far from the blank's is a shoulder or a photoelectron.
        is_near = abs(peak.pedestal - blank_peak.mean) < 2 * blank_peak.sigma
        lights.insert(int(is_near), from_blank)
    guesses = tuple(_guess(light, bulk) for light in lights)
    doubts += tuple(_about_the_lowest_bin(spectrum, cumulative))
    is_piled_up = spectrum is not whole
    return Survey(spectrum, blank, sign, cumulative, blank_peak, top, guesses, doubts, is_piled_up)


def countable(spectrum: Spectrum, fewest: int, what: str) -> Spectrum:
    """The spectrum with its contents as numbers of events, if it has enough of them."""
    if not spectrum.events < MOST_EVENTS:
        raise NoGainError(Reason.POOR_FIT, f"the {what}'s contents are too large to be counts")
    if not max(np.abs(spectrum.edges).max(), 1 / np.diff(spectrum.edges).min()) < _LARGEST_CHARGE:
        raise NoGainError(Reason.POOR_FIT, f"the {what}'s axis is too extreme to be charges")
    counts = whole_counts(spectrum.counts)
    factor = counts.sum() / spectrum.counts.sum() if counts.any() else 1
    if factor != 1 and factor * spectrum.events < MOST_EVENTS:
        flow = {"underflow": spectrum.underflow * factor, "overflow": spectrum.overflow * factor}
        spectrum = Spectrum(spectrum.edges, counts, unit=spectrum.unit, **flow)
    inside = spectrum.counts.sum()
    if inside < _LEAST_ON_THE_AXIS * spectrum.events:
        raise NoGainError(Reason.CLIPPED, f"most of the {what}'s events lie outside its axis")
    if inside < fewest:
        raise NoGainError(
            Reason.TOO_FEW_EVENTS, f"the {what} holds {inside:.3g}, and {fewest} are the least"
        )
    return spectrum


def without_pile_up(spectrum: Spectrum) -> Spectrum:
    """Count as overflow a spike in the highest filled bin, where a saturated range puts it."""
    counts = spectrum.counts
    last = int(np.flatnonzero(counts)[-1])
    # A spike that holds most events, or has next to no bins below it, is a pedestal.
    if last < 2 * _NEIGHBOURS or not (
        _is_spike(counts[last::-1]) and counts[last] < counts[:last].sum()
    ):
        return spectrum
    return Spectrum(
        spectrum.edges[: last + 1],
        counts[:last],
        unit=spectrum.unit,
        underflow=spectrum.underflow,
        overflow=spectrum.overflow + counts[last],
    )


def _is_spike(counts: Floats) -> bool:
    """Whether the first bin holds twice what its neighbours do, and six errors more."""
    usual = counts[1 : 1 + _NEIGHBOURS].max(initial=0) + 1
    return bool(counts[0] > 2 * usual + 6 * math.sqrt(usual))


def _about_the_lowest_bin(spectrum: Spectrum, cumulative: Cumulative) -> Iterator[str]:
    """A spike there is a pedestal narrower than a bin, or charges that were clamped or zeroed."""
    first = int(np.flatnonzero(spectrum.counts)[0])
    counts, (left, right) = spectrum.counts[first:], spectrum.edges[first : first + 2]
    is_many = counts[0] > FEWEST_EMPTY * spectrum.events
    if not (is_many and counts.size > 3 * _NEIGHBOURS and _is_spike(counts)):
        return
    below = cumulative.below(right)
    most = float(cumulative.quantiles(below + 0.9 * (1 - below))) - right
    # Small photoelectrons thin out slowly. What falls away before the valley is a pedestal's flank.
    # The bin next to the spike may hold part of a narrow pedestal, so the one after it is taken.
    valley = min(int(_VALLEY * most / (right - left)), 2 * _NEIGHBOURS)
    flank = np.array([counts[2] / _STEEPEST_RESPONSE, counts[3 : max(valley + 2, 4)].min()])
    has_flank = valley > 2 and _is_spike(flank)
    if has_flank or right - left < _NARROWEST_PEDESTAL * most:
        yield Reason.PEDESTAL_CUT_OFF.because(
            f"{100 * counts[0] / spectrum.events:.2g} % of the events are piled in the lowest bin, "
            f"as when small or negative charges are stored as zero; {TRY_THE_PEAK}"
        )


def _first_peak(cumulative: Cumulative) -> Light:
    """Take the lowest significant peak for the pedestal.

    The density is measured in slices of growing population, so no bin width has to be chosen and
    a pedestal of a few events in a thousand shows as well as one that holds nearly all.
    """
    least = max(_SLICE_EVENTS / cumulative.events, _THINNEST_SLICE)
    first, last = cumulative.shares[[0, -1]]
    shares = [first + least / 4]
    while shares[-1] < last:
        grown = min(_SLICE_GROWTH * (shares[-1] - first), _THICKEST_SLICE)
        shares.append(shares[-1] + max(least, grown))
    # The outermost events may be strays, so the slices stop short of both ends.
    shares[-1] = last - least / 4 if len(shares) < 3 else shares[-2] / 2 + last / 2
    charges, sizes = cumulative.quantiles(shares), np.diff(shares)
    heights = np.log(sizes / np.diff(charges)).tolist()
    noise = (1 / (sizes * cumulative.events)).tolist()
    best = index = 0
    for index in range(1, len(heights)):
        if heights[index] > heights[best] or shares[best + 1] - first < _STRAY_SHARE:
            best = index
        elif (
            heights[best] - heights[index]
            > _PAST_THE_PEAK + 3 * (noise[best] + noise[index]) ** 0.5
        ):
            break
    # The top of a peak is flat, so its middle is a better centre than its highest slice.
    crest = np.flatnonzero(~np.less(heights[: max(index, best + 1)], heights[best] - _CREST))
    centre = (charges[crest[0]] + charges[crest[-1] + 1]) / 2
    return _pedestal_holding(cumulative, 2 * cumulative.below(centre))


def _mu(empty_share: float) -> float:
    return max(-math.log(max(empty_share, _THINNEST_SLICE / 2)), LOWEST_MU)


def _pedestal_holding(cumulative: Cumulative, share: float) -> Light:
    mu = _mu(share)
    low, centre = cumulative.quantiles(np.multiply(ONE_SIGMA[:2], math.exp(-mu))).tolist()
    one_bin = 0.3 * cumulative.bin_width_at(centre)  # the rms of events spread over it
    return Light(mu, centre, max(centre - low, one_bin))


def _from_moments(cumulative: Cumulative, bulk: Moments) -> Light:
    """The light that the mean and variance imply, for a pedestal that is only a shoulder."""
    light = _pedestal_holding(cumulative, math.exp(-4))  # as low as such a shoulder lies
    for _ in range(4):  # enough for a start value
        signal = bulk.mean - light.pedestal
        mu = _TYPICAL_EXCESS_NOISE * signal**2 / _signal_variance(bulk, light)
        light = _pedestal_holding(cumulative, math.exp(-min(mu, HIGHEST_MU)))
    return light


def _signal_variance(bulk: Moments, light: Light) -> float:
    return max(bulk.sigma**2 - light.pedestal_width**2, _LEAST_SIGNAL_VARIANCE * bulk.sigma**2)


def _guess(light: Light, bulk: Moments) -> Guess:
    signal = max(bulk.mean - light.pedestal, LOWEST_MU * bulk.sigma)
    if light.mu > _FAINT_MU:
        return Guess(light, signal / light.mu)
    variance = _signal_variance(bulk, light)
    mu = min(max(_TYPICAL_EXCESS_NOISE * signal**2 / variance, LOWEST_MU), 2 * _FAINT_MU)
    return Guess(light._replace(mu=mu), math.sqrt(variance / (_TYPICAL_EXCESS_NOISE * mu)))


def _top(cumulative: Cumulative, peak: Light) -> float:
    """A quarter beyond all but a thousandth of the lit events. If strays outnumber that thousandth,
    four times the charge that a fifth exceed is beyond any signal too.
    """
    clear = peak.pedestal + CLEAR_OF_NOISE * peak.pedestal_width
    lit = 1 - cumulative.below(clear)
    most, nearly_all = cumulative.quantiles([1 - 0.2 * lit, 1 - 0.001 * lit]) - peak.pedestal
    return float(max(peak.pedestal + min(4 * most, 1.25 * nearly_all), clear))
