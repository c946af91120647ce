"""The text files of multichannel analysers: Ortec's .Spe and Amptek's .mca.

Their energy calibration is for gamma rays and is left aside: the axis is in channels.
"""

import re
from datetime import datetime

import numpy as np

from pmtbench.calib.errors import InputError
from pmtbench.calib.readers.bins import counts_by_channel
from pmtbench.calib.readers.reading import Reading, describe_bins

_ORTEC = re.compile(r"(?im)^[ \t]*\$DATA:")
_AMPTEK = re.compile(r"(?im)^[ \t]*<<DATA>>")
_TIME = re.compile(r"(?:\$DATE_MEA:|START_TIME -)\s*(\d\d?)/(\d\d?)/(\d{4}) +(\d\d?):(\d\d):(\d\d)")


def is_mca(text: str) -> bool:
    return "DATA" in text.upper() and bool(_ORTEC.search(text) or _AMPTEK.search(text))


def read_mca(text: str) -> Reading:
    if found := _ORTEC.search(text):
        name, numbers = "Ortec .Spe", _numbers(text, found.end(), text.find("$", found.end()))
        first, last, *counts = numbers if len(numbers) > 2 else (0, 0)
        # The second number is the last channel, or in some programs the number of channels.
        if len(counts) not in (last - first + 1, last) or not counts:
            raise InputError(
                f"it announces channels {first} to {last} and holds {len(counts):,} counts; "
                "is the file cut short?"
            )
    else:
        found = _AMPTEK.search(text)
        assert found
        end = text.find("<<", found.end())
        if end < 0:
            raise InputError("the file is cut short: its counts have no <<END>>")
        name, first, counts = "Amptek .mca", 0, _numbers(text, found.end(), end)
    spectrum = counts_by_channel(np.array(counts, dtype=float), first, "ADC")
    return Reading(spectrum, f"{name}: {describe_bins(spectrum)}", _start_time(text))


def _numbers(text: str, start: int, end: int) -> list[int]:
    numbers: list[int] = []
    lines = text[start : len(text) if end < 0 else end].split("\n")
    for number, line in enumerate(lines, text.count("\n", 0, start) + 1):
        cells = line.split()
        if not all(cell.isascii() and cell.isdigit() and len(cell) < 16 for cell in cells):
            raise InputError(f"line {number}: {line.strip()[:40]!r} is not a count")
        numbers += map(int, cells)
    return numbers


def _start_time(text: str) -> datetime | None:
    """Both formats put the month first."""
    if found := _TIME.search(text):
        month, day, year, hour, minute, second = map(int, found.groups())
        try:
            return datetime(year, month, day, hour, minute, second)  # noqa: DTZ001
        except ValueError:
            return None
    return None
