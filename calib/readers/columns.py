"""Works out what a table's columns are: bin centres, bin edges, counts or single charges."""

import re
from dataclasses import replace

import numpy as np

from pmtbench.calib.errors import InputError
from pmtbench.calib.readers.bins import bins_from_centres, bins_from_edges, even_grid, whole_counts
from pmtbench.calib.readers.charges import bin_charges
from pmtbench.calib.readers.reading import SINGLE_WAVEFORM
from pmtbench.calib.readers.text import Table
from pmtbench.calib.spectrum import MAX_BINS, Floats, Spectrum
from pmtbench.calib.units import find_unit

_COUNT_WORDS = {"count", "counts", "entries", "events", "content", "contents", "frequency", "n"}
_CHARGE_WORDS = {"charge", "charges", "q", "area", "areas", "integral", "adc", "qdc", "x"}
_CENTRE_WORDS = {"centre", "centres", "center", "centers", "mid"}
_LEFT_WORDS = {"edge", "edges", "left", "low", "lower", "lo", "xlow", "start", "from"}
_RIGHT_WORDS = {"right", "high", "upper", "hi", "xup", "end", "to"}
_OTHER_WORDS = {"error", "errors", "err", "sigma", "uncertainty", "cumulative", "width"}
_TIME_WORDS = {"time", "t"}


def spectrum_from_table(table: Table) -> Spectrum:
    columns = table.columns
    if columns.shape[1] < 2:
        raise InputError("fewer than two rows of numbers: this is not a spectrum")
    table.refuse(np.asarray(~np.isfinite(columns).all(axis=0)), "the value is not a finite number")
    if len(columns) == 1:
        return _from_charges(table, 0)
    usable = [i for i in range(len(columns)) if not _words(table, i) & _OTHER_WORDS]
    ordered = [i for i in usable if _is_ordered(columns[i])]
    charges = [i for i in usable if _words(table, i) & _CHARGE_WORDS]
    counts = [i for i in usable if _words(table, i) & _COUNT_WORDS and i not in charges]
    if 0 in counts and _numbers_the_rows(columns[0]):
        counts.remove(0)
    if not counts and len(charges) == 1 and charges[0] not in ordered:
        return _from_charges(table, charges[0])
    count = _count_column(table, counts or [i for i in usable if i not in ordered] or usable[-1:])
    axes = [i for i in ordered if i != count] or [i for i in usable if i != count]
    if not axes or (len(axes) > 1 and not ordered) or not (ordered or counts):
        raise InputError(
            "no column rises or falls like the bins of a histogram; "
            "if one lists charges, head it 'charge' or save it alone"
        )
    return _from_histogram(table, axes, count)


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


def _words(table: Table, column: int) -> set[str]:
    heading = " ".join(table.headings[column]) if table.headings else ""
    heading = re.sub(r"[(\[].*?[)\]]", "", heading)
    return set(re.findall("[a-z]+", re.sub("(?<=[a-z])(?=[A-Z][a-z])", " ", heading).lower()))


def _unit(table: Table, column: int) -> str | None:
    headings = table.headings[column] if table.headings else ()
    return next((unit for heading in headings[::-1] if (unit := unit_in(heading))), None)


def _is_ordered(values: Floats) -> bool:
    """True also with a few rows out of place, which are then reported by line."""
    steps = np.diff(values)
    return bool(max(np.mean(steps > 0), np.mean(steps < 0)) >= 0.9)


def _count_column(table: Table, candidates: list[int]) -> int:
    if len(candidates) > 1:
        candidates = [i for i in candidates if np.ptp(table.columns[i]) > 0]
    if len(candidates) > 1:
        candidates = [i for i in candidates if not (table.columns[i] % 1).any()]
    if len(candidates) != 1:
        raise InputError(
            f"cannot tell which of the {len(table.columns)} columns to use; head one 'counts' "
            "(or 'charge', in a list of events), or remove the others"
        )
    return candidates[0]


def _from_charges(table: Table, column: int) -> Spectrum:
    values = table.columns[column]
    _refuse_lone_number(table)
    if _evenly_spaced(values):
        raise InputError("the values are evenly spaced, like bins whose counts are missing")
    if 20 <= values.size <= MAX_BINS and _follow_a_curve(values):
        raise InputError(
            "each value is close to the one before, so these are not the charges of separate "
            "events but a single waveform, or counts without their column of bin centres"
        )
    return bin_charges(values, _unit(table, column))


def _evenly_spaced(values: Floats) -> bool:
    return values.size > 5 and even_grid(np.arange(float(values.size)), values) is not None


def _follow_a_curve(values: Floats) -> bool:
    steps = np.diff(values)
    if (steps >= 0).all() or (steps <= 0).all():
        return False  # Sorted charges.
    calm = np.clip(values, *np.quantile(values, [0.01, 0.99]))
    return bool(np.mean(np.diff(calm) ** 2) < 0.4 * calm.var())


def _from_histogram(table: Table, axes: list[int], count: int) -> Spectrum:
    if not _is_ordered(table.columns[axes[0]]):
        order = np.argsort(table.columns[axes[0]], kind="stable")
        lines = None if table.lines is None else table.lines[order]
        table = replace(table, columns=table.columns[:, order], lines=lines)
    counts = _checked_counts(table, axes, table.columns[count])
    if pair := _edge_columns(table, axes):
        edges, counts = bins_from_edges(
            table, table.columns[pair[0]], table.columns[pair[1]], counts
        )
        return Spectrum(edges, counts, unit=_unit(table, pair[0]) or _unit(table, pair[1]))
    axis = max(axes, key=lambda column: _likeness_to_charge(table, column))
    edges, counts = _bins_along(table, axis, counts)
    return Spectrum(edges, counts, unit=_unit(table, axis))


def _checked_counts(table: Table, axes: list[int], values: Floats) -> Floats:
    if _evenly_spaced(values):
        raise InputError("every column is evenly spaced, like bins whose counts are missing")
    timed = any(_words(table, axis) & _TIME_WORDS for axis in axes)
    if (values % 1).any() and (timed or np.mean(values < 0) > 0.02):
        raise InputError(f"the values are not counts: {SINGLE_WAVEFORM}")
    table.refuse(values < 0, "the count is negative")
    counts = whole_counts(values)
    fractional = counts % 1 != 0
    if np.count_nonzero(fractional) < 0.6 * np.count_nonzero(counts):
        table.refuse(fractional, "the count is not a whole number, unlike the others")
    return counts


def _bins_along(table: Table, axis: int, counts: Floats) -> tuple[Floats, Floats]:
    values, words = table.columns[axis], _words(table, axis) - {"to", "from"}
    if table.last_edge is not None and (not words or words & _LEFT_WORDS):
        return bins_from_edges(table, values, np.append(values[1:], table.last_edge), counts)
    _refuse_lone_number(table)
    edges, counts = bins_from_centres(table, values, counts)
    half = 0.0 if words & _CENTRE_WORDS else (edges[1] - edges[0]) / 2
    if words & _RIGHT_WORDS:
        return edges - half, counts
    return (edges + half if words & _LEFT_WORDS else edges), counts


def _refuse_lone_number(table: Table) -> None:
    if table.last_edge is not None:
        raise InputError(f"the line after {table.place(-1)} has no count; is the file cut short?")


def _edge_columns(table: Table, axes: list[int]) -> list[int] | None:
    """The columns of left and right edges: nearly every bin ends where a neighbour begins."""
    for left in axes:
        for right in axes:
            lower, upper = np.sort(table.columns[left]), np.sort(table.columns[right])
            named = _words(table, left) & _LEFT_WORDS and _words(table, right) & _RIGHT_WORDS
            meeting = np.abs(lower[1:] - upper[:-1]) < 0.2 * (upper - lower)[1:]
            if left != right and (named or meeting.mean() > 0.5) and upper[0] > lower[0]:
                return [left, right]
    return None


def _likeness_to_charge(table: Table, column: int) -> tuple[bool, bool]:
    named = _words(table, column) & (_CHARGE_WORDS | _CENTRE_WORDS)
    return bool(named), not _numbers_the_rows(table.columns[column])


def _numbers_the_rows(values: Floats) -> bool:
    return values[0] in (0, 1) and bool((np.diff(values) == 1).all())
