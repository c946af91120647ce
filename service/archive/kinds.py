"""What tells a pedestal run from an LED run: a word in its name, or the light in it."""

import math
import re
from collections.abc import Collection, Iterable
from typing import NamedTuple

from pmtbench.calib.histogram import core_moments
from pmtbench.calib.reasons import NoGainError, Reason, hopeless_numbers_refused
from pmtbench.calib.spectrum import Spectrum
from pmtbench.calib.survey import survey
from pmtbench.service.store.spectra import RunKind

PEDESTAL_WORDS = ("pedestal", "pedestals", "ped", "blank", "dark", "noise", "ledoff", "off")
LED_WORDS = ("ledon", "led", "signal", "laser", "light", "lit", "on")

LIT_PEDESTAL = "it is named like a pedestal but shows light: say which it is with --kind"

_PLAINLY_LIT_MU = 0.3  # Dark pulses and a pedestal's tails stay well below this.
# Widths, in units of the narrowest first peak among a run's neighbours. Noise differs a little from
# run to run, while light enough to hide the pedestal widens the peak several times.
_WIDEST_PEDESTAL = 3
_SURE_PEDESTAL = 1.5
_SYMMETRIC_SKEWNESS = 0.08  # Light leans by 1 / sqrt(mu): more than this up to 150 photoelectrons.
_WIDTHS_OF_TWO_PEAKS = 12  # Between the outer thousandths. A lone gaussian spans 6.
_WORD = re.compile(r"[A-Z]?[a-z]+|[A-Z]+(?![a-z])|\d+")
_SCOPE_SERIES = re.compile(r"[CFMZ]\d.*\d{5}\.\w+")  # F1Title00000.txt


class Appearance(NamedTuple):
    """What shows in a spectrum without a fit."""

    is_one_peak: bool = False  # A pedestal, or very many photoelectrons.
    is_symmetric: bool = False  # Light of up to some hundred photoelectrons leans to one side.
    is_plainly_lit: bool = False
    shows_pedestal: bool = False  # Its first peak is far narrower than the whole.
    centre: float = 0.0  # of the first peak
    width: float | None = None


def appearance_of(spectrum: Spectrum) -> Appearance:
    try:
        with hopeless_numbers_refused():
            seen = survey(spectrum, None)
    except NoGainError as error:
        if not str(error).startswith((Reason.NO_LIGHT, Reason.TOO_BRIGHT)):
            return Appearance()
        core = core_moments(spectrum)
        skewness_error = math.sqrt(6 / core.events)
        is_symmetric = abs(core.skewness) < _SYMMETRIC_SKEWNESS + 3 * skewness_error
        return Appearance(True, is_symmetric, centre=core.mean, width=core.sigma)
    guess, (low, high) = seen.guesses[0].light, seen.cumulative.quantiles([0.001, 0.999])
    return Appearance(
        is_plainly_lit=guess.mu > _PLAINLY_LIT_MU,
        shows_pedestal=high - low > _WIDTHS_OF_TWO_PEAKS * guess.pedestal_width,
        centre=seen.polarity * guess.pedestal,
        width=guess.pedestal_width,
    )


def can_be_pedestal(run: Appearance, neighbours: Collection[Appearance]) -> bool:
    """A bright flash gives one peak too, but a wider one, and not where the others' pedestals are.

    `neighbours` are the runs of the same tube, folder and unit.
    """
    narrowest = min(filter(None, (each.width for each in neighbours)), default=math.inf)
    if run.width is None or run.width > _WIDEST_PEDESTAL * narrowest:
        return False
    if run.is_symmetric and run.width < _SURE_PEDESTAL * narrowest:
        return True
    pedestals = (each.centre for each in neighbours if each.shows_pedestal)
    return any(abs(centre - run.centre) < run.width for centre in pedestals)


def outshines(run: Appearance, neighbours: Iterable[Appearance]) -> bool:
    """Whether its peak lies far from every pedestal of its neighbours, and is far wider."""
    pedestals = [each for each in neighbours if each.shows_pedestal or each.is_symmetric]
    others = [each for each in pedestals if each is not run and each.width]
    return bool(others and run.width) and all(
        min(run.width or 0, abs(run.centre - each.centre)) > _WIDEST_PEDESTAL * (each.width or 0)
        for each in others
    )


def kind_named(name: str) -> RunKind | None:
    """ "led_off" is a pedestal. "LED" in a scope's title says nothing: a whole series shares it."""
    words = _words(name)
    if any(word in PEDESTAL_WORDS for word in words):
        return "pedestal"
    if any(word in LED_WORDS for word in words) and not _SCOPE_SERIES.fullmatch(name):
        return "led"
    return None


def without_kind(name: str) -> str:
    """The same for led_2.5V.txt and ped_2.5V.txt."""
    return " ".join(word for word in _words(name) if word not in PEDESTAL_WORDS + LED_WORDS)


def _words(name: str) -> list[str]:
    return [word.lower() for word in _WORD.findall(name)]
