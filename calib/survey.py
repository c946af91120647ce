"""A first look at a spectrum, without a fit: its polarity, and whether it can give a gain."""

import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from pmtbench.calib.convolution import Light
from pmtbench.calib.guesses import Guess, first_maximum, guesses
from pmtbench.calib.histogram import FEWEST_EMPTY, Cumulative, Moments, core_moments, polarity
from pmtbench.calib.lighting import (
    CLEAR_OF_NOISE,
    check_against_blank,
    check_lone_peak,
    refuse_if_padded,
)
from pmtbench.calib.readers.bins import whole_counts
from pmtbench.calib.reasons import TRY_THE_PEAK, NoGainError, Reason
from pmtbench.calib.spectrum import Floats, Spectrum

FEWEST_EVENTS = 200  # With fewer, no shape shows at all.
FEWEST_BLANK_EVENTS = 50  # They give the pedestal's width to 10 %.
_MOST_EVENTS = 1e15  # Floats count no further.
_LARGEST_CHARGE = 1e100  # The square of a charge, and of a bin's inverse width, must be a float.
_LEAST_ON_THE_AXIS = 0.1  # of the events: with fewer, the axis was set for another signal

# The signal ends a quarter above the charge that one lit event in 1000 exceeds. That charge is a
# stray's if strays are commoner, so four times the charge that one in five exceeds is a limit too.
_BEYOND_THE_SIGNAL = {0.001: 1.25, 0.2: 4.0}

# A spike is an end bin that holds far more than the bins beside it.
_NEIGHBOURS = 4  # so many that one low bin does not make a spike of the next
_SPIKE_RATIO = 2  # A smooth spectrum changes by less from bin to bin.
_SPIKE_SIGMAS = 6  # on top of that ratio, so that sparse tails show no spikes by chance

# A spike in the lowest bin is judged against the charge below which most lit events lie. That is
# two photoelectrons or more, and is the unit of the two lengths here.
_MOST_LIT = 0.9
_NARROWEST_PEDESTAL = 0.015  # A spike in so narrow a bin holds charges that were set to one value.
_VALLEY = 0.25  # A pedestal's flank has ended by here.
_STEEPEST_RESPONSE = 1.5  # times _SPIKE_RATIO: small photoelectrons thin out by less than this


@dataclass(frozen=True)
class Survey:
    """A spectrum and its blank with the signals turned positive, and what shows without a fit."""

    spectrum: Spectrum
    blank: Spectrum | None
    polarity: int
    cumulative: Cumulative
    blank_pedestal: Moments | None
    top: float  # Charges above this are too rare to tell from stray events.
    guesses: tuple[Guess, ...]  # the likeliest first
    doubts: tuple[str, ...] = ()  # reasons that make any gain from it suspect
    is_piled_up: bool = False  # The spectrum ends where a saturated range cut it.


def survey(
    spectrum: Spectrum,
    blank: Spectrum | None,
    *,
    blank_needed: bool = False,
    sign: int | None = None,
) -> Survey:
    """Raises NoGainError where a fit would be pointless. `sign` is the polarity, if known.

    A blank that cannot be used is left out with a doubt, unless it is needed.
    """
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
    blank_pedestal = core_moments(blank) if blank else None
    first = first_maximum(cumulative)
    if blank_pedestal:
        check_against_blank(cumulative, blank_pedestal)
    elif first.mu <= 1:  # At a higher mu most events lie above that maximum, so it is not alone.
        check_lone_peak(spectrum, cumulative)
    top = _top(cumulative, first)
    starts = guesses(spectrum, cumulative, first, blank_pedestal, top)
    doubts += tuple(_about_the_lowest_bin(spectrum, cumulative))
    is_piled_up = spectrum is not whole
    return Survey(
        spectrum, blank, sign, cumulative, blank_pedestal, top, starts, doubts, is_piled_up
    )


def countable(spectrum: Spectrum, fewest: int, what: str) -> Spectrum:
    """The spectrum with its contents as numbers of events, if it has enough of them."""
    if not spectrum.events < _MOST_EVENTS:
        raise NoGainError(Reason.POOR_FIT, f"the {what}'s contents are too large to be counts")
    if not max(np.abs(spectrum.edges).max(), 1 / np.diff(spectrum.edges).min()) < _LARGEST_CHARGE:
        raise NoGainError(Reason.POOR_FIT, f"the {what}'s axis is too extreme to be charges")
    counts = whole_counts(spectrum.counts)
    factor = counts.sum() / spectrum.counts.sum() if counts.any() else 1
    if factor != 1 and factor * spectrum.events < _MOST_EVENTS:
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
    """Whether the first of these bins is a spike."""
    usual = counts[1 : 1 + _NEIGHBOURS].max(initial=0) + 1
    return bool(counts[0] > _SPIKE_RATIO * usual + _SPIKE_SIGMAS * math.sqrt(usual))


def _about_the_lowest_bin(spectrum: Spectrum, cumulative: Cumulative) -> Iterator[str]:
    """A spike there is a pedestal narrower than a bin, or charges that were clamped or zeroed."""
    first = int(np.flatnonzero(spectrum.counts)[0])
    counts, (left, right) = spectrum.counts[first:], spectrum.edges[first : first + 2]
    is_many = counts[0] > FEWEST_EMPTY * spectrum.events
    if not (is_many and counts.size > 3 * _NEIGHBOURS and _is_spike(counts)):
        return
    below = cumulative.below(right)
    most = float(cumulative.quantiles(below + _MOST_LIT * (1 - below))) - right
    # Small photoelectrons thin out slowly. What falls away before the valley is a pedestal's flank.
    # The bin next to the spike may hold part of a narrow pedestal, so the flank starts after it.
    valley = min(int(_VALLEY * most / (right - left)), 2 * _NEIGHBOURS)
    flank = np.array([counts[2] / _STEEPEST_RESPONSE, counts[3 : max(valley + 2, 4)].min()])
    has_flank = valley > 2 and _is_spike(flank)
    if has_flank or right - left < _NARROWEST_PEDESTAL * most:
        yield Reason.PEDESTAL_CUT_OFF.because(
            f"{100 * counts[0] / spectrum.events:.2g} % of the events are piled in the lowest bin, "
            f"as when small or negative charges are stored as zero; {TRY_THE_PEAK}"
        )


def _top(cumulative: Cumulative, light: Light) -> float:
    """A charge above all of the signal, placed so that stray events do not draw it far out."""
    clear = light.pedestal + CLEAR_OF_NOISE * light.pedestal_width
    lit = 1 - cumulative.below(clear)
    charges = cumulative.quantiles(1 - lit * np.array(list(_BEYOND_THE_SIGNAL))) - light.pedestal
    reach = min(charges * list(_BEYOND_THE_SIGNAL.values()))
    return float(max(light.pedestal + reach, clear))
