"""What the heading of a column, or the name of a branch or dataset, says of it."""

import re

from pmtbench.calib.readers.text import Table
from pmtbench.calib.units import find_unit

COUNT_WORDS = {"count", "counts", "entries", "events", "content", "contents", "frequency", "n"}
CHARGE_WORDS = {"charge", "charges", "q", "area", "areas", "integral", "adc", "qdc", "energy", "x"}
CENTRE_WORDS = {"centre", "centres", "center", "centers", "mid"}
LEFT_WORDS = {"edge", "edges", "left", "low", "lower", "lo", "xlow", "start", "from"}
RIGHT_WORDS = {"right", "high", "upper", "hi", "xup", "end", "to"}
OTHER_WORDS = {"error", "errors", "err", "sigma", "uncertainty", "cumulative", "width"}
TIME_WORDS = {"time", "t"}
CHANNEL_WORDS = {"channel", "chan", "ch", "pmt", "tube"}


def unit_in(heading: str) -> str | None:
    """The unit in "charge [pC]", "Q (nV s)", "charge_nVs", "area in pVs" or "nVs"."""
    heading = re.sub(r"(?<=V)[-x\N{MULTIPLICATION SIGN}](?=n?s\b)|#times|#cdot", "", heading)
    heading = re.sub(r"\bns\W*(m?V)\b", r"\1ns", heading)
    bracketed = re.findall(r"[(\[]([^()\[\]]*)[)\]]", heading)
    words = re.split(r"[\s_/]+", heading)
    # A lone C or e is a unit in "charge_C" and "charge in C", but not in "tube C".
    last = words[-1] if len(words[-1]) > 1 or re.search(r"(?:[_/]|\bin ).$", heading) else ""
    candidates = [*bracketed, "".join(words[-3:]), "".join(words[-2:]), last]
    return next((unit for text in candidates if (unit := find_unit(text))), None)


def words_in(heading: str) -> set[str]:
    heading = re.sub(r"[(\[].*?[)\]]", "", heading)
    return set(re.findall("[a-z]+", re.sub("(?<=[a-z])(?=[A-Z][a-z])", " ", heading).lower()))


def words_over(table: Table, column: int) -> set[str]:
    return words_in(" ".join(table.headings[column])) if table.headings else set()


def unit_over(table: Table, column: int) -> str | None:
    headings = table.headings[column] if table.headings else ()
    return next((unit for heading in headings[::-1] if (unit := unit_in(heading))), None)


def name_over(table: Table, column: int) -> str:
    """The heading, or else the column's number, counted from 1."""
    headings = table.headings[column] if table.headings else ()
    return next(filter(None, headings), str(column + 1))
