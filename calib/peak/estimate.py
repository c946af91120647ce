"""Fits each candidate for the peak over the range that its data allow, and judges the result."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy.special import chdtrc

from pmtbench.calib.convolution import Light, fourier
from pmtbench.calib.errors import InputError
from pmtbench.calib.histogram import Cumulative
from pmtbench.calib.inputs import Electronics, SpectrumLike, in_unit_of
from pmtbench.calib.models import AUTO, Response, candidates, check_model
from pmtbench.calib.models.corrected import uncorrected
from pmtbench.calib.models.response import peak_of
from pmtbench.calib.peak.candidates import Candidate, Zero, peak_candidates, zero_of_blank
from pmtbench.calib.peak.hump import hump_fits_as_well
from pmtbench.calib.peak.likelihood import (
    CLEARLY_WORSE,
    NO_THRESHOLD,
    PeakProblem,
    PeakSolution,
    SoftCut,
)
from pmtbench.calib.readers import as_spectrum
from pmtbench.calib.reasons import CHANCE, NoGainError, Reason, hopeless_numbers_refused
from pmtbench.calib.result import FAILED, OK, PEAK, FitResult, locked_response, status_for
from pmtbench.calib.spectrum import Floats
from pmtbench.calib.survey import FEWEST_BLANK_EVENTS, FEWEST_EVENTS, countable
from pmtbench.calib.units import DEFAULT_LOAD_OHMS

# The range of the fit. Charges are in units of the peak.
_BIN = 0.04  # A peak's width spans several of these.
_FEWEST_BINS = 10  # as many as the fit has variables
_TOP = 3.0  # Above this, afterpulses, bursts and clipping outweigh what the light gives.
_BRIGHT_TOP = 4.5  # Brighter light fills more of the tail, so the top rises to this over these mus.
_BRIGHTER_MUS = 0.5, 1.0
_HIGHEST_START = 0.7  # A fit that starts above this sees too little of the rising flank.
_LOWEST_START = 0.3  # without a valley or a clear threshold, as noise may lie below it
_STRAY_SHARE = 0.002  # of the events, which may lie below a threshold
_SOFTEST_THRESHOLD = 0.2  # A cut that is smeared by more is no different from the peak's own flank.
_THRESHOLD_SMEARS = 2.5  # above a threshold, 99 % of the events pass
_FIRST_MU = 0.3  # a start value, between dark pulses and the usual light

# Reasons to doubt a peak. These limits are judgements: tighter ones doubt more good spectra.
_SHAPE_TOLERANCE = 0.04  # A model may miss each bin by this share and still place the peak to 1 %.
_WORST_PRECISION = 0.08  # The peak is then too loose to be of use.
_LEAST_RESOLUTION = 0.04  # next to the models' bound of 0.03
_TOO_SHARP = 0.12  # Few tubes resolve so well, but a peak that is counted from too low a zero does.
_BRIGHTEST_MU, _WORST_RESOLUTION = 2.5, 0.6  # Beyond either, doubles merge with the peak.
_LEAST_END = 1.4  # peaks: a spectrum that ends sooner lacks the falling flank
# A whole pedestal gives the same mu as the doubles do. Cut noise gives more: by this factor, this
# many errors of the fitted mu, and a margin for faint light.
_CUT_FACTOR, _CUT_SIGMAS, _CUT_MARGIN = 1.5, 3, 0.05
# No tube has this many times as many events in the first of these equal ranges as in the second.
_MOST_SMALL, _SMALL_RANGE, _PEAK_RANGE = 3, (0.35, 0.6), (0.875, 1.125)
_NARROW_NOISE = 0.08  # peaks: a wider pedestal reaches into the first range

# What tells one photoelectron from a hump: small charges below it, or doubles above.
_MOSTLY_EMPTY, _EMPTY_BELOW = 0.8, 0.4  # of the events, in peaks: four triggers in five are empty
_FEW_SMALL_CHARGES = 0.03  # will do where bright light is unlikely anyway
# Tubes have 15 to 40 % of small charges. A hump's flank passes for some, and for more if the hump
# is wider than a usual peak.
_SOME_SMALL_CHARGES, _USUAL_RESOLUTION = 0.08, 0.28
_MU_WITH_DOUBLES = 0.15  # One lit trigger in 14 then holds two photoelectrons or more.
# Above the fit's range may lie this many times the expected events, and a share of all events more.
# Bursts and muons add up to a tenth to dark pulses, which always show their threshold.
_MOST_BEYOND, _STRAYS_BEYOND, _BURSTS_BEYOND = 1.5, 0.003, 0.15


def fit_peak(
    spectrum: SpectrumLike,
    zero: float | None = None,
    *,
    blank: SpectrumLike | None = None,
    model: str | type[Response] = AUTO,
    shape: FitResult | Response | None = None,
    load_ohms: float = DEFAULT_LOAD_OHMS,
) -> FitResult:
    """Fit the single-photoelectron peak from what lies above the valley or the threshold.

    The result has `peak_charge` with its error, and `resolution`; `gain` is None. `pedestal` is
    the zero that charges count from, and the first of its `notes` says where that came from.

    zero: where zero charge lies on the spectrum's axis. By default it is the blank's mean, else
        the pedestal's centre if the pedestal is whole, else the axis's zero.
    model, shape: as for `fit`. load_ohms: converts a blank in another unit.
    """
    lit = as_spectrum(spectrum)
    if zero is not None and not math.isfinite(zero):
        raise InputError(f"zero must be a finite charge, got {zero}")
    locked = locked_response(shape)
    starts = [uncorrected(locked)] if locked else [each() for each in candidates(model)]
    models = [type(each) for each in starts]
    for each in models:
        check_model(each)
    starts = [start.scaled(1 / peak_of(start)) for start in starts]
    if blank is not None:
        blank = in_unit_of(lit.unit, as_spectrum(blank), Electronics(load_ohms, 1.0))
    results = []
    try:
        with hopeless_numbers_refused(models):
            known = None if zero is None else Zero(zero, "as stated")
            if blank and not known:
                known = zero_of_blank(countable(blank, FEWEST_BLANK_EVENTS, "blank"))
            for candidate in peak_candidates(countable(lit, FEWEST_EVENTS, "spectrum"), known):
                results.append(_attempt(candidate, starts, bool(locked)))
                if results[-1].status == OK:
                    return results[-1]
    except NoGainError as error:
        results.append(_failure(error))
    # A peak behind a valley is a better report than a first maximum that proved to be none.
    best = min(results[::-1], key=lambda result: (result.status == FAILED, len(result.reasons)))
    return replace(best, unit=lit.unit, events=best.events or lit.events)


def _failure(error: NoGainError) -> FitResult:
    return FitResult(status=FAILED, reasons=(str(error),), method=PEAK)


def _attempt(candidate: Candidate, starts: Sequence[Response], locked: bool) -> FitResult:
    try:
        return _Attempt.of(candidate, starts, locked).result()
    except NoGainError as error:
        return _failure(error)


@dataclass(frozen=True)
class _Attempt:
    """The fits of one candidate, one for each model."""

    candidate: Candidate  # Its `peak` is the unit of the solutions' charges.
    best: PeakSolution
    others: Sequence[PeakSolution]
    threshold_shows: bool
    clear_from: float  # The valley, or where the threshold passes half.

    @classmethod
    def of(cls, candidate: Candidate, starts: Sequence[Response], locked: bool) -> "_Attempt":
        """A first fit finds the peak and the threshold, and so the range for the final ones."""
        if not candidate.peak > 0:
            raise NoGainError(Reason.ZERO_UNKNOWN, "the peak lies below zero; state the zero")
        threshold, shows = NO_THRESHOLD, False
        if candidate.valley is None:
            foot = _foot(candidate)
            problem = _problem(candidate, foot - 2 * _BIN, locked)
            soft = replace(problem, threshold=SoftCut(foot + _BIN, _BIN), free_threshold=True)
            rough = soft.solve(starts[-1], _FIRST_MU)
            is_sharp = rough.threshold.smear < _SOFTEST_THRESHOLD * rough.peak
            shows = is_sharp and not hump_fits_as_well(rough)
            threshold = SoftCut(*(each / rough.peak for each in rough.threshold))
            low = max(threshold.charge + _THRESHOLD_SMEARS * threshold.smear, foot / rough.peak)
            if not shows:
                threshold, low = NO_THRESHOLD, max(foot / rough.peak, _LOWEST_START)
        else:
            low = min(candidate.valley / candidate.peak, _HIGHEST_START)
            rough = _problem(candidate, low, locked).solve(starts[-1], _FIRST_MU)
            low = candidate.valley / candidate.peak / rough.peak
        candidate = replace(candidate, peak=candidate.peak * rough.peak)
        top = float(np.interp(rough.mu, _BRIGHTER_MUS, (_TOP, _BRIGHT_TOP)))
        problem = _problem(candidate, min(low, _HIGHEST_START), locked, top)
        problem = replace(problem, threshold=threshold)
        best, *others = sorted(
            (problem.solve(start, rough.mu) for start in starts), key=lambda each: each.chi2
        )
        return cls(candidate, best, others, shows, threshold.charge if shows else low - 2 * _BIN)

    def result(self) -> FitResult:
        best, zero, unit = self.best, self.candidate.zero, self.candidate.peak
        spectrum, response = self.candidate.spectrum, best.response.scaled(unit)
        low, high = zero.charge + unit * best.problem.edges[[0, -1]]
        on_axis = self.candidate.polarity * zero.charge + 0.0  # The sum turns -0 into 0.
        start = "valley" if self.candidate.valley is not None else "threshold"
        reasons = tuple(self._reasons())
        return FitResult(
            status=status_for(reasons),
            reasons=reasons,
            notes=(
                f"zero charge is at {on_axis:.5g}: {zero.source}",
                f"fitted above the {start}, from {best.problem.edges[0] / best.peak:.2f} to "
                f"{best.problem.edges[-1] / best.peak:.1f} times the peak",
            ),
            method=PEAK,
            model=response.name,
            cost="poisson",
            unit=spectrum.unit,
            polarity=self.candidate.polarity,
            events=spectrum.events,
            peak_charge=unit * best.peak,
            peak_charge_error=unit * self._error(),
            resolution=best.resolution,
            mu=best.mu,
            mu_error=best.mu_error,
            pedestal=zero.charge,
            pedestal_width=unit * best.noise,
            chi2_ndf=best.chi2 / best.ndf,
            ndf=best.ndf,
            parameters=response.parameters,
            response=response,
            triggers=best.lit_events / -math.expm1(-best.mu),
            stray_events=best.stray_events,
            fit_range=(low, high),
        )

    def _error(self) -> float:
        """Widened for a misfit, and by how far a model that fits nearly as well would move it."""
        best = self.best
        misfit = max(best.chi2 / best.ndf, 1)
        variance = misfit * best.peak_error**2
        for other in self.others:
            odds = math.exp((best.chi2 - other.chi2) / misfit / 2)
            variance += odds / (1 + odds) * (other.peak - best.peak) ** 2
        return math.sqrt(variance)

    def _identity_doubt(self) -> str | None:
        """Why the fitted maximum may not be one photoelectron, counted from the true zero."""
        hidden = self.clear_from > _HIGHEST_START * self.best.peak
        if self.candidate.doubt:
            return self.candidate.doubt
        if self._zero_is_contradicted():
            return Reason.ZERO_UNKNOWN.because(
                "the first maximum may be the pedestal, or noise above a threshold; state the zero"
            )
        if self.candidate.zero.assumed and (hidden or self.best.resolution < _TOO_SHARP):
            return Reason.ZERO_UNKNOWN.because(
                "the spectrum begins far from the axis's zero; state the zero, or lower the cut"
            )
        if hidden:
            return Reason.NO_PEAK.because(
                "the threshold or the pedestal hides its rising flank (if the first maximum is "
                "no pedestal, state the zero)"
            )
        if self._is_bump_on_a_slope():
            return Reason.NO_PEAK.because("the maximum is a bump on the pedestal's long tail")
        if not self._has_maximum():
            return Reason.NO_VALLEY.because("one photoelectron makes a shoulder, not a peak")
        if not self._is_one_photoelectron():
            return Reason.NO_PEAK.because(
                "the maximum is one smooth hump, with neither small charges nor double "
                "photoelectrons beside it, so it may be bright light or a pedestal"
            )
        return None

    def _reasons(self) -> Iterator[str]:
        best, edges = self.best, self.best.problem.edges / self.best.peak
        if doubt := self._identity_doubt():
            yield doubt
        if best.resolution < _LEAST_RESOLUTION:
            yield Reason.AT_BOUND.because("the peak has no width beyond the noise")
        if best.mu > _BRIGHTEST_MU or best.resolution > _WORST_RESOLUTION:
            yield Reason.TOO_BRIGHT.because("one photoelectron does not stand out from several")
        if edges[-1] < _LEAST_END:
            yield Reason.CLIPPED.because(f"it ends at {edges[-1]:.2f} times the peak")
        variances = best.expected + 1 + (_SHAPE_TOLERANCE * best.expected) ** 2
        misfit = ((best.problem.counts - best.expected) ** 2 / variances).sum()
        if chdtrc(best.ndf, misfit) < CHANCE:
            yield Reason.POOR_FIT.because(f"chi2/ndf is {best.chi2 / best.ndf:.2f}")
        if (precision := self._error() / best.peak) > _WORST_PRECISION:
            yield Reason.POORLY_CONSTRAINED.because(f"the peak's error is {precision:.0%}")

    def _zero_is_contradicted(self) -> bool:
        """Whether the first maximum's size speaks for the other of two possible zeros."""
        zero, best = self.candidate.zero, self.best
        if zero.first_share is None:
            return False
        highest_mu = _CUT_FACTOR * best.mu + _CUT_SIGMAS * best.mu_error + _CUT_MARGIN
        is_cut = -math.log(zero.first_share) > highest_mu
        return is_cut != zero.assumed

    def _is_bump_on_a_slope(self) -> bool:
        """Whether small charges outnumber the peak's by more than the pedestal can explain."""
        candidate = self.candidate
        peak, below = candidate.peak * self.best.peak, Cumulative(candidate.spectrum).below
        zero = candidate.zero
        small, at_peak = (
            below(zero.charge + high * peak) - below(zero.charge + low * peak)
            for low, high in (_SMALL_RANGE, _PEAK_RANGE)
        )
        return (zero.noise or 0) < _NARROW_NOISE * peak and small > _MOST_SMALL * at_peak

    def _has_maximum(self) -> bool:
        """Whether the fitted spectrum rises anywhere on its way to the peak."""
        edges = self.best.problem.edges
        density = self._probabilities(np.linspace(edges[0], max(self.best.peak, edges[1]), 20))
        return bool((np.diff(density) > 0).any())

    def _is_one_photoelectron(self) -> bool:
        """Small charges or doubles tell it from a hump, and a threshold from a pedestal."""
        best, candidate = self.best, self.candidate
        begins_unseen = candidate.valley is None and not self.threshold_shows
        cumulative, zero = Cumulative(candidate.spectrum), candidate.zero.charge
        # Bright light seldom comes with a threshold, or with four forced triggers for each flash.
        is_mostly_empty = cumulative.below(zero + _EMPTY_BELOW * candidate.peak) > _MOSTLY_EMPTY
        if self.threshold_shows or is_mostly_empty:
            lacks_small_charges = best.small_charges < _FEW_SMALL_CHARGES
        else:
            rivals = (each for each in self.others if each.chi2 < best.chi2 + CLEARLY_WORSE)
            least = min(each.small_charges for each in (best, *rivals))
            needed = max(_SOME_SMALL_CHARGES, 2 * (best.resolution - _USUAL_RESOLUTION))
            lacks_small_charges = least < needed
        fits = (best, *self.others)
        has_doubles = all(each.mu > _MU_WITH_DOUBLES + 2 * each.mu_error for each in fits)
        if (begins_unseen or (lacks_small_charges and not has_doubles)) and hump_fits_as_well(best):
            return False
        if candidate.valley is not None:
            return True
        # Behind a pedestal lie far more large charges than its supposed doubles imply.
        top = float(best.problem.edges[-1])
        beyond = 1 - cumulative.below(zero + candidate.peak * top)
        expected = self._probabilities(np.array([top, 20 * top]))[0] / -math.expm1(-best.mu)
        allowed = _STRAYS_BEYOND if begins_unseen else _BURSTS_BEYOND
        return bool(beyond < _MOST_BEYOND * expected + allowed)

    def _probabilities(self, edges: Floats) -> Floats:
        """The fitted chance that a trigger has light and falls in each bin."""
        best = self.best
        rows = fourier(best.response, Light(best.mu, 0.0, best.noise), edges, orders=1)
        return np.asarray(rows[0] - rows[1])


def _foot(candidate: Candidate) -> float:
    """Where the spectrum begins, but for a few strays."""
    cumulative = Cumulative(candidate.spectrum)
    foot = float(cumulative.quantiles(cumulative.shares[0] + _STRAY_SHARE))
    return (foot - candidate.zero.charge) / candidate.peak


def _problem(candidate: Candidate, low: float, locked: bool, top: float = _TOP) -> PeakProblem:
    """The spectrum from `low` to `top`, in bins of about `_BIN`; empty below its axis."""
    spectrum, zero = candidate.spectrum, candidate.zero
    edges = (spectrum.edges - zero.charge) / candidate.peak
    # The last filled bin may hold all that a saturated range piled up there.
    last = min(int(np.flatnonzero(spectrum.counts)[-1]), int(np.searchsorted(edges, top)))
    first = int(np.searchsorted(edges, low))
    group = max(round(_BIN / np.median(np.diff(edges[max(first - 1, 0) : first + 9]))), 1)
    chosen = np.arange(first, last + 1, group)
    counts = np.diff(np.append(0, spectrum.counts.cumsum())[chosen])
    if counts.size < _FEWEST_BINS or counts.sum() < FEWEST_EVENTS:
        raise NoGainError(
            Reason.NO_PEAK,
            f"only {counts.sum():.0f} events in {counts.size} bins lie above the pedestal",
        )
    edges = edges[chosen]
    if first == 0:
        edges, counts = np.append(edges[0] - _BIN, edges), np.append(0, counts)
    noise = zero.noise and zero.noise / candidate.peak
    return PeakProblem(edges, counts, noise, locked=locked)
