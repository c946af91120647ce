"""Reading the histograms that the scope's math functions fill."""

from collections.abc import Sequence

import numpy as np

from pmtbench.calib.spectrum import Spectrum
from pmtbench.drivers.replies import parse_count, parse_number
from pmtbench.drivers.wavepro.histogram_settings import BIN_CHOICES
from pmtbench.drivers.wavepro.xstream import ScriptError, XStream, listing

_TOTALS = ("PopulationInside", "PopulationUnder", "PopulationOver")
_AXIS = ("Bins", "BinWidth", "OffsetAtLeftEdge")
_NO_DATA = "no data"
_SCRIPT_FAULTS = ("doesn't support", "expected")


def read_entries(scope: XStream, slots: Sequence[int], *, may_be_empty: bool) -> list[int]:
    """The entries of each histogram, those outside its axis included."""
    expressions = [_result(slot, total) for slot in slots for total in _TOTALS]
    try:
        fields = scope.evaluate(expressions)
    except ScriptError as error:
        # An empty histogram may raise in words we do not know; a faulty script uses known ones.
        text = error.text.lower()
        not_ready = may_be_empty and not any(words in text for words in _SCRIPT_FAULTS)
        if not_ready or _NO_DATA in text:
            return [0] * len(slots)
        raise
    totals = scope.parse(fields, lambda texts: [_parse_total(text) for text in texts])
    return [sum(totals[at : at + len(_TOTALS)]) for at in range(0, len(totals), len(_TOTALS))]


def read_histogram(scope: XStream, slot: int) -> tuple[Spectrum, int]:
    """The histogram in positive nVs, and what the scope says its bins add up to.

    The counts come from BinPopulations, since a trace cannot hold more than 32,767 in a bin.
    """
    head = scope.evaluate(
        [*(_result(slot, name) for name in _TOTALS + _AXIS), "len(counts)"],
        first=[listing(_result(slot, "BinPopulations"), "counts")],
    )
    length = scope.parse(head, lambda fields: parse_count(fields[-1]))
    return scope.parse(head[:-1] + scope.listed("counts", length), _parse_histogram)


def _result(slot: int, name: str) -> str:
    return f"app.Math.F{slot}.Out.Result.{name}"


def _parse_total(text: str) -> int:
    return 0 if _NO_DATA in text.lower() else parse_count(text)


def _parse_histogram(fields: list[str]) -> tuple[Spectrum, int]:
    inside, under, over, bins = (parse_count(text) for text in fields[:4])
    width, left = (parse_number(text) for text in fields[4:6])
    if bins > 2 * BIN_CHOICES[-1] or not 0 < width < 1 or not abs(left) < 1e3:
        raise ValueError(f"{bins} bins of {width:g} V s from {left:g} V s is not a possible axis")
    # The array may be longer or shorter than the axis; the caller checks the sum.
    populations = [parse_count(text) for text in fields[6 : 6 + bins]]
    counts = np.pad(np.array(populations, dtype=float), (0, bins - len(populations)))
    raw = Spectrum(left + width * np.arange(bins + 1), counts, underflow=under, overflow=over)
    return raw.scaled(-1e9, "nVs"), inside
