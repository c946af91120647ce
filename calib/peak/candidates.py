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

_FEWEST_BINS = 8  # between zero and a peak. Fewer do not tell it from a one-sided pedestal.
_AXIS = "the axis's zero"


class Zero(NamedTuple):
    charge: float
    source: str
    noise: float | None = None
    assumed: bool = False  # Nothing in the data confirms it.
    first_share: float | None = None  # of the first maximum, if it must tell two zeros apart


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
    # A peak's width is from 8 % of its charge to, with the plateau below it, all of it.
    least = max(0.9 * first.width, _FEWEST_BINS * cumulative.bin_width_at(first.centre))
    if could_be_peak := least < distance < 12 * first.width:
        yield Candidate(spectrum, polarity, origin, distance, None)
    behind = [each for each in (_behind_valley(shape), _shoulder(first, cumulative)) if each]
    if len(behind) == 2 and behind[0].peak - first.centre < 2.5 * (behind[1].peak - first.centre):
        del behind[1]  # Otherwise the second maximum may be a far bump, of muons or clipping.
    if not (behind or could_be_peak):
        raise NoGainError(
            Reason.NO_PEAK,
            "the spectrum is one maximum with nothing beyond it: a pedestal, or a peak on an "
            "axis that does not start from zero charge (then state the zero)",
        )
    for peak, valley, height in behind:
        for each in [zero] if zero else _zeros(first, valley, spectrum, cumulative):
            # A wide pedestal reaches past the valley: wait until it is 1 % of the peak.
            sigmas = math.sqrt(2 * math.log(max(100 * first.density / height, 1)))
            clear = max(valley - each.charge, sigmas * (each.noise or 0))
            doubt = _doubt(shape, origin)
            yield Candidate(spectrum, polarity, each, peak - each.charge, clear, doubt)


def zero_of_blank(blank: Spectrum) -> Zero:
    core = core_moments(blank)
    return Zero(core.mean, "the blank's mean", core.sigma)


def _polarity(spectrum: Spectrum, zero: Zero | None) -> int:
    """Away from a known zero, else away from a pedestal, else away from the axis's zero."""
    low, median, high = Cumulative(spectrum).quantiles([0.005, 0.5, 0.995])
    if zero:
        return 1 if low + high >= 2 * zero.charge else -1
    lean = 1 if low + high >= 2 * median else -1
    for polarity in (lean, -lean):
        first, _, second = outline(Cumulative(spectrum.scaled(polarity, None)))
        if second and _is_two_sided(first) and first.width < 0.6 * second.width:
            return polarity
        if polarity == lean and abs(low + high - 2 * median) > 0.6 * (high - low):
            return lean  # Only light draws out so long a tail.
    return 1 if low + high >= 0 else -1


def _is_two_sided(maximum: Maximum) -> bool:
    return 0.5 < maximum.left / maximum.right < 2


def _zeros(first: Maximum, valley: float, spectrum: Spectrum, cumulative: Cumulative) -> list[Zero]:
    """Where zero charge may lie, given that the first maximum is no photoelectron."""
    # An offset mostly puts a pedestal far from the axis's zero. A maximum that only just keeps
    # clear of it may be noise that was selected: by a window laid on its peak, or by a trigger.
    bin_width = cumulative.bin_width_at(0)
    selected = cumulative.below(-bin_width) < 0.01 and first.centre < 7 * first.width
    if selected and (
        abs(spectrum.edges[0]) < 0.6 * bin_width or _lower_tail(first, cumulative) < 2.4
    ):
        return [Zero(0.0, f"{_AXIS}, as no charge is negative and the pedestal is one-sided")]
    axis = Zero(0.0, f"{_AXIS}, as a threshold has cut the pedestal", assumed=True)
    if _is_cut(first, cumulative):
        return [axis]
    core = moments_between(spectrum, first.centre - 2 * first.width, first.centre + 2 * first.width)
    pedestal = Zero(core.mean, "the pedestal's centre", 1.1 * core.sigma)  # The core has no tails.
    if not selected:
        return [pedestal]
    return [each._replace(first_share=cumulative.below(valley)) for each in (pedestal, axis)]


def _lower_tail(first: Maximum, cumulative: Cumulative) -> float:
    """How far the lower flank reaches, in its own sigmas: 2.75 for a gaussian."""
    below = cumulative.below(first.centre)
    far, near = first.centre - cumulative.quantiles([0.006 * below, 0.317 * below])
    return float(far / near)


def _is_cut(first: Maximum, cumulative: Cumulative) -> bool:
    """Whether the maximum lacks the lower tail of a pedestal."""
    below = cumulative.below(first.centre) - cumulative.shares[0]
    foot = float(cumulative.quantiles(cumulative.shares[0] + 0.02 * below))
    # Of a gaussian, this share lies 2.3 sigmas below the centre.
    return first.centre - foot < 1.3 * first.right


def _doubt(shape: Outline, origin: Zero) -> str | None:
    first, _, second = shape
    if second is None:
        return None
    ratio = (first.centre - origin.charge) / (second.centre - origin.charge or np.inf)
    if 0.42 < ratio < 0.58 and first.width > 0.35 * second.width:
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
    usual = first.centre + 0.35 * (second.centre - first.centre)
    return _Behind(second.centre, min(max(usual, valley[0]), valley[1]), second.density)


def _shoulder(first: Maximum, cumulative: Cumulative) -> _Behind | None:
    """For a peak that makes no clear maximum."""
    clear = first.centre + 5 * first.right
    beyond = cumulative.shares[-1] - cumulative.below(clear)
    if beyond * cumulative.events < FEWEST_EVENTS:
        return None
    # In dim light the pedestal's tail outnumbers the photoelectrons, so events count by charge.
    charges = cumulative.quantiles(cumulative.shares[-1] - beyond * np.linspace(1, 0.03, 100))
    weights = (charges - first.centre).cumsum()
    peak = float(np.interp(0.45 * weights[-1], weights, charges))
    distance = peak - first.centre
    return _Behind(peak, max(clear, first.centre + 0.35 * distance), 0.6 * beyond / distance)
