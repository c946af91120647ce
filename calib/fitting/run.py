"""One spectrum made ready for fitting: its bins, its own variables and its expected counts."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import TypeAlias

import numpy as np

from pmtbench.calib.convolution import (
    PEDESTAL_REACH,
    FourierGrid,
    Light,
    background_transform,
    direct,
    even_step,
    reach,
)
from pmtbench.calib.flaws import Flaws, PedestalShape
from pmtbench.calib.guesses import Guess
from pmtbench.calib.histogram import Cumulative
from pmtbench.calib.models import Response
from pmtbench.calib.models.builtin import Polya
from pmtbench.calib.models.densities import Complexes
from pmtbench.calib.models.response import DIFFERENCE_STEP
from pmtbench.calib.reasons import NoGainError, Reason
from pmtbench.calib.spectrum import Floats
from pmtbench.calib.survey import Survey

Slopes: TypeAlias = Callable[[Floats], Sequence[Complexes] | Complexes]  # as Response.slopes

# The variables each run has to itself. They follow the response's coordinates.
LN_TRIGGERS, PEDESTAL, LN_WIDTH, LN_MU, STRAYS = range(5)
OWN_VARIABLES = 5

# How far a lit pedestal is expected from its blank's, in widths. One run needs the blank's help.
# A scan can find its pedestals alone, and so escapes the bias of pickup from the LED's pulse.
PEDESTAL_WANDER = 0.05
SCAN_WANDER = 1.0
_WIDTH_WANDER = 0.05  # the same for the relative width, in one run or a scan
_MOST_BINS = 2048  # This bounds the work.
_MOST_WIDTHS = 10_000  # of the pedestal, in the period of the transform: this bounds the work
_FEWEST_BINS = 16  # about twice the variables of a fit
_MOST_AT_THE_ENDS = 2e-5  # of the events, in the axis's end bins: under a thousandth lie beyond
_BINS_PER_WIDTH = 1.3  # Finer bins than this across the pedestal add time and no precision.
_FEWEST_POOLED = 100  # bins: a wide pedestal is no reason to blur the rest of the spectrum
# The bins reach this far below and above the pedestal, in lengths of the signal.
_MARGINS, _PUBLISHED_MARGINS = (0.2, 1.0), (1.0, 3.0)
_HEADROOM = 1.2  # The transform's period allows for a first guess that is this much too low.
_MOST_SPANS = 8  # of the bins, in that period: this bounds the work where a guess is absurd
_NARROWEST_PEDESTAL = 0.15  # bins: any narrower one looks the same
# The bounds of a run's own variables lie far outside what a verdict accepts.
_TRIGGERS_AN_EVENT = 0.5, 20
_MUS = 1e-5, 20
_FEWEST_STRAYS = 0.01  # events, so that no bin expects none
_MOST_STRAYS, _FIRST_STRAYS = 0.5, 1e-3  # of the events: the bound and the start value


@dataclass(frozen=True)
class PreparedRun:
    """Charges here are counted from `origin` in units of `unit`, so that all are near one."""

    survey: Survey
    origin: float
    unit: float
    counts: Floats
    grid: FourierGrid
    flat: Floats  # the counts that a stray share of one would add
    low: Floats  # These four have an entry for each of the run's own variables.
    high: Floats
    prior: Floats
    prior_weight: Floats
    step: float  # the width of the histogram's own bins at the pedestal
    clip_level: float | None = None
    outside: float | None = None  # the events beyond the bins, where clipping leaves only that

    @classmethod
    def prepare(
        cls,
        survey: Survey,
        unit: float,
        *,
        wander: float = PEDESTAL_WANDER,
        as_published: bool = False,
    ) -> "PreparedRun":
        """`as_published` keeps the bins as they are, and has no term for stray events."""
        guess = survey.guesses[0]
        origin = guess.light.pedestal
        edges, counts = _select_bins(survey, as_published)
        edges = (edges - origin) / unit
        light = Light(guess.light.mu, 0.0, guess.light.pedestal_width / unit)
        events, span = counts.sum(), edges[-1] - edges[0]
        top = max(reach(Polya(_HEADROOM * guess.gain / unit), light), _HEADROOM * edges[-1])
        bottom = max(-PEDESTAL_REACH * light.pedestal_width, -span)
        grid = FourierGrid(edges, bottom, min(top, _MOST_SPANS * span))
        step = survey.cumulative.bin_width_at(origin) / unit
        narrowest = max(_NARROWEST_PEDESTAL * step, grid.period / _MOST_WIDTHS)
        strays = (1e-9 / events,) * 2 if as_published else (_FEWEST_STRAYS / events, _MOST_STRAYS)
        low, high = np.transpose(
            [
                [math.log(events * each) for each in _TRIGGERS_AN_EVENT],
                (edges[0] - 0.5 * span, edges[-1]),
                (math.log(narrowest), math.log(max(span, 2 * narrowest))),
                [math.log(mu) for mu in _MUS],
                strays,
            ]
        )
        prior, weight = _pedestal_prior(survey, unit, step, wander)
        flat = np.diff(edges) * (events / span)
        run = cls(survey, origin, unit, counts, grid, flat, low, high, prior, weight, step)
        if survey.is_piled_up and not as_published:
            level = float(survey.spectrum.edges[-1] - origin) / unit
            return run.clipped_at(level, math.inf) if level < top else run
        return run

    def clipped_at(self, level: float, trusted: float) -> "PreparedRun":
        """The run without its bins above the charge `trusted`."""
        bins = max(int(self.grid.edges.searchsorted(trusted)) - 1, _FEWEST_BINS)
        counts, grid, flat = self.counts[:bins], self.grid.shortened(bins), self.flat[:bins]
        spectrum, events = self.survey.spectrum, self.survey.cumulative.events
        # Many files do not count what fell off the axis, so their total may be short.
        lost = 0 if spectrum.overflow else spectrum.counts[-1]
        is_whole = lost + spectrum.counts[0] < _MOST_AT_THE_ENDS * events
        outside = events - float(counts.sum()) if is_whole else None
        return replace(self, counts=counts, grid=grid, flat=flat, clip_level=level, outside=outside)

    def expected_outside(self, jacobian: Floats, own: Floats) -> tuple[Floats, Floats]:
        """The triggers that the bins do not hold, as one more bin, and its derivatives.

        One event is added, so that it never expects none.
        """
        slopes, triggers = -jacobian.sum(axis=1, keepdims=True), LN_TRIGGERS - OWN_VARIABLES
        slopes[triggers] += math.exp(own[LN_TRIGGERS])
        slopes[STRAYS - OWN_VARIABLES] = self.survey.cumulative.events - self.flat.sum()
        strays = own[STRAYS] * slopes[STRAYS - OWN_VARIABLES]
        return np.maximum(slopes[triggers], 0) + strays + 1, slopes

    def start(self, guess: Guess) -> Floats:
        mu, pedestal, width = guess.light
        own = [
            math.log(self.survey.cumulative.events),
            (pedestal - self.origin) / self.unit,
            math.log(width / self.unit),
            math.log(mu),
            _FIRST_STRAYS,
        ]
        return np.clip(own, self.low, self.high)

    def expected(self, response: Response, slopes: Slopes, own: Floats) -> tuple[Floats, Floats]:
        """The expected counts, and their derivatives by the response's and the run's variables."""
        light = light_at(own)
        k = self.grid.frequencies(light.pedestal_width)
        single, *by_shape = slopes(k)
        shape = len(by_shape)
        rows = np.empty((shape + STRAYS, k.size), np.complex128)
        pedestal, by_place, by_width = self.grid.pedestal_exponent(k, light)
        rows[shape + PEDESTAL], rows[shape + LN_WIDTH] = by_place, by_width
        rows[shape + LN_MU] = photoelectrons = light.mu * (single - 1)
        rows[shape + LN_TRIGGERS] = 1
        for index, slope in enumerate(by_shape):
            rows[index] = light.mu * slope
        total = np.exp(pedestal + photoelectrons + own.item(LN_TRIGGERS))
        if response.background:
            background = background_transform(response, k)
            total *= background
            for row, near in zip(rows, response.neighbours(), strict=False):
                row += (background_transform(near, k) / background - 1) / DIFFERENCE_STEP
        jacobian = np.concatenate((self.grid.integrate(rows, total), self.flat[None]))
        return self._with_strays(jacobian[shape + LN_TRIGGERS], own), jacobian

    def expected_with(self, flaws: Flaws, slopes: Slopes, own: Floats) -> tuple[Floats, Floats]:
        """As `expected`, with the derivatives by the flaws between the other two kinds."""
        light = light_at(own)
        k = self.grid.frequencies(light.pedestal_width * flaws.pedestal.gaussian_part)
        single, *by_shape = slopes(k)
        poisson = light.mu * (single - 1)
        charge, by_poisson, by_flashes = flaws.flashes.transforms(poisson)
        noise, by_width, by_noise = flaws.pedestal.transforms(k * light.pedestal_width)
        place = self.grid.shift_to(k, light.pedestal) * math.exp(own[LN_TRIGGERS])
        pedestal, signal = place * noise, place * charge
        total, by_poisson = pedestal * charge, pedestal * by_poisson
        rows = np.concatenate(
            (
                np.multiply(by_shape, light.mu * by_poisson),
                np.multiply(by_flashes, pedestal),
                np.multiply(by_noise, signal),
                (total, -1j * k * total, signal * by_width, poisson * by_poisson),
            )
        )
        jacobian = np.concatenate((self.grid.integrate(rows), self.flat[None]))
        return self._with_strays(jacobian[LN_TRIGGERS - OWN_VARIABLES], own), jacobian

    def expected_directly(self, response: Response, own: Floats) -> tuple[Floats, Floats]:
        """The same as `expected`, by direct convolution and finite differences."""

        def counts(response: Response, own: Floats) -> Floats:
            return math.exp(own[LN_TRIGGERS]) * direct(response, light_at(own), self.grid.edges)

        centre = counts(response, own)
        moved = [counts(near, own) for near in response.neighbours()]
        moved += [counts(response, near) for near in own + DIFFERENCE_STEP * np.eye(own.size)[:-1]]
        jacobian = np.vstack(((np.array(moved) - centre) / DIFFERENCE_STEP, self.flat))
        return self._with_strays(centre, own), jacobian

    def departures(self, response: Response, own: Floats, shape: PedestalShape) -> Floats:
        """Derivatives by a relative surplus of empty triggers, and by mu's relative variance."""
        light = light_at(own)
        k = self.grid.frequencies(light.pedestal_width * shape.gaussian_part)
        photoelectrons = light.mu * (response.transform(k) - 1)
        empty = self.grid.pedestal_transform(k, light, shape) * math.exp(own[LN_TRIGGERS])
        empty *= background_transform(response, k)
        flicker = empty * np.exp(photoelectrons) * photoelectrons**2 / 2
        return self.grid.integrate(np.array([empty * math.exp(-light.mu), flicker]))

    def _with_strays(self, counts: Floats, own: Floats) -> Floats:
        return np.asarray(np.maximum(counts, 0) + own[STRAYS] * self.flat)


def light_at(own: Floats) -> Light:
    values = own.tolist()
    return Light(math.exp(values[LN_MU]), values[PEDESTAL], math.exp(values[LN_WIDTH]))


def _select_bins(survey: Survey, as_published: bool) -> tuple[Floats, Floats]:
    """The bins around the signal, with an empty margin that fixes the level of stray events."""
    light = survey.guesses[0].light
    span = survey.top - light.pedestal
    left, right = _PUBLISHED_MARGINS if as_published else _MARGINS
    low = light.pedestal - PEDESTAL_REACH * light.pedestal_width - left * span
    edges = survey.spectrum.edges
    first = max(int(edges.searchsorted(low)) - 1, 0)
    edges = edges[first : int(edges.searchsorted(light.pedestal + right * span)) + 1]
    too_coarse = NoGainError(Reason.NO_VALLEY, "the spectrum spans too few bins to show one")
    if edges.size <= _FEWEST_BINS:
        raise too_coarse
    length = edges[-1] - edges[0]
    coarsest = min(light.pedestal_width / _BINS_PER_WIDTH, length / _FEWEST_POOLED)
    wanted = 0.0 if as_published else coarsest
    if step := even_step(edges):
        stride = max(int(wanted / step), math.ceil((edges.size - 1) / _MOST_BINS))
        kept = np.arange(0, edges.size, stride)
    else:
        finest = max(wanted, length / _MOST_BINS)
        kept = np.unique((edges - edges[0]) // finest, return_index=True)[1]
    counts = np.add.reduceat(survey.spectrum.counts[first : first + kept[-1]], kept[:-1])
    if counts.size < _FEWEST_BINS or counts.sum() < 1:
        raise too_coarse
    return edges[kept], counts


def _pedestal_prior(
    survey: Survey, unit: float, step: float, wander: float
) -> tuple[Floats, Floats]:
    """The centres and inverse variances of what a blank says about the run's variables."""
    centre, weight = np.zeros((2, OWN_VARIABLES))
    if blank := survey.blank_pedestal:
        assert survey.blank is not None
        width = blank.sigma / unit
        # Moments say little about a pedestal narrower than its bins, so `binning` loosens them.
        step = max(step, Cumulative(survey.blank).bin_width_at(blank.mean) / unit)
        binning = 2 * math.exp(-((math.pi * width / step) ** 2))
        centre[PEDESTAL] = (blank.mean - survey.guesses[0].light.pedestal) / unit
        weight[PEDESTAL] = 1 / (width**2 * (1 / blank.events + wander**2 + binning**2))
        centre[LN_WIDTH] = math.log(width)
        weight[LN_WIDTH] = 1 / (0.5 / blank.events + _WIDTH_WANDER**2 + binning**2)
    return centre, weight
