"""Text saved by a LeCroy scope, whose header calls even a histogram a waveform."""

import re
from datetime import datetime

import numpy as np

from pmtbench.calib.errors import InputError
from pmtbench.calib.readers.bins import bins_from_centres
from pmtbench.calib.readers.reading import Reading, Recording, describe_bins
from pmtbench.calib.readers.text import Table
from pmtbench.calib.spectrum import Floats, Spectrum
from pmtbench.calib.waveforms import NS, Waveforms

_MONTHS = ("jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec")
_SEGMENT_LINE = re.compile(r'[\s"]*#\d')
_TIME = re.compile(r"#1\W+(\d\d?)[- ]([a-z]{3})[- ](\d{4})\W+(\d\d?):(\d\d):(\d\d)", re.I)
_LARGEST_AREA = 1e-3  # V s. An axis beyond it was converted by someone, to a unit we cannot know.


def is_export(table: Table) -> bool:
    return any(re.search("segmentsize|timesincesegment", line, re.I) for line in table.header[:10])


def read_export(table: Table) -> Reading | Recording:
    header = "\n".join(table.header[:12])
    if len(table.columns) != 2 or not table.columns.size:
        raise InputError("a LeCroy export needs rows of two numbers under its header")
    x, y = table.columns
    if table.last_edge is not None:
        raise InputError("the last line has only one number: the file is cut short")
    listed = sum(_SEGMENT_LINE.match(line) is not None for line in table.header)
    segments = max(listed, _announced("Segments", header), 1)
    size = _announced("SegmentSize", header) or x.size // segments
    # Converters paste the header onto data in their own units without correcting it.
    if x.size < segments * size and np.abs(x).max() < _LARGEST_AREA:
        raise InputError(
            f"the file is cut short: its header announces {segments * size:,} rows, "
            f"and it holds {x.size:,}"
        )
    if segments > 1 or not ("histogram" in header.lower() or _are_counts(y)):
        size = size if segments > 1 else x.size
        if x.size != segments * size or size < 2:
            raise InputError(f"{x.size:,} rows do not make {segments:,} segments of {size:,}")
        interval = (x[size - 1] - x[0]) / (size - 1)
        offsets = (x[::size] - x[0]) / NS
        block = Waveforms(
            y.reshape(segments, size),
            interval / NS,
            x[0] / NS,
            volts_per_step=1.0,
            # Some exports count the time on through all segments.
            offsets_ns=offsets if np.abs(offsets).max() < 2 * interval / NS else None,
        )
        return Recording("LeCroy text", lambda: iter([block]), _trigger_time(header))
    table.refuse(y < 0, "the count is negative")
    edges, counts = bins_from_centres(table, x, y)
    spectrum = Spectrum(edges, counts, unit=histogram_unit(edges))
    return Reading(spectrum, f"LeCroy text: {describe_bins(spectrum)}", _trigger_time(header))


def histogram_unit(edges: Floats) -> str | None:
    return "Vs" if np.abs(edges).max() < _LARGEST_AREA else None


def _announced(name: str, header: str) -> int:
    """The header's figure, or 0 if a spreadsheet has respelt it."""
    found = re.search(rf"{name}\W+(\d{{1,9}})(?![\deE]|[.,' ]\d)", header, re.ASCII)
    return int(found[1]) if found else 0


def _are_counts(values: Floats) -> bool:
    """Whole but for rounding. A few that are not are faults in a histogram, not a waveform."""
    return bool(np.mean(np.abs(values - np.rint(values)) <= 1e-4 * np.abs(values)) > 0.95)


def _trigger_time(header: str) -> datetime | None:
    """Read without strptime, whose month names follow the computer's language."""
    found = _TIME.search(header)
    if found is None:
        return None
    day, month, year, hour, minute, second = found.groups()
    try:
        date = int(year), _MONTHS.index(month.lower()) + 1, int(day)
        return datetime(*date, int(hour), int(minute), int(second))  # noqa: DTZ001
    except ValueError:
        return None
