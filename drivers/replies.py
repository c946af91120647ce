"""Strict parsers for replies. Each raises ValueError, which the link turns into a ReplyError."""

import math
import re

from pmtbench.drivers.errors import shorten

_PREFIXES = {"f": -15, "p": -12, "n": -9, "u": -6, "\N{MICRO SIGN}": -6, "m": -3}
_PREFIXES |= {"k": 3, "M": 6, "G": 9}
_NUMBER = re.compile(
    r"(?P<digits>[+-]?(?:\d{1,30}(?:[.,]\d{0,30})?|[.,]\d{1,30}))(?:[eE](?P<power>[+-]?\d{1,3}))?"
    rf" *(?:(?P<prefix>[{''.join(_PREFIXES)}])?"
    r"(?i:V[ .*-]?s|Wb|V|S/s|s|Hz|div|#|counts?|events?))?",
    re.ASCII,
)
_FLAGS = {"0": False, "off": False, "false": False, "1": True, "-1": True, "on": True, "true": True}


def unexpected(text: str, wanted: str) -> ValueError:
    return ValueError(f"expected {wanted}, got {shorten(text)!r}")


def parse_number(text: str) -> float:
    """A finite number in base units. A decimal comma and a trailing unit are understood."""
    match = _NUMBER.fullmatch(text.strip())
    if match:
        power = int(match["power"] or 0) + _PREFIXES.get(match["prefix"], 0)
        number = float(f"{match['digits'].replace(',', '.')}e{power}")
        if math.isfinite(number):
            return number
    raise unexpected(text, "a number")


def parse_count(text: str) -> int:
    if text.isdigit() and text.isascii() and len(text) < 16:  # A histogram has thousands of these.
        return int(text)
    number = parse_number(text)
    if not (0 <= number < 2**53 and number.is_integer()):
        raise unexpected(text, "a count")
    return int(number)


def parse_flag(text: str) -> bool:
    try:
        return _FLAGS[text.strip().lower().removeprefix("+")]
    except KeyError:
        raise unexpected(text, "on or off") from None


def parse_block(reply: bytes) -> bytes:
    """The bytes of an IEEE 488.2 block, whatever name stands before its `#`."""
    match = re.match(rb"[^#]{0,32}#([1-9])", reply)
    start = match.end() + int(match[1]) if match else 0
    if not match or not reply[match.end() : start].isdigit():
        raise unexpected(reply.decode("latin-1"), "a data block")
    length = int(reply[match.end() : start])
    block = reply[start : start + length]
    if len(block) < length:
        raise ValueError(f"the data block holds {len(block):,} of {length:,} bytes")
    return block
