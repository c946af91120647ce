"""What tells a pedestal run from an LED run: a word in its name, or the light in it."""

import re
from typing import NamedTuple

from pmtbench.calib.histogram import core_moments
from pmtbench.calib.reasons import NoGainError, Reason, hopeless_numbers_refused
from pmtbench.calib.spectrum import Spectrum
from pmtbench.calib.survey import survey
from pmtbench.service.store.runs import RunKind

PEDESTAL_WORDS = ("pedestal", "pedestals", "ped", "blank", "dark", "noise", "ledoff", "off")
LED_WORDS = ("ledon", "led", "signal", "laser", "light", "lit", "on")

_PLAINLY_LIT_MU = 0.3
_WORD = re.compile(r"[A-Z]?[a-z]+|[A-Z]+(?![a-z])|\d+")
_SCOPE_SERIES = re.compile(r"[CFMZ]\d.*\d{5}\.\w+")  # F1Title00000.txt


class Light(NamedTuple):
    """What shows in a spectrum without a fit."""

    is_dark: bool = False  # One symmetric peak: a pedestal, or very many photoelectrons.
    is_plainly_lit: bool = False
    first_peak_width: float | None = None


def light_in(spectrum: Spectrum) -> Light:
    try:
        with hopeless_numbers_refused():
            guess = survey(spectrum, None).guesses[0].light
    except NoGainError as error:
        if str(error).startswith((Reason.NO_LIGHT, Reason.TOO_BRIGHT)):
            return Light(is_dark=True, first_peak_width=core_moments(spectrum).sigma)
        return Light()
    return Light(is_plainly_lit=guess.mu > _PLAINLY_LIT_MU, first_peak_width=guess.pedestal_width)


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
