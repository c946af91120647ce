"""What shows of a spectrum without a fit: its first two maxima, and the valley between them."""

import math
from typing import NamedTuple

import numpy as np

from pmtbench.calib.histogram import (
    BIN_RMS,
    CREST,
    SLICE_GROWTH,
    THICKEST_SLICE,
    THINNEST_SLICE,
    Cumulative,
)

_HALF_WIDTH = 1.1774  # of a gaussian at half its height, in sigmas
_RIPPLE = 0.05  # An ADC's uneven steps move the density by this much, however many events.
_SIGMAS = 3.3  # Among a hundred slices, chance makes a smaller rise or fall.
_LEAST_SHARE = 0.004  # A maximum with fewer of the events below its top is made of strays.
_LEVEL_SIGMAS = 1.5  # A slice this near to the lowest one is part of the valley's floor.
_SLICE_EVENTS = 25  # at least, which gives the density to 20 %
_SLICE_SHRINKING = 0.08  # of the events above a slice, so that a small last peak gets several


class Maximum(NamedTuple):
    centre: float
    left: float  # the flanks' widths, as sigmas
    right: float
    density: float

    @property
    def width(self) -> float:
        return (self.left + self.right) / 2


class Outline(NamedTuple):
    first: Maximum
    valley: tuple[float, float] | None = None  # the edges of the first slice on its floor
    second: Maximum | None = None


def outline(cumulative: Cumulative) -> Outline:
    slices = _Slices(cumulative)
    first = slices.next_turn(slices.start, +1)
    bottom = slices.next_turn(first, -1)
    if not slices.differ(int(bottom + slices.heights[bottom:].argmax()), bottom):
        return Outline(slices.maximum(first, 0, slices.heights.size))
    second = slices.next_turn(bottom, +1)
    level = next(i for i in range(first, bottom + 1) if not slices.differ(i, bottom, _LEVEL_SIGMAS))
    return Outline(
        slices.maximum(first, 0, bottom + 1),
        (float(slices.edges[level]), float(slices.edges[level + 1])),
        slices.maximum(second, bottom, slices.heights.size),
    )


class _Slices:
    """The log density in slices of known population, so that no bin width has to be chosen.

    They thin out towards both ends: a pedestal, or a peak, may hold only a few events in 100.
    """

    def __init__(self, cumulative: Cumulative) -> None:
        first, last = cumulative.shares[[0, -1]]
        least = max(_SLICE_EVENTS / cumulative.events, THINNEST_SLICE * (last - first))
        shares = [first + least / 4]
        while len(shares) < 3 or shares[-1] < last - 2 * least:
            below, above = shares[-1] - first, last - shares[-1]
            step = min(SLICE_GROWTH * below, THICKEST_SLICE, _SLICE_SHRINKING * above)
            shares.append(shares[-1] + max(step, least))
        sizes = np.diff(shares)
        self._cumulative = cumulative
        self.edges = cumulative.quantiles(shares)
        self.heights = np.log(sizes / np.diff(self.edges))
        self._variances = 1 / (sizes * cumulative.events)
        self.start = min(int(np.searchsorted(shares, first + _LEAST_SHARE)), sizes.size - 1)

    def differ(self, higher: int, lower: int, sigmas: float = _SIGMAS) -> bool:
        chance = math.sqrt(self._variances[higher] + self._variances[lower])
        return bool(self.heights[higher] - self.heights[lower] > _RIPPLE + sigmas * chance)

    def next_turn(self, start: int, direction: int) -> int:
        """The highest (+1) or lowest (-1) slice before the density clearly turns back."""
        best = start
        for index in range(start + 1, self.heights.size):
            if direction * (self.heights[index] - self.heights[best]) > 0:
                best = index
            elif self.differ(*(best, index)[::direction]):
                break
        return best

    def maximum(self, top: int, start: int, stop: int) -> Maximum:
        """The maximum around slice `top`, whose flanks are followed within `start:stop`."""
        crest = self._extent(top, start, stop, CREST)  # Its middle is steadier than the top slice.
        centre = (crest[0] + crest[1]) / 2
        low, high = self._extent(top, start, stop, math.log(2))
        least = BIN_RMS * self._cumulative.bin_width_at(centre)
        left, right = (max(side / _HALF_WIDTH, least) for side in (centre - low, high - centre))
        return Maximum(centre, left, right, math.exp(self.heights[top]))

    def _extent(self, top: int, start: int, stop: int, drop: float) -> tuple[float, float]:
        """The charges around slice `top` between which ln(density) falls by under `drop`."""
        lower = np.flatnonzero(self.heights < self.heights[top] - drop)
        first = int(lower[lower < top].max(initial=start - 1)) + 1
        last = int(lower[lower > top].min(initial=stop))
        return float(self.edges[first]), float(self.edges[last])
