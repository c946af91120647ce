"""The dark rate: from the pulses in untriggered records, or from the times of self-triggers."""

import math
from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from pmtbench.calib.pulses.counts import RunningMean, Uncertain
from pmtbench.calib.pulses.finder import PulseFinder, Pulses
from pmtbench.calib.pulses.photoelectron import Threshold, Unclipper, whole_areas
from pmtbench.calib.pulses.results import QuantityEstimate
from pmtbench.calib.spectrum import Floats
from pmtbench.calib.waveforms import NS, Gate, Waveforms

USUAL_HOLD_OFF_NS = 200.0  # Outlasts ringing and late pulses, and ends before afterpulses begin.
_SLICE_NS = 100_000  # Longer than a burst, so that the slices' scatter gives the error.
_INTERVALS_A_BATCH = 50  # More than a burst has, for the same reason.
FEWEST_COUNTS = 10  # Below this, an error of sqrt(N) means little.
# An interval this many times the 90th percentile is a pause of the readout, never chance.
_PAUSE = 20


@dataclass(frozen=True)
class DarkLevel:
    """All pulses above the threshold, with no hold-off: what an afterpulse count also holds."""

    live_ns: float = 0.0
    count: float = 0.0
    area: float = 0.0
    area_squares: float = 0.0

    def __add__(self, other: "DarkLevel") -> "DarkLevel":
        return DarkLevel(*(vars(self)[name] + vars(other)[name] for name in vars(self)))

    def expected_in(self, window_ns: float) -> tuple[Uncertain, Uncertain]:
        """The number of pulses, and their area."""
        scale = window_ns / self.live_ns if self.live_ns else 0.0
        return (
            Uncertain(scale * self.count, scale * math.sqrt(max(self.count, 1))),
            Uncertain(scale * self.area, scale * math.sqrt(self.area_squares)),
        )


class DarkTally:
    """A pulse counts if none came within the hold-off before it, and that time is not live."""

    def __init__(
        self,
        finder: PulseFinder,
        hold_off_ns: float = USUAL_HOLD_OFF_NS,
        window_ns: Gate = (-math.inf, math.inf),
        unclipper: Unclipper | None = None,
    ) -> None:
        self._finder, self._hold_off_ns, self._window_ns = finder, hold_off_ns, window_ns
        self._unclipper = unclipper
        self._slices = RunningMean()
        self._dead_ns = 0.0
        self.level = DarkLevel()

    def add(self, block: Waveforms, pulses: Pulses) -> None:
        watched = self._finder.watched_ns(block)
        start, stop = max(watched[0], self._window_ns[0]), min(watched[1], self._window_ns[1])
        if stop <= start:
            return
        inside, gaps = pulses.between(start, stop), pulses.gaps_ns()
        held_until = pulses.peak_ns + np.minimum(np.roll(gaps, -1), self._hold_off_ns)
        self._dead_ns += float(
            np.sum(held_until.clip(start, stop) - pulses.peak_ns.clip(start, stop))
        )

        counted, slices = inside & (gaps > self._hold_off_ns), math.ceil((stop - start) / _SLICE_NS)
        places = ((pulses.peak_ns[counted] - start) / (stop - start) * slices).astype(int)
        places += pulses.event[counted] * slices
        self._slices.add(np.bincount(places, minlength=len(block) * slices))

        areas = whole_areas(pulses, self._unclipper)[inside]
        live_ns = len(block) * (stop - start)
        self.level += DarkLevel(live_ns, areas.size, float(areas.sum()), float(areas @ areas))

    @property
    def counts(self) -> Uncertain:
        total = self._slices.total
        return Uncertain(total, math.sqrt(max(self._slices.scatter, total, 1)))

    def rate(self, threshold: Threshold) -> QuantityEstimate:
        live_s = (self.level.live_ns - self._dead_ns) * NS
        return _rate(self.counts, live_s, self._hold_off_ns, threshold)


def rate_of_triggers(
    blocks: Iterable[Waveforms], threshold: Threshold, hold_off_ns: float
) -> QuantityEstimate:
    """For a digitiser that triggered on the pulses themselves.

    It is dead for a while after each. The shortest interval shows for how long, and only what
    intervals have beyond that, or beyond the hold-off, is live.
    """
    dead_s = hold_off_ns * NS
    dead_s = max(dead_s, min((float(x.min()) for x in _intervals(blocks)), default=0.0))
    count, live_s, scatter = 0, 0.0, np.zeros((2, 2))
    for intervals in _intervals(blocks):
        live = intervals[intervals > dead_s] - dead_s
        batches = np.arange(live.size) // _INTERVALS_A_BATCH
        sums = np.array([np.bincount(batches), np.bincount(batches, live)])
        count, live_s, scatter = count + live.size, live_s + live.sum(), scatter + sums @ sums.T
    if not count:
        return QuantityEstimate.failure(
            "each record was triggered by its own pulse, and the file has no trigger times"
        )
    surplus = np.array([1, -count / live_s])  # A batch's count, less what its time would give.
    counts = Uncertain(count, math.sqrt(max(surplus @ scatter @ surplus, count)))
    return _rate(counts, live_s, dead_s / NS, threshold)


def _intervals(blocks: Iterable[Waveforms]) -> Iterable[Floats]:
    """The times between triggers, in pieces of many batches each. No piece is empty."""
    waiting = np.empty(0)
    for block in blocks:
        if block.trigger_seconds is not None:
            waiting = np.concatenate([waiting, block.trigger_seconds])
        if waiting.size > 20 * _INTERVALS_A_BATCH:
            yield from _without_pauses(np.diff(waiting))
            waiting = waiting[-1:]
    yield from _without_pauses(np.diff(waiting))


def _without_pauses(intervals: Floats) -> Iterable[Floats]:
    forward = intervals[intervals > 0]  # A clock may start again with each file.
    if forward.size:
        yield forward[forward <= _PAUSE * np.quantile(forward, 0.9)]


def _rate(
    counts: Uncertain, live_s: float, hold_off_ns: float, threshold: Threshold
) -> QuantityEstimate:
    if live_s <= 0:
        return QuantityEstimate.failure("the records are too short to leave any live time")
    doubts = list(threshold.doubts)
    if counts.value < FEWEST_COUNTS:
        doubts.append(f"too few pulses ({counts.value:.0f}) in {live_s:.2g} s of live time")
    return QuantityEstimate.of(
        counts.value / live_s,
        counts.error / live_s,
        doubts,
        **threshold.details,
        hold_off_ns=hold_off_ns,
        live_time_s=float(live_s),
        pulses=counts.value,
    )
