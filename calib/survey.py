"""A first look at a spectrum: its polarity, whether it can give a gain, and start values."""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from pmtbench.calib.convolution import Light
from pmtbench.calib.histogram import (
    ONE_SIGMA,
    Cumulative,
    Moments,
    core_moments,
    moments_between,
    polarity,
)
from pmtbench.calib.readers.bins import whole_counts
from pmtbench.calib.reasons import NoGainError, Reason
from pmtbench.calib.spectrum import Spectrum

FEWEST_EVENTS = 200
MOST_EVENTS = 1e15
FEWEST_BLANK_EVENTS = 50
LOWEST_MU = 0.02  # Dark pulses alone reach half of this.
HIGHEST_MU = 5.5
_TYPICAL_EXCESS_NOISE = 1.35  # 1 + (sigma_G / G)^2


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
    doubts: tuple[str, ...]


def survey(spectrum: Spectrum, blank: Spectrum | None, *, blank_needed: bool = False) -> Survey:
    """Raises NoGainError where a fit would be pointless."""
    spectrum = countable(spectrum, FEWEST_EVENTS, "spectrum")
    doubts: tuple[str, ...] = ()
    try:
        blank = blank and countable(blank, FEWEST_BLANK_EVENTS, "blank")
    except NoGainError as error:
        if blank_needed:
            raise
        blank, doubts = None, (str(error),)
    sign = polarity(spectrum, blank)
    if sign < 0:
        spectrum, blank = spectrum.scaled(-1, spectrum.unit), blank and blank.scaled(-1, blank.unit)
    spectrum = without_pile_up(spectrum)
    if spectrum.overflow > spectrum.events / 2:
        raise NoGainError(Reason.TOO_BRIGHT, "most charges lie beyond the end of the axis")
    cumulative = Cumulative(spectrum)
    blank_peak = core_moments(blank) if blank else None
    peak = _first_peak(cumulative)
    if blank_peak:
        _check_light_against_blank(cumulative, blank_peak)
    else:
        _check_light(spectrum, cumulative, peak)
    top = _top(cumulative, peak)
    bulk = moments_between(spectrum, peak.pedestal - 5 * peak.pedestal_width, top)
    lights = [peak, _from_moments(cumulative, bulk)]
    if blank_peak:
        share = 2 * cumulative.below(blank_peak.mean)
        from_blank = Light(_mu(share), blank_peak.mean, blank_peak.sigma)
        lights.insert(int(abs(peak.pedestal - blank_peak.mean) < 2 * blank_peak.sigma), from_blank)
    guesses = tuple(_guess(light, bulk) for light in lights)
    return Survey(spectrum, blank, sign, cumulative, blank_peak, top, guesses, doubts)


def countable(spectrum: Spectrum, fewest: int, what: str) -> Spectrum:
    """The spectrum with its contents as numbers of events, if it has enough of them."""
    if not spectrum.events < MOST_EVENTS:
        raise NoGainError(Reason.POOR_FIT, f"the {what}'s contents are too large to be counts")
    if not (np.abs(spectrum.edges).max() < 1e100 and np.diff(spectrum.edges).min() > 1e-100):
        raise NoGainError(Reason.POOR_FIT, f"the {what}'s axis is too extreme to be charges")
    counts = whole_counts(spectrum.counts)
    factor = counts.sum() / spectrum.counts.sum()
    if factor != 1 and factor * spectrum.events < MOST_EVENTS:
        flow = {"underflow": spectrum.underflow * factor, "overflow": spectrum.overflow * factor}
        spectrum = Spectrum(spectrum.edges, counts, unit=spectrum.unit, **flow)
    inside = spectrum.counts.sum()
    if inside < spectrum.events / 10:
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
    usual = counts[max(last - 4, 0) : last].max(initial=0) + 1
    if last < 8 or not 2 * usual + 6 * math.sqrt(usual) < counts[last] < counts[:last].sum():
        return spectrum
    return Spectrum(
        spectrum.edges[: last + 1],
        counts[:last],
        unit=spectrum.unit,
        underflow=spectrum.underflow,
        overflow=spectrum.overflow + counts[last],
    )


def _first_peak(cumulative: Cumulative) -> Light:
    """Take the lowest significant peak for the pedestal.

    The density is measured in slices of growing population, so no bin width has to be chosen and
    a pedestal of a few events in a thousand shows as well as one that holds nearly all.
    """
    least = max(12 / cumulative.events, 2e-4)
    first, last = cumulative.shares[[0, -1]]
    shares = [first + least / 4]
    while shares[-1] < last:
        shares.append(shares[-1] + max(least, min(0.25 * (shares[-1] - first), 0.04)))
    shares[-1] = last - least / 4 if len(shares) < 3 else shares[-2] / 2 + last / 2
    charges, sizes = cumulative.quantiles(shares), np.diff(shares)
    heights = np.log(sizes / np.diff(charges))
    noise = 1 / (sizes * cumulative.events)
    best = index = 0
    for index in range(1, heights.size):
        if heights[index] > heights[best] or shares[best + 1] - first < 5e-4:
            best = index
        elif heights[best] - heights[index] > 0.05 + 3 * math.sqrt(noise[best] + noise[index]):
            break
    # The top of a peak is flat, so its middle is a better centre than its highest slice.
    crest = np.flatnonzero(~(heights[: max(index, best + 1)] < heights[best] - 0.3))
    centre = (charges[crest[0]] + charges[crest[-1] + 1]) / 2
    return _pedestal_holding(cumulative, 2 * cumulative.below(centre))


def _mu(empty_share: float) -> float:
    return -math.log(min(max(empty_share, 1e-4), math.exp(-LOWEST_MU)))


def _pedestal_holding(cumulative: Cumulative, share: float) -> Light:
    mu = _mu(share)
    low, centre = cumulative.quantiles(np.multiply(ONE_SIGMA[:2], math.exp(-mu))).tolist()
    return Light(mu, centre, max(centre - low, 0.3 * cumulative.bin_width_at(centre)))


def _from_moments(cumulative: Cumulative, bulk: Moments) -> Light:
    """The light that the mean and variance imply, for a pedestal that is only a shoulder."""
    light = _pedestal_holding(cumulative, math.exp(-4))
    for _ in range(4):
        variance = max(bulk.sigma**2 - light.pedestal_width**2, 0.1 * bulk.sigma**2)
        mu = _TYPICAL_EXCESS_NOISE * (bulk.mean - light.pedestal) ** 2 / variance
        light = _pedestal_holding(cumulative, math.exp(-min(mu, HIGHEST_MU)))
    return light


def _guess(light: Light, bulk: Moments) -> Guess:
    signal = max(bulk.mean - light.pedestal, 0.02 * bulk.sigma)
    if light.mu > 0.5:
        return Guess(light, signal / light.mu)
    # In faint light the pedestal's share says little about mu, and the variance says more.
    variance = max(bulk.sigma**2 - light.pedestal_width**2, 0.1 * bulk.sigma**2)
    mu = min(max(_TYPICAL_EXCESS_NOISE * signal**2 / variance, LOWEST_MU), 1.0)
    return Guess(light._replace(mu=mu), math.sqrt(variance / (_TYPICAL_EXCESS_NOISE * mu)))


def _top(cumulative: Cumulative, peak: Light) -> float:
    clear = peak.pedestal + 4 * peak.pedestal_width
    lit = 1 - cumulative.below(clear)
    most, nearly_all = cumulative.quantiles([1 - 0.2 * lit, 1 - 0.001 * lit]) - peak.pedestal
    return float(max(peak.pedestal + min(4 * most, 1.25 * nearly_all), clear))


def _check_light_against_blank(cumulative: Cumulative, blank: Moments) -> None:
    low, median, high = cumulative.quantiles(ONE_SIGMA)
    width = max(blank.sigma, cumulative.bin_width_at(median) / 2)
    if high - low < 2.2 * width and 1 - cumulative.below(median + 4 * width) < LOWEST_MU / 2:
        raise NoGainError(Reason.NO_LIGHT, "the spectrum is no wider than its blank")
    on_axis = cumulative.edges[0] < blank.mean
    if on_axis and 2 * cumulative.below(blank.mean + 2 * width) < math.exp(-HIGHEST_MU):
        raise NoGainError(Reason.TOO_BRIGHT, "next to no triggers are as empty as the blank's")


def _check_light(spectrum: Spectrum, cumulative: Cumulative, peak: Light) -> None:
    """Refuse a lone, nearly symmetric peak: a pedestal, or many photoelectrons at once."""
    median, width, lean = _outline(cumulative)
    if peak.mu > 1 or 1 - cumulative.below(median + 4 * width) > LOWEST_MU / 2:
        return
    chance = 3 / math.sqrt(cumulative.events) + 0.1 * (cumulative.bin_width_at(median) / width) ** 2
    outside = 1 - spectrum.counts.sum() / cumulative.events
    if lean < max(chance, 0.015) and outside < 0.05:
        raise NoGainError(
            Reason.NO_LIGHT,
            "the spectrum is one symmetric peak (without a blank, very strong light looks alike)",
        )
    if lean < 0.1:  # Above this, a fit may still find a small pedestal.
        refuse_if_bright(cumulative)


def refuse_if_bright(cumulative: Cumulative) -> None:
    """For a spectrum without a valley: many photoelectrons make a broad peak well above zero."""
    median, width, lean = _outline(cumulative)
    if lean < 0.2 and abs(median) > 1.5 * width:
        raise NoGainError(Reason.TOO_BRIGHT, "the spectrum is one broad peak, with no pedestal")


def _outline(cumulative: Cumulative) -> tuple[float, float, float]:
    """The median, a standard deviation and a skewness from -1 to 1, all blind to the tails."""
    low, median, high = cumulative.quantiles((0.1, 0.5, 0.9))
    return median, (high - low) / 2.563, (high + low - 2 * median) / (high - low)
