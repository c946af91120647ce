"""SCPI syntax: long and short mnemonics, optional nodes, channel suffixes, units, error codes."""

import math
import re
from collections.abc import Iterator, Mapping

from pmtbench.simulator.instrument import LONGEST_NUMBER, NUMBER, CommandError, split_unquoted

SYNTAX, DATA_TYPE, SURPLUS_PARAMETER, MISSING_PARAMETER = -102, -104, -108, -109
UNDEFINED_HEADER, BAD_SUFFIX, BAD_UNIT = -113, -114, -131
CONFLICT, OUT_OF_RANGE, ILLEGAL_VALUE, QUEUE_OVERFLOW = -221, -222, -224, -350
ERROR_TEXTS = {
    SYNTAX: "Syntax error",
    DATA_TYPE: "Data type error",
    SURPLUS_PARAMETER: "Parameter not allowed",
    MISSING_PARAMETER: "Missing parameter",
    UNDEFINED_HEADER: "Undefined header",
    BAD_SUFFIX: "Header suffix out of range",
    BAD_UNIT: "Invalid suffix",
    CONFLICT: "Settings conflict",
    OUT_OF_RANGE: "Data out of range",
    ILLEGAL_VALUE: "Illegal parameter value",
    QUEUE_OVERFLOW: "Queue overflow",
}

SECONDS = {"S": 1.0, "MS": 1e-3, "US": 1e-6, "NS": 1e-9, "PS": 1e-12}
HERTZ = {"UHZ": 1e-6, "HZ": 1.0, "KHZ": 1e3, "MHZ": 1e6}
VOLTS = {"V": 1.0, "MV": 1e-3, "VPP": 1.0, "MVPP": 1e-3}
OHMS = {"OHM": 1.0, "KOHM": 1e3, "MOHM": 1e6}
PERCENT = {"PCT": 1.0, "%": 1.0}


def _short(mnemonic: str) -> str:
    return re.sub("[a-z]", "", mnemonic)


def compile_header(pattern: str) -> re.Pattern[str]:
    """A header as manuals write it, `[:SOURce]:VOLTage#:HIGH`, with # for the channel."""
    text = re.sub("[A-Za-z]+", lambda word: f"(?:{word[0]}|{_short(word[0])})", pattern)
    text = text.replace("[", "(?:").replace("]", ")?").replace("#", r"(?P<channel>\d{1,9})?")
    return re.compile(text, re.IGNORECASE)


def split_commands(message: str) -> Iterator[tuple[str, str]]:
    """Each command's full header and its argument. With no leading colon it is relative."""
    branch = ""
    for command in split_unquoted(message, ";"):
        header, *argument = command.upper().split(maxsplit=1)
        if not header.startswith("*"):
            header = header if header.startswith(":") else f"{branch}:{header}"
            branch = header.rpartition(":")[0]
        yield header, "".join(argument)


def parse_number(argument: str, units: Mapping[str, float]) -> float:
    """The value in base units. MIN and MAX give infinities, for the caller to bound."""
    if argument in ("MIN", "MINIMUM", "MAX", "MAXIMUM", "INF", "INFINITY"):
        return -math.inf if argument.startswith("MIN") else math.inf
    match = re.fullmatch(rf"({NUMBER})\s*([A-Z%]*)", argument[:LONGEST_NUMBER])
    if not match:
        raise CommandError(DATA_TYPE if argument.isalpha() else SYNTAX)
    if match[2] and match[2] not in units:
        raise CommandError(BAD_UNIT)
    value = float(match[1]) * units.get(match[2], 1.0)
    if math.isinf(value):
        raise CommandError(OUT_OF_RANGE)
    return value


def parse_choice(argument: str, mnemonics: str) -> str:
    """The short form of whichever of the space-separated `mnemonics` was given."""
    for mnemonic in mnemonics.split():
        if argument in (mnemonic.upper(), _short(mnemonic)):
            return _short(mnemonic)
    raise CommandError(ILLEGAL_VALUE)


def parse_switch(argument: str) -> bool:
    return parse_choice(argument, "ON OFF 1 0") in ("ON", "1")


def format_value(value: float | bool | str) -> str:
    if isinstance(value, bool):
        return str(int(value))
    return value if isinstance(value, str) else f"{value:+.12E}"
