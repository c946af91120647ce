"""Which maximum of a spectrum may be the single-photoelectron peak, and where zero charge lies."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from pmtbench.calib.histogram import Cumulative, core_moments, moments_between
from pmtbench.calib.peak.outline import Maximum, Outline, outline
from pmtbench.calib.reasons import NoGainError, Reason
from pmtbench.calib.spectrum import Spectrum
from pmtbench.calib.survey import FEWEST_EVENTS

# The limits here are judgements. They choose the readings to fit, which `estimate` then judges.
_FEWEST_BINS = 8  # between zero and a peak. Fewer do not tell it from a one-sided pedestal.
# A peak lies this many of its widths from zero. Its width is from 8 % of its charge to, with the
# small charges below it, all of it.
_NEAREST_PEAK, _FURTHEST_PEAK = 0.9, 12
_FAR_BUMP = 2.5  # times as far out as a shoulder: such a maximum may be muons or clipping
_PEDESTAL_FADED = 100  # The fit starts where a wide pedestal is this many times under the peak.
_USUAL_VALLEY = 0.35  # of the way from the pedestal to the peak

# Polarity.
_END_SHARE = 0.005  # of the events: a spectrum's ends, but for strays
_NARROW_PEDESTAL = 0.6  # of the next maximum's width: a pedestal is narrower than a peak
_MOST_LOPSIDED = 2  # A pedestal's flanks differ in width by less than this factor.
_LIGHT_LEAN = 0.6  # Only light draws out so long a tail.

# Noise that was selected, by a trigger or by a window laid on its peak, is positive and near zero.
_FEW_NEGATIVE = 0.01  # of the events
_NEAR_ZERO = 7  # of its widths: an offset mostly puts a true pedestal further off
_STARTS_AT_ZERO = 0.6  # bins: the first bin's edge or its centre is at zero
_SHORT_TAIL = 2.4  # by `_lower_tail`, which gives 2.75 for a gaussian
# A gaussian's foot, under which 2 % of its lower half lies, is 2.3 sigmas below its centre.
_FOOT_SHARE, _CUT_FOOT = 0.02, 1.3
_CORE = 2  # widths to each side of a pedestal, which keeps most small charges out of its moments
_CORE_TO_WHOLE = 1.1  # That core lacks the tails, so its sigma is too small by about this.

# Two maxima may be one and two photoelectrons if the first lies about half as far out as the
# second, and has at least this share of its width. A pedestal is mostly narrower.
_ABOUT_HALF, _AS_WIDE = (0.42, 0.58), 0.35

# A peak that is only a shoulder is guessed from the events clear of the pedestal.
_CLEAR_OF_PEDESTAL = 5  # widths
_LARGEST_LEFT_OUT = 0.03  # of those events, as they may be strays
_CHARGE_BELOW_PEAK = 0.45  # of their charge: under half, since doubles add to the upper side
_PEAK_DENSITY = 0.6  # roughly, in those events for each peak's worth of charge
_AXIS = "the axis's zero"


class Zero(NamedTuple):
    """Where zero charge lies on the axis, and how that is known."""

    charge: float
    source: str
    noise: float | None = None  # the pedestal's width, where it shows
    assumed: bool = False  # Nothing in the data confirms it.
    first_share: float | None = None  # of the events in the first maximum, if two zeros compete


@dataclass(frozen=True)
class Candidate:
    """One way to read a spectrum, which has been mirrored if `polarity` is -1."""

    spectrum: Spectrum
    polarity: int
    zero: Zero
    peak: float  # a first guess, from zero
    valley: float | None  # from zero. None if the spectrum begins at a threshold.
    doubt: str | None = None


def peak_candidates(spectrum: Spectrum, zero: Zero | None) -> Iterator[Candidate]:
    """The first maximum as the peak, then the first maximum as a pedestal or noise before it."""
    polarity = _polarity(spectrum, zero)
    spectrum = spectrum.scaled(polarity, spectrum.unit)
    zero = zero and zero._replace(charge=polarity * zero.charge)
    cumulative = Cumulative(spectrum)
    shape = outline(cumulative)
    first = shape.first
    origin = zero or Zero(0.0, f"{_AXIS}, as there is no pedestal", assumed=True)
    distance = first.centre - origin.charge
    least = max(_NEAREST_PEAK * first.width, _FEWEST_BINS * cumulative.bin_width_at(first.centre))
    if could_be_peak := least < distance < _FURTHEST_PEAK * first.width:
        yield Candidate(spectrum, polarity, origin, distance, None)
    behind = [each for each in (_behind_valley(shape), _shoulder(first, cumulative)) if each]
    distances = [each.peak - first.centre for each in behind]
    if len(behind) == 2 and distances[0] < _FAR_BUMP * distances[1]:
        del behind[1]  # The second maximum is the peak, so the shoulder need not be tried.
    if not (behind or could_be_peak):
        raise NoGainError(
            Reason.NO_PEAK,
            "the spectrum is one maximum with nothing beyond it: a pedestal, or a peak on an "
            "axis that does not start from zero charge (then state the zero)",
        )
    for peak, valley, height in behind:
        for each in [zero] if zero else _zeros(first, valley, spectrum, cumulative):
            sigmas = math.sqrt(2 * math.log(max(_PEDESTAL_FADED * first.density / height, 1)))
            clear = max(valley - each.charge, sigmas * (each.noise or 0))
            doubt = _doubt(shape, origin)
            yield Candidate(spectrum, polarity, each, peak - each.charge, clear, doubt)


def zero_of_blank(blank: Spectrum) -> Zero:
    core = core_moments(blank)
    return Zero(core.mean, "the blank's mean", core.sigma)


def _polarity(spectrum: Spectrum, zero: Zero | None) -> int:
    """Away from a known zero, else away from a pedestal, else away from the axis's zero."""
    low, median, high = Cumulative(spectrum).quantiles([_END_SHARE, 0.5, 1 - _END_SHARE])
    if zero:
        return 1 if low + high >= 2 * zero.charge else -1
    lean = 1 if low + high >= 2 * median else -1
    for polarity in (lean, -lean):
        first, _, second = outline(Cumulative(spectrum.scaled(polarity, None)))
        if second and _is_two_sided(first) and first.width < _NARROW_PEDESTAL * second.width:
            return polarity
        if polarity == lean and abs(low + high - 2 * median) > _LIGHT_LEAN * (high - low):
            return lean
    return 1 if low + high >= 0 else -1


def _is_two_sided(maximum: Maximum) -> bool:
    return 1 / _MOST_LOPSIDED < maximum.left / maximum.right < _MOST_LOPSIDED


def _zeros(first: Maximum, valley: float, spectrum: Spectrum, cumulative: Cumulative) -> list[Zero]:
    """Where zero charge may lie, given that the first maximum is no photoelectron."""
    bin_width = cumulative.bin_width_at(0)
    is_positive = cumulative.below(-bin_width) < _FEW_NEGATIVE
    may_be_selected = is_positive and first.centre < _NEAR_ZERO * first.width
    starts_at_zero = abs(spectrum.edges[0]) < _STARTS_AT_ZERO * bin_width
    if may_be_selected and (starts_at_zero or _lower_tail(first, cumulative) < _SHORT_TAIL):
        return [Zero(0.0, f"{_AXIS}, as no charge is negative and the pedestal is one-sided")]
    axis = Zero(0.0, f"{_AXIS}, as a threshold has cut the pedestal", assumed=True)
    if _is_cut(first, cumulative):
        return [axis]
    reach = _CORE * first.width
    core = moments_between(spectrum, first.centre - reach, first.centre + reach)
    pedestal = Zero(core.mean, "the pedestal's centre", _CORE_TO_WHOLE * core.sigma)
    if not may_be_selected:
        return [pedestal]
    return [each._replace(first_share=cumulative.below(valley)) for each in (pedestal, axis)]


def _lower_tail(first: Maximum, cumulative: Cumulative) -> float:
    """How far the lower flank reaches, in its own sigmas."""
    below = cumulative.below(first.centre)
    # Of a gaussian's lower half, these shares lie beyond 2.75 sigmas and beyond one.
    far, near = first.centre - cumulative.quantiles([0.006 * below, 0.317 * below])
    return float(far / near)


def _is_cut(first: Maximum, cumulative: Cumulative) -> bool:
    """Whether the maximum lacks the lower tail of a pedestal."""
    below = cumulative.below(first.centre) - cumulative.shares[0]
    foot = float(cumulative.quantiles(cumulative.shares[0] + _FOOT_SHARE * below))
    return first.centre - foot < _CUT_FOOT * first.right


def _doubt(shape: Outline, origin: Zero) -> str | None:
    first, _, second = shape
    if second is None:
        return None
    ratio = (first.centre - origin.charge) / (second.centre - origin.charge or np.inf)
    if _ABOUT_HALF[0] < ratio < _ABOUT_HALF[1] and first.width > _AS_WIDE * second.width:
        return Reason.ZERO_UNKNOWN.because(
            "the first two maxima may be the pedestal and one photoelectron, or one and two; "
            "state the zero"
        )
    return None


class _Behind(NamedTuple):
    """First guesses of what follows a pedestal."""

    peak: float
    valley: float
    density: float


def _behind_valley(shape: Outline) -> _Behind | None:
    first, valley, second = shape
    if valley is None or second is None:
        return None
    # The floor of an empty valley is one wide slice; fit from where pedestals' tails have ended.
    usual = first.centre + _USUAL_VALLEY * (second.centre - first.centre)
    return _Behind(second.centre, min(max(usual, valley[0]), valley[1]), second.density)


def _shoulder(first: Maximum, cumulative: Cumulative) -> _Behind | None:
    """For a peak that makes no clear maximum."""
    clear = first.centre + _CLEAR_OF_PEDESTAL * first.right
    beyond = cumulative.shares[-1] - cumulative.below(clear)
    if beyond * cumulative.events < FEWEST_EVENTS:
        return None
    # In dim light the pedestal's tail outnumbers the photoelectrons, so events count by charge.
    above = beyond * np.linspace(1, _LARGEST_LEFT_OUT, 100)
    charges = cumulative.quantiles(cumulative.shares[-1] - above)
    weights = (charges - first.centre).cumsum()
    peak = float(np.interp(_CHARGE_BELOW_PEAK * weights[-1], weights, charges))
    distance = peak - first.centre
    valley = max(clear, first.centre + _USUAL_VALLEY * distance)
    return _Behind(peak, valley, _PEAK_DENSITY * beyond / distance)
