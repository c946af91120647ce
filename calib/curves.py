"""A fit result as curves: the expected spectrum, its components, and the single-PE response."""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from pmtbench.calib.convolution import Light, fourier
from pmtbench.calib.errors import InputError
from pmtbench.calib.flaws import STEADY, Flashes, Flaws, PedestalShape
from pmtbench.calib.histogram import deviance
from pmtbench.calib.inputs import SpectrumLike
from pmtbench.calib.readers import as_spectrum
from pmtbench.calib.result import PEAK, FitResult
from pmtbench.calib.spectrum import Floats
from pmtbench.calib.units import nanovolt_seconds_per

_MOST_COMPONENTS = 13  # up to about three sigmas above the highest mu that is fitted
_SIGMAS_BELOW, _SIGMAS_ABOVE = 6, 10  # the reach of a table: further above, where tails are long
_SAMPLES_A_BIN = 16  # The density can fall steeply within one bin near zero.


class Curves(NamedTuple):
    """Counts in the spectrum's own bins and order."""

    expected: Floats  # stray events included
    components: Floats  # row n: the triggers with n photoelectrons
    residuals: Floats  # signed root of the Poisson deviance, in sigmas; 0 outside the fit range
    fitted: NDArray[np.bool_]  # the bins within the fit range


class ResponseTable(NamedTuple):
    """The single-photoelectron response in equal bins of charge, for detector simulations."""

    charge: Floats  # bin centres, in the result's unit
    density: Floats  # per unit of charge
    probability: Floats  # of each bin; they sum to one


def has_curves(result: FitResult) -> bool:
    """False for a failed result, an occupancy estimate, or a joint fit (see its runs)."""
    return result.response is not None and result.triggers is not None


def fit_curves(result: FitResult, spectrum: SpectrumLike) -> Curves:
    """What `result` expects of the spectrum that it was fitted to."""
    if not (result.response and result.triggers and result.fit_range):
        raise InputError("this result has no fitted curve")
    assert result.mu and result.pedestal is not None and result.pedestal_width and result.events
    spectrum = as_spectrum(spectrum)
    if not spectrum.events:
        raise InputError("this spectrum is empty, so it is not the one that was fitted")
    order = result.polarity or 1
    edges = spectrum.edges[::order] * order * _conversion(spectrum.unit, result.unit)
    light = Light(result.mu, result.pedestal, result.pedestal_width)
    orders = min(math.ceil(result.mu + 3 * math.sqrt(result.mu)) + 1, _MOST_COMPONENTS)
    rows = result.triggers * fourier(result.response, light, edges, orders, flaws_of(result))
    low, high = result.fit_range
    covered = np.diff(np.clip(edges, low, high))
    rows[0] += (result.stray_events or 0) * covered / (high - low)
    rows, fitted = rows[:, ::order], (covered > np.diff(edges) / 2)[::order]
    if result.method == PEAK:  # It knows nothing of the pedestal, nor of what a threshold took.
        rows = rows * fitted

    # The fit counts events, and the contents may have been rescaled.
    events_per_count = result.events / spectrum.events
    counts, expected = spectrum.counts * events_per_count, np.maximum(rows[0], 1e-12)
    residuals = deviance(counts, expected)[0] * fitted
    return Curves(rows[0] / events_per_count, rows[1:] / events_per_count, residuals, fitted)


def response_table(result: FitResult, bins: int = 500) -> ResponseTable:
    """The fitted response of `result`, its correction included."""
    if result.response is None:
        raise InputError("this result has no fitted response")
    if bins < 1:
        raise InputError(f"bins must be at least 1, got {bins}")
    response = result.response
    gain, variance = response.moments()
    sigma = math.sqrt(variance)
    negative = response.density(np.array([-1e-6 * gain]))[0] > 0
    low = min(gain - _SIGMAS_BELOW * sigma, 0) if negative else 0
    edges, step = np.linspace(low, gain + _SIGMAS_ABOVE * sigma, bins + 1, retstep=True)
    within = edges[:-1, None] + step * (np.arange(_SAMPLES_A_BIN) + 0.5) / _SAMPLES_A_BIN
    probability = response.density(within).sum(axis=1)
    probability /= probability.sum()
    charge = edges[:-1] + step / 2
    # The table leaves out the far tail, and dips of a correction below zero. It keeps the mean.
    stretch = gain / float(probability @ charge)
    return ResponseTable(charge * stretch, probability / (step * stretch), probability)


def flaws_of(result: FitResult) -> Flaws:
    skew = STEADY.light_skew if result.light_skew is None else result.light_skew
    flashes = Flashes((result.light_spread or 0) ** 2, skew, result.missed_share or 0)
    return Flaws(flashes, PedestalShape(**result.pedestal_shape))


def _conversion(given: str | None, wanted: str | None) -> float:
    """The factor to a result's unit, which in a joint fit may not be its spectrum's."""
    sizes = nanovolt_seconds_per(given), nanovolt_seconds_per(wanted)
    return sizes[0] / sizes[1] if sizes[0] and sizes[1] else 1.0
