"""Bins a list of charges finely enough for the pedestal, and without a comb.

Digitised charges lie on a lattice. Bins that held now three of its points and now four would
show teeth, so the edges go halfway between points, a whole number of them apart.
"""

import math
from collections.abc import Iterable

import numpy as np

from pmtbench.calib.errors import InputError
from pmtbench.calib.readers.bins import straight_line
from pmtbench.calib.spectrum import Floats, Spectrum

MAX_EVENTS = 10_000_000  # Of a list that is held in memory whole: 80 MB for each column.

_MOST_BINS = 5000  # More would resolve a narrower pedestal, but slow the fit.
_MARGIN_BINS = 5  # Empty ones on either side show that the axis does not cut the spectrum off.
_FAR_OUT = 200  # A span that grows by this factor with a few more events has reached outliers.
# Charges lie on a lattice if this share of their values is within this part of a step from it.
_ON_LATTICE, _NEAR_POINT = 0.9, 0.3
_HELD_EVENTS = 2_000_000  # Enough to choose the bins of any longer run.


def check_event_count(events: int) -> None:
    if events > MAX_EVENTS:
        raise InputError(f"{events:,} values; the limit is {MAX_EVENTS:,}")


def bin_charges(charges: Floats, unit: str | None) -> Spectrum:
    """Far outliers are counted as underflow and overflow."""
    charges = np.sort(charges)
    if charges.size < 2 or not np.isfinite(charges[-1] - charges[0]):
        raise InputError("a list of charges needs at least two values, all finite")
    if charges[0] == charges[-1]:
        raise InputError(f"all {charges.size:,} charges are {charges[0]:g}")
    kept = _without_outliers(charges)
    low, high, width = kept[0], kept[-1], _bin_width(kept)
    if not width > 100 * np.spacing(max(abs(low), abs(high))):
        raise InputError("the charges differ only in their last digits")
    if lattice := _lattice(kept, resolution=width / 300):
        origin, step = lattice
        low = origin + step * (round((low - origin) / step) - 0.5)
        width = step * max(1, math.floor(width / step))
    bins = math.floor((high - low) / width) + 1
    edges = low + width * np.arange(-_MARGIN_BINS, bins + _MARGIN_BINS + 1)
    below = np.searchsorted(charges, edges)
    return Spectrum(
        edges, np.diff(below), unit=unit, underflow=below[0], overflow=charges.size - below[-1]
    )


def bin_pieces(pieces: Iterable[Floats], unit: str | None) -> Spectrum:
    """As `bin_charges`, in flat memory however many there are."""
    remaining, held, events = iter(pieces), [np.empty(0)], 0
    for piece in remaining:
        held.append(piece)
        if (events := events + piece.size) > _HELD_EVENTS:
            break
    if not events:
        raise InputError("the file holds no events")
    start = bin_charges(np.concatenate(held), unit)
    counts = np.concatenate(([start.underflow], start.counts, [start.overflow]))
    first, width = start.edges[0], np.ptp(start.edges) / start.counts.size
    for piece in remaining:
        if not np.isfinite(piece).all():
            raise InputError("a charge is not a finite number")
        places = np.clip((piece - first) / width + 1, 0, counts.size - 1).astype(np.intp)
        counts += np.bincount(places, minlength=counts.size)
    return Spectrum(start.edges, counts[1:-1], unit=unit, underflow=counts[0], overflow=counts[-1])


def _without_outliers(charges: Floats) -> Floats:
    """The sorted charges within reach of the bulk, whose extent is judged from the inside out."""
    low, high = charges[0], charges[-1]
    inner = 0.0
    for tail in (0.2, 0.1, 0.05, 0.02, 0.01, 0.005):
        cut = math.ceil(tail * charges.size) if charges.size > 20 else 0
        span = charges[-1 - cut] - charges[cut]
        if inner and span > _FAR_OUT * inner:
            break
        if span:
            low, high, inner = charges[cut] - 2 * span, charges[-1 - cut] + 2 * span, span
    return charges[np.searchsorted(charges, low) : np.searchsorted(charges, high, side="right")]


def _bin_width(charges: Floats) -> float:
    """About a twentieth of the events in the fullest bin, which resolves any pedestal."""
    span = charges[-1] - charges[0]
    group = min(max(charges.size // 20, 20), charges.size - 1)
    densest = (charges[group:] - charges[:-group]).min()
    coarsest = span / np.clip(2 * math.sqrt(charges.size), 50, 1000)
    return float(max(min(densest, coarsest), span / _MOST_BINS))


def _lattice(charges: Floats, resolution: float) -> tuple[float, float] | None:
    """A point and the step of the lattice that the sorted charges lie on, if there is one."""
    # Charges closer than `resolution` are one point. On a lattice, points hold several events.
    firsts = np.append(0, np.flatnonzero(np.diff(charges) > resolution) + 1)
    points, events = charges[firsts], np.diff(firsts, append=charges.size)
    gaps, weights = np.diff(points), np.minimum(events[1:], events[:-1]) - 1
    if not weights.any():
        return None
    usual_gap = np.quantile(gaps, 0.5, weights=weights, method="inverted_cdf")
    # Saved values are rounded. The longest row of neighbours gives a first step, good enough
    # to number the points somewhat further out, and so on.
    breaks = np.flatnonzero(np.abs(gaps / usual_gap - 1) > 0.55)
    bounds = np.concatenate(([0], breaks + 1, [points.size]))
    longest = int(np.diff(bounds).argmax())
    row = points[bounds[longest] : bounds[longest + 1]]
    origin, step = straight_line(np.arange(row.size) - row.size // 2.0, row)
    reach = row[-1] - row[0]
    while True:
        near = points[np.abs(points - origin) <= reach]
        positions = np.rint((near - origin) / step)
        origin, step = straight_line(positions, near)
        if (
            not np.mean(np.abs(origin + step * positions - near) < _NEAR_POINT * step)
            >= _ON_LATTICE
        ):
            return None
        if near.size == points.size:
            return origin, step
        reach *= 2
