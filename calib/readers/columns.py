"""Works out what a table's columns are: bin centres, bin edges, counts or single charges."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from pmtbench.calib.errors import InputError
from pmtbench.calib.readers import evidence
from pmtbench.calib.readers.bins import (
    bins_from_centres,
    bins_from_edges,
    counts_by_channel,
    whole_counts,
)
from pmtbench.calib.readers.charges import bin_charges
from pmtbench.calib.readers.headings import (
    CENTRE_WORDS,
    CHANNEL_WORDS,
    CHARGE_WORDS,
    COUNT_WORDS,
    LEFT_WORDS,
    OTHER_WORDS,
    RIGHT_WORDS,
    TIME_WORDS,
    name_over,
    unit_over,
    words_over,
)
from pmtbench.calib.readers.parts import Labelled, PartError, choose, of_one_channel
from pmtbench.calib.readers.reading import SINGLE_WAVEFORM, Holds, Reading, Request, describe_bins
from pmtbench.calib.readers.text import Table
from pmtbench.calib.spectrum import Floats, Spectrum

_CLEARLY_ALIKE = 0.5  # From this likeness between neighbours on, rows are bins and not events.
_FEWEST_DRIFTING = 200  # A shorter table with some likeness is taken for a coarse histogram.
_MOST_FRACTIONAL = 0.6  # Of the filled bins. With more, a histogram is weighted, not mistyped.
_MOST_NEGATIVE = 0.02  # More negative values than this are a waveform's noise, not mistyped counts.
_EVENTS_A_CHANNEL = 20  # With fewer rows for each value, "channel" is a histogram's axis.


def read_table(table: Table, request: Request, form: str) -> Reading:
    """`form` names the file's format."""
    columns = table.columns
    if columns.shape[1] < 2:
        raise InputError("fewer than two rows of numbers: this is not a spectrum")
    table.refuse(np.asarray(~np.isfinite(columns).all(axis=0)), "the value is not a finite number")
    if request.holds == Holds.WAVEFORMS or (request.record_length and len(columns) == 1):
        raise InputError(
            "waveforms as text need --record-length, and one plain number a line with no titles"
        )
    if len(columns) == 1:
        request.refuse_part()
        spectrum, content = _from_column(table, 0, request.holds)
    elif request.holds != Holds.COUNTS and (candidates := _event_columns(table, request)):
        spectrum, content = _from_events(table, candidates, request)
    else:
        spectrum, content = _from_bins(table, request.part)
    return Reading(spectrum, f"{form}: {content}")


def _usable(table: Table) -> list[int]:
    """The columns that are not headed as errors, widths or the like."""
    return [i for i in range(len(table.columns)) if not words_over(table, i) & OTHER_WORDS]


def _headed_counts(table: Table) -> list[int]:
    return [
        i
        for i in _usable(table)
        if words_over(table, i) & COUNT_WORDS
        and not words_over(table, i) & CHARGE_WORDS
        and not (i == 0 and evidence.numbers_the_rows(table.columns[0]))
    ]


def _event_columns(table: Table, request: Request) -> list[int]:
    """The columns that may hold charges, if the rows are events. Empty if they are bins."""
    columns = table.columns
    varying = [i for i in _usable(table) if np.ptp(columns[i]) and i != _channel_column(table)]
    unordered = [i for i in varying if not evidence.is_ordered(columns[i])]
    headed = [i for i in unordered if words_over(table, i) & CHARGE_WORDS]
    if request.holds == Holds.CHARGES or (headed and not _headed_counts(table)):
        return headed if len(headed) == 1 and not request.part else unordered or varying
    if columns.shape[1] < evidence.FEWEST_ROWS or not unordered or _has_axis_of_charge(table):
        return []
    likeness = max(evidence.likeness_to_neighbours(columns[i]) for i in unordered)
    scatter = min(evidence.scatter_over_poisson(np.abs(columns[i])) for i in unordered)
    is_sparse = any(np.count_nonzero(columns[i]) < evidence.FEWEST_ROWS / 2 for i in unordered)
    if likeness < evidence.UNALIKE and not is_sparse and not _headed_counts(table):
        return unordered
    # A drift makes events somewhat alike, but leaves them far more scattered than counts.
    may_drift = likeness < _CLEARLY_ALIKE and columns.shape[1] >= _FEWEST_DRIFTING
    if may_drift and scatter > evidence.MOST_SCATTER and not is_sparse:
        raise InputError(
            "the rows may be bins or single events; say which: --holds counts or --holds charges"
        )
    return []


def _has_axis_of_charge(table: Table) -> bool:
    """Whether a column is evenly spaced without being the events' numbers."""
    return any(
        (values % 1).any() and evidence.is_evenly_spaced(np.sort(values))
        for values in table.columns
    )


def _channel_column(table: Table) -> int | None:
    """In a list of events, the one that tells several tubes apart."""
    for i, values in enumerate(table.columns):
        named = words_over(table, i) & CHANNEL_WORDS and name_over(table, i).isascii()
        is_label = named and not any(map(str.isdigit, name_over(table, i)))
        most_channels = values.size / _EVENTS_A_CHANNEL
        if is_label and not (values % 1).any() and np.unique(values).size < most_channels:
            return i
    return None


def _from_events(table: Table, candidates: list[int], request: Request) -> tuple[Spectrum, str]:
    labels, part, channel = _channel_column(table), request.part, ""
    if labels is not None:
        channels, rows = table.columns[labels], table.columns

        def blocks() -> Iterator[Labelled[Floats]]:
            yield np.zeros(channels.size), channels, rows

        _, chosen = next(of_one_channel(blocks, part))
        table = replace(table, columns=rows[:, chosen], lines=None)
        headed = [i for i in candidates if words_over(table, i) & CHARGE_WORDS]
        candidates, part = headed or candidates, None
        channel = f" of channel {channels[chosen][0]:g}"
    column = candidates[choose([name_over(table, i) for i in candidates], part, "column")]
    spectrum, content = _from_column(table, column, request.holds, may_be_counts=False)
    return spectrum, f"{content}{channel} in column {name_over(table, column)!r}"


def _from_column(
    table: Table, column: int, holds: Holds | None, *, may_be_counts: bool = True
) -> tuple[Spectrum, str]:
    values = table.columns[column]
    _refuse_lone_number(table)
    if holds is None and evidence.is_evenly_spaced(values):
        raise InputError("the values are evenly spaced, like bins whose counts are missing")
    if holds is None and not evidence.is_sorted(values):
        if may_be_counts and evidence.are_counts(values):
            holds = Holds.COUNTS
        elif evidence.follows_a_curve(values) or evidence.strays_in_runs(values):
            period = evidence.likely_period(values)
            raise InputError(
                "each value is close to the one before, so these are not the charges of separate "
                f"events; for the samples of waveforms give --record-length {period or 'N'}"
                f"{' (they seem to repeat after so many)' if period else ''}, for a histogram's "
                "counts --holds counts, or else --holds charges"
            )
    if holds == Holds.COUNTS:
        spectrum = counts_by_channel(_checked_counts(table, [], values), 0, None)
        return spectrum, f"{describe_bins(spectrum)}, one count a row from channel 0"
    return bin_charges(values, unit_over(table, column)), f"{values.size:,} charges"


def _from_bins(table: Table, part: str | None) -> tuple[Spectrum, str]:
    usable, counts = _usable(table), _headed_counts(table)
    ordered = [i for i in usable if evidence.is_ordered(table.columns[i])]
    count = _count_column(
        table, counts or [i for i in usable if i not in ordered] or usable[-1:], part
    )
    axes = [i for i in ordered if i != count] or [i for i in usable if i != count]
    if not axes or (len(axes) > 1 and not ordered) or not (ordered or counts):
        raise InputError(
            "no column rises or falls like the bins of a histogram; "
            "if one lists charges, head it 'charge' or give --holds charges"
        )
    spectrum = _from_histogram(table, axes, count)
    return spectrum, f"{describe_bins(spectrum)}, counts in column {name_over(table, count)!r}"


def _count_column(table: Table, candidates: list[int], part: str | None) -> int:
    """Of several candidates, those that vary and then the only one of whole numbers."""
    if len(candidates) > 1 and part is None:
        candidates = [i for i in candidates if np.ptp(table.columns[i]) > 0]
        whole = [i for i in candidates if not (table.columns[i] % 1).any()]
        candidates = whole if len(whole) == 1 else candidates
    if not candidates:
        raise PartError.among([], part, "column of counts")
    return candidates[choose([name_over(table, i) for i in candidates], part, "column")]


def _from_histogram(table: Table, axes: list[int], count: int) -> Spectrum:
    if not evidence.is_ordered(table.columns[axes[0]]):
        order = np.argsort(table.columns[axes[0]], kind="stable")
        lines = None if table.lines is None else table.lines[order]
        table = replace(table, columns=table.columns[:, order], lines=lines)
    counts = _checked_counts(table, axes, table.columns[count])
    if pair := _edge_columns(table, axes):
        edges, counts = bins_from_edges(
            table, table.columns[pair[0]], table.columns[pair[1]], counts
        )
        return Spectrum(edges, counts, unit=unit_over(table, pair[0]) or unit_over(table, pair[1]))
    axis = max(axes, key=lambda column: _likeness_to_charge(table, column))
    edges, counts = _bins_along(table, axis, counts)
    return Spectrum(edges, counts, unit=unit_over(table, axis))


def _checked_counts(table: Table, axes: list[int], values: Floats) -> Floats:
    if evidence.is_evenly_spaced(values):
        raise InputError("every column is evenly spaced, like bins whose counts are missing")
    timed = any(words_over(table, axis) & TIME_WORDS for axis in axes)
    if (values % 1).any() and (timed or np.mean(values < 0) > _MOST_NEGATIVE):
        raise InputError(f"the values are not counts: {SINGLE_WAVEFORM}")
    table.refuse(values < 0, "the count is negative")
    counts = whole_counts(values)
    fractional = counts % 1 != 0
    if np.count_nonzero(fractional) < _MOST_FRACTIONAL * np.count_nonzero(counts):
        table.refuse(fractional, "the count is not a whole number, unlike the others")
    return counts


def _bins_along(table: Table, axis: int, counts: Floats) -> tuple[Floats, Floats]:
    values, words = table.columns[axis], words_over(table, axis) - {"to", "from"}
    if table.last_edge is not None and (not words or words & LEFT_WORDS):
        return bins_from_edges(table, values, np.append(values[1:], table.last_edge), counts)
    _refuse_lone_number(table)
    edges, counts = bins_from_centres(table, values, counts)
    half = 0.0 if words & CENTRE_WORDS else (edges[1] - edges[0]) / 2
    if words & RIGHT_WORDS:
        return edges - half, counts
    return (edges + half if words & LEFT_WORDS else edges), counts


def _refuse_lone_number(table: Table) -> None:
    if table.last_edge is not None:
        raise InputError(f"the line after {table.place(-1)} has no count; is the file cut short?")


def _edge_columns(table: Table, axes: list[int]) -> list[int] | None:
    """The columns of left and right edges: nearly every bin ends where a neighbour begins."""
    for left in axes:
        for right in axes:
            lower, upper = np.sort(table.columns[left]), np.sort(table.columns[right])
            named = words_over(table, left) & LEFT_WORDS and words_over(table, right) & RIGHT_WORDS
            meeting = np.abs(lower[1:] - upper[:-1]) < 0.2 * (upper - lower)[1:]
            if left != right and (named or meeting.mean() > 0.5) and upper[0] > lower[0]:
                return [left, right]
    return None


def _likeness_to_charge(table: Table, column: int) -> tuple[bool, bool]:
    named = words_over(table, column) & (CHARGE_WORDS | CENTRE_WORDS)
    return bool(named), not evidence.numbers_the_rows(table.columns[column])
