"""Start values for a fit, read off a spectrum whose signals are positive."""

import math
from typing import NamedTuple

import numpy as np

from pmtbench.calib.convolution import Light
from pmtbench.calib.histogram import (
    BIN_RMS,
    CREST,
    ONE_SIGMA,
    SLICE_GROWTH,
    THICKEST_SLICE,
    THINNEST_SLICE,
    Cumulative,
    Moments,
    moments_between,
)
from pmtbench.calib.lighting import HIGHEST_MU, LOWEST_MU
from pmtbench.calib.spectrum import Spectrum

_SLICE_EVENTS = 12  # at least, which gives the density to 30 %
_STRAY_SHARE = 5e-4  # A maximum among so few of the lowest events is no pedestal.
# A maximum is past once ln(density) has fallen by this much and by this many of its errors. More
# would miss a shallow valley, and less would take a ripple for the pedestal.
_LEAST_FALL, _FALL_SIGMAS = 0.05, 3

_PEDESTAL_REACH = 5  # widths: anything further below a pedestal is a stray event
_NEAR_THE_BLANK = 2  # of its widths: a maximum further off is a shoulder or a photoelectron
_TYPICAL_EXCESS_NOISE = 1.35  # 1 + (sigma_G / G)^2
_SHOULDER_MU = 4  # In light this bright a pedestal is only a shoulder.
_ROUNDS = 4  # of finding mu from the pedestal and the pedestal from mu: enough for a start value
_FAINT_MU = 0.5  # Below this the pedestal's share says less about mu than the variance does.
_LEAST_SIGNAL_VARIANCE = 0.1  # of the whole: keeps a guess finite if the pedestal's was too large


class Guess(NamedTuple):
    light: Light
    gain: float


def guesses(
    spectrum: Spectrum, cumulative: Cumulative, first: Light, blank: Moments | None, top: float
) -> tuple[Guess, ...]:
    """From the `first` maximum, the moments below `top` and any blank, the likeliest first."""
    bulk = moments_between(spectrum, first.pedestal - _PEDESTAL_REACH * first.pedestal_width, top)
    lights = [first, _from_moments(cumulative, bulk)]
    if blank:
        from_blank = Light(_mu(2 * cumulative.below(blank.mean)), blank.mean, blank.sigma)
        is_near = abs(first.pedestal - blank.mean) < _NEAR_THE_BLANK * blank.sigma
        lights.insert(1 if is_near else 0, from_blank)
    return tuple(_guess(light, bulk) for light in lights)


def first_maximum(cumulative: Cumulative) -> Light:
    """The light and pedestal, if the lowest significant maximum is the pedestal.

    The slices grow as they go, so that a pedestal of a few events in a thousand shows as well as
    one that holds nearly all.
    """
    least = max(_SLICE_EVENTS / cumulative.events, THINNEST_SLICE)
    first, last = cumulative.shares[[0, -1]]
    shares = [first + least / 4]
    while shares[-1] < last:
        grown = min(SLICE_GROWTH * (shares[-1] - first), THICKEST_SLICE)
        shares.append(shares[-1] + max(least, grown))
    # The outermost events may be strays, so the slices stop short of both ends.
    shares[-1] = last - least / 4 if len(shares) < 3 else shares[-2] / 2 + last / 2
    charges, sizes = cumulative.quantiles(shares), np.diff(shares)
    heights = np.log(sizes / np.diff(charges)).tolist()
    variances = (1 / (sizes * cumulative.events)).tolist()
    best = index = 0
    for index in range(1, len(heights)):
        chance = _FALL_SIGMAS * (variances[best] + variances[index]) ** 0.5
        if heights[index] > heights[best] or shares[best + 1] - first < _STRAY_SHARE:
            best = index
        elif heights[best] - heights[index] > _LEAST_FALL + chance:
            break
    # The top of a maximum is flat, so its middle is a better centre than its highest slice.
    crest = np.flatnonzero(~np.less(heights[: max(index, best + 1)], heights[best] - CREST))
    centre = (charges[crest[0]] + charges[crest[-1] + 1]) / 2
    return _pedestal_holding(cumulative, 2 * cumulative.below(centre))


def _mu(empty_share: float) -> float:
    return max(-math.log(max(empty_share, THINNEST_SLICE / 2)), LOWEST_MU)


def _pedestal_holding(cumulative: Cumulative, share: float) -> Light:
    """The light and pedestal, if the lowest `share` of the events are the empty triggers."""
    mu = _mu(share)
    low, centre = cumulative.quantiles(np.multiply(ONE_SIGMA[:2], math.exp(-mu))).tolist()
    return Light(mu, centre, max(centre - low, BIN_RMS * cumulative.bin_width_at(centre)))


def _from_moments(cumulative: Cumulative, bulk: Moments) -> Light:
    """The light that the mean and variance imply, for a pedestal that is only a shoulder."""
    light = _pedestal_holding(cumulative, math.exp(-_SHOULDER_MU))
    for _ in range(_ROUNDS):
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
