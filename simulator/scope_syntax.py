"""The scope's traditional command language: headers, numbers, keywords and error codes."""

import math
import re
from collections.abc import Collection
from dataclasses import dataclass

from pmtbench.simulator.instrument import LONGEST_NUMBER, NUMBER, CommandError, split_unquoted

# Codes below 20 go to the CMR register, the others to EXR.
UNKNOWN_HEADER, BAD_PATH, BAD_NUMBER, BAD_SUFFIX, UNKNOWN_KEYWORD, BAD_STRING = range(1, 7)
NOT_POSSIBLE, UNRESOLVED, TOO_MANY_PARAMETERS, MISSING_PARAMETER = 22, 24, 25, 27
FIRST_EXECUTION_ERROR = 20

LONG_HEADERS = {
    "ACAL": "AUTO_CALIBRATE",
    "ALST": "ALL_STATUS",
    "ARM": "ARM_ACQUISITION",
    "CFMT": "COMM_FORMAT",
    "CHDR": "COMM_HEADER",
    "CHL": "COMM_HELP_LOG",
    "CLSW": "CLEAR_SWEEPS",
    "CORD": "COMM_ORDER",
    "CPL": "COUPLING",
    "DEF": "DEFINE",
    "DISP": "DISPLAY",
    "FRTR": "FORCE_TRIGGER",
    "OFST": "OFFSET",
    "SEQ": "SEQUENCE",
    "TDIV": "TIME_DIV",
    "TRA": "TRACE",
    "TRDL": "TRIG_DELAY",
    "TRLV": "TRIG_LEVEL",
    "TRMD": "TRIG_MODE",
    "TRSE": "TRIG_SELECT",
    "TRSL": "TRIG_SLOPE",
    "VDIV": "VOLT_DIV",
    "WF": "WAVEFORM",
    "WFSU": "WAVEFORM_SETUP",
}
_SHORT_HEADERS = {long: short for short, long in LONG_HEADERS.items()}
_MULTIPLIERS = {"": 1.0, "G": 1e9, "MA": 1e6, "K": 1e3, "M": 1e-3, "U": 1e-6, "N": 1e-9, "P": 1e-12}
_COMMAND = re.compile(r"(?:(\w+):)?(\*?[A-Za-z_]+)(\?)?(?![\w?:])\s*(.*)", re.DOTALL)


@dataclass(frozen=True)
class Command:
    path: str
    header: str  # In its short form.
    is_query: bool
    argument: str

    @classmethod
    def parse(cls, text: str) -> "Command":
        match = _COMMAND.fullmatch(text)
        if not match:
            raise CommandError(UNKNOWN_HEADER)
        path, header = (match[1] or "").upper(), match[2].upper()
        return cls(path, _SHORT_HEADERS.get(header, header), bool(match[3]), match[4])

    def words(self, least: int, most: int) -> list[str]:
        words = split_unquoted(self.argument.upper(), ",")
        if not least <= len(words) <= most:
            raise CommandError(MISSING_PARAMETER if len(words) < least else TOO_MANY_PARAMETERS)
        return words

    def keyword(self, allowed: Collection[str]) -> str:
        return check_keyword(self.words(1, 1)[0], allowed)

    def pairs(self, allowed: Collection[str]) -> dict[str, str]:
        words = self.words(2, 2 * len(allowed))
        if len(words) % 2:
            raise CommandError(MISSING_PARAMETER)
        keys = [check_keyword(key, allowed) for key in words[::2]]
        return dict(zip(keys, words[1::2], strict=True))

    def script(self) -> str:
        quote = self.argument[:1]
        if not quote:
            raise CommandError(MISSING_PARAMETER)
        if quote not in "'\"":
            return self.argument
        if not self.argument[1:].endswith(quote):
            raise CommandError(BAD_STRING)
        return self.argument[1:-1]


def check_keyword(word: str, allowed: Collection[str]) -> str:
    if word not in allowed:
        raise CommandError(UNKNOWN_KEYWORD)
    return word


def parse_number(word: str) -> float:
    match = re.fullmatch(rf"({NUMBER})\s*([A-Z]*)", word[:LONGEST_NUMBER])
    if not match or math.isinf(float(match[1])):
        raise CommandError(BAD_NUMBER)
    multiplier = match[2].removesuffix("S").removesuffix("V")
    if multiplier not in _MULTIPLIERS:
        raise CommandError(BAD_SUFFIX)
    return float(match[1]) * _MULTIPLIERS[multiplier]


def format_number(value: float) -> str:
    """Engineering notation, as in 200E-3."""
    exponent = 3 * math.floor(round(math.log10(abs(value)), 9) / 3) if value else 0
    return f"{value / 10.0**exponent:.9g}E{exponent:+d}"
