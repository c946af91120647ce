"""Restores the bins of a saved histogram: its axis was rounded, and its counts may be scaled."""

import numpy as np

from pmtbench.calib.errors import InputError
from pmtbench.calib.readers.text import Table
from pmtbench.calib.spectrum import MAX_BINS, Floats, Spectrum

_ROUNDING = 0.3  # Of a bin: further from an even grid than this, a value was not just rounded.


def bins_from_centres(table: Table, centres: Floats, counts: Floats) -> tuple[Floats, Floats]:
    """Rising edges and their counts. A table that lists no empty bin may leave them out."""
    check_bin_count(centres.size)
    if centres.size < 2:
        raise InputError("a single bin is not a spectrum")
    grid = even_grid(np.arange(centres.size, dtype=np.float64), centres)
    if grid is None:
        grid, counts = _with_empty_bins(table, centres, counts)
    origin, width = grid
    edges = origin + width * np.arange(-0.5, counts.size, dtype=np.float64)
    return (edges, counts) if width > 0 else (edges[::-1], counts[::-1])


def _with_empty_bins(
    table: Table, centres: Floats, counts: Floats
) -> tuple[tuple[float, float], Floats]:
    """The grid of centres that have gaps between them, and the counts with zeros in the gaps."""
    steps = np.diff(centres)
    steps *= 1 if np.count_nonzero(steps > 0) >= steps.size / 2 else -1
    table.refuse(np.append(False, steps <= 0), "the bin is out of order, or listed twice")
    if counts.all():
        width = steps[steps < 1.5 * np.quantile(steps, 0.1)].mean()  # Of the steps with no gap.
        positions = np.append(0, np.rint(steps / width).cumsum())
        check_bin_count(positions[-1] + 1)
        if grid := even_grid(positions, centres):
            filled = np.zeros(int(positions[-1]) + 1)
            filled[positions.astype(int)] = counts
            return grid, filled
    raise InputError(
        f"{table.place(int(np.abs(steps - np.median(steps)).argmax()) + 1)}: the bin centres "
        "are unevenly spaced; restore the missing row, or give left and right edges"
    )


def bins_from_edges(
    table: Table, left: Floats, right: Floats, counts: Floats
) -> tuple[Floats, Floats]:
    check_bin_count(left.size)
    widths = np.abs(right - left)
    lower, upper = np.minimum(left, right), np.maximum(left, right)
    table.refuse(widths == 0, "the bin has no width")
    direction = 1 if left[-1] > left[0] else -1
    gaps = lower[1:] - upper[:-1] if direction == 1 else lower[:-1] - upper[1:]
    apart = np.abs(gaps) > _ROUNDING * widths[1:]
    if apart.any() and counts.all() and np.ptp(widths) < _ROUNDING * widths.min():
        return bins_from_centres(table, (left + right) / 2, counts)
    table.refuse(np.append(False, apart), "the bin does not start where the one before ends")
    edges = np.append(lower[::direction], upper.max())
    positions = np.arange(edges.size, dtype=np.float64)
    if grid := even_grid(positions, edges):
        edges = grid[0] + grid[1] * positions
    return edges, counts[::direction]


def counts_by_channel(counts: Floats, first: int, unit: str | None) -> Spectrum:
    check_bin_count(counts.size)
    return Spectrum(first - 0.5 + np.arange(counts.size + 1), counts, unit=unit)


def even_grid(positions: Floats, values: Floats) -> tuple[float, float] | None:
    """Origin and step, if the values lie on an even grid but for rounding."""
    origin, step = straight_line(positions, values)
    even = np.abs(origin + step * positions - values).max() < _ROUNDING * abs(step)
    return (origin, step) if even else None


def straight_line(x: Floats, y: Floats) -> tuple[float, float]:
    """Intercept and slope, by least squares."""
    x_mean, y_mean = x.mean(), y.mean()
    slope = ((x - x_mean) * (y - y_mean)).sum() / ((x - x_mean) ** 2).sum()
    return float(y_mean - slope * x_mean), float(slope)


def whole_counts(contents: Floats) -> Floats:
    """The events behind a normalised histogram, if all contents are multiples of the least."""
    if not (contents % 1).any() or not (contents > 0).any():
        return contents
    events = contents / contents[contents > 0].min()
    # Only small multiples are exact enough to test, and three different ones rule out chance.
    few = events[(events > 1.5) & (events < 30)]
    if np.unique(np.rint(few)).size < 3 or np.abs(few - np.rint(few)).max() > 0.02:
        return contents
    return np.rint(events * np.rint(few).sum() / few.sum())  # type: ignore[no-any-return]


def check_bin_count(bins: float) -> None:
    if not bins <= MAX_BINS:
        raise InputError(f"the histogram has {bins:,.0f} bins; the limit is {MAX_BINS:,}")
