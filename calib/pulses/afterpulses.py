"""Pulses that follow a flash, for each photoelectron in it."""

import math
from collections.abc import Sequence

import numpy as np

from pmtbench.calib.pulses.counts import RunningMean, Uncertain
from pmtbench.calib.pulses.dark import USUAL_HOLD_OFF_NS, DarkLevel, DarkTally
from pmtbench.calib.pulses.finder import PulseFinder, Pulses
from pmtbench.calib.pulses.flash import CLEAR_AFTER_NS, FlashWindow, locked_to_trigger
from pmtbench.calib.pulses.photoelectron import NO_SINGLES, Threshold, Unclipper, whole_areas
from pmtbench.calib.pulses.results import QuantityEstimate
from pmtbench.calib.waveforms import Gate, Waveforms

USUAL_DELAYS_NS = (CLEAR_AFTER_NS, 12_000.0)  # The slowest ions of large tubes take 11 us.
_LAST_PEAK_NS = 9000  # The last large group of afterpulses comes near 8 us.
_DELAY_BIN_NS = 100  # Of the histogram of delays, which is only shown.
_MOST_LOCKED = 0.1  # Of the window. If more is left out, a group of afterpulses may be missed.
# A result is in doubt if its error is above both of these. The relative error alone would not do,
# since a clean tube has almost no afterpulses.
_WORST_RELATIVE_ERROR, _WORST_ERROR = 0.5, 0.005


class AfterpulseTally:
    """Counts the pulses at `delays_ns` after a flash, and the dark ones before it.

    `examples` are some of the same records, and `blank` what is known of dark pulses already.
    """

    def __init__(
        self,
        finder: PulseFinder,
        unclipper: Unclipper | None,
        examples: Waveforms,
        flash: FlashWindow,
        blank: DarkLevel,
        delays_ns: Gate = USUAL_DELAYS_NS,
        hold_off_ns: float = USUAL_HOLD_OFF_NS,
    ) -> None:
        self._unclipper, self._flash_ns, self._blank = unclipper, flash.at_ns, blank
        self.before = DarkTally(finder, hold_off_ns, flash.dark_window, unclipper)
        start, stop = delays_ns[0], min(delays_ns[1], finder.watched_ns(examples)[1] - flash.at_ns)
        self.delays_ns, self._is_cut_short = (start, stop), stop < min(delays_ns[1], _LAST_PEAK_NS)
        delays = examples.start_ns - flash.at_ns + examples.step * np.arange(examples.points)
        in_window = (delays >= start) & (delays < stop)
        self._sample_delays, self._open = delays, in_window & ~locked_to_trigger(examples, finder)
        self._open_ns = float(self._open.sum()) * examples.step
        self._locked_ns = float(in_window.sum()) * examples.step - self._open_ns
        self._counts, self._areas = RunningMean(), RunningMean()
        bins = max(math.ceil((stop - start) / _DELAY_BIN_NS), 1)
        self._delay_edges = start + _DELAY_BIN_NS * np.arange(bins + 1.0)
        self._delay_counts = np.zeros(bins)

    def add(self, block: Waveforms, pulses: Pulses) -> None:
        self.before.add(block, pulses)
        delays = pulses.peak_ns - self._flash_ns
        after = self._open[np.searchsorted(self._sample_delays[:-1], delays)]
        events, areas = pulses.event[after], whole_areas(pulses, self._unclipper)[after]
        self._counts.add(np.bincount(events, minlength=len(block)))
        self._areas.add(np.bincount(events, areas, minlength=len(block)))
        self._delay_counts += np.histogram(delays[after], self._delay_edges)[0]

    @property
    def dark_level(self) -> DarkLevel:
        return self._blank + self.before.level

    @property
    def counting_error(self) -> float:
        """The part of the relative error that more flashes would lessen."""
        dark_count, _ = self.dark_level.expected_in(self._open_ns)
        return _less(self._counts.mean(), dark_count, least_error=0).relative_error

    def rates(
        self,
        flash_area: Uncertain,
        area_per_pulse: Uncertain | None,
        threshold: Threshold,
        doubts: Sequence[str] = (),
    ) -> tuple[QuantityEstimate, QuantityEstimate]:
        """The afterpulses for each photoelectron of the flash, by count and by charge.

        The flash is measured in pulses above the threshold too, so the efficiency cancels.
        """
        if not self._open_ns:
            return (QuantityEstimate.failure(self._ending),) * 2
        if area_per_pulse is None:
            return (QuantityEstimate.failure(f"{NO_SINGLES}: add a blank, or more flashes"),) * 2
        if flash_area.value <= 3 * flash_area.error:
            return (QuantityEstimate.failure("the flashes hold no charge to speak of"),) * 2
        dark_count, dark_area = self.dark_level.expected_in(self._open_ns)
        flashes = self._counts.count
        count = _less(self._counts.mean(), dark_count, least_error=1 / flashes)
        area = _less(self._areas.mean(), dark_area, least_error=area_per_pulse.value / flashes)
        photoelectrons = flash_area.over(area_per_pulse)
        by_count, by_charge = count.over(photoelectrons), area.over(flash_area)
        doubts = [*threshold.doubts, *doubts, *self._doubts(by_count)]
        details = threshold.details | {
            "window_start_ns": self.delays_ns[0],
            "window_stop_ns": self.delays_ns[1],
            "left_out_ns": self._locked_ns,
            "flashes": flashes,
            "flash_pe": photoelectrons.value,
            "pulses": self._counts.total,
            "dark_pulses": dark_count.value * flashes,
        }
        delays = {
            "delay_edges_ns": self._delay_edges.tolist(),
            "delay_counts": self._delay_counts.tolist(),
        }
        return (
            QuantityEstimate.of(by_count.value, by_count.error, doubts, **details, **delays),
            QuantityEstimate.of(by_charge.value, by_charge.error, doubts, **details),
        )

    @property
    def _ending(self) -> str:
        return f"the records end {self.delays_ns[1]:.0f} ns after the flash"

    def _doubts(self, by_count: Uncertain) -> list[str]:
        doubts = [f"{self._ending}, so later afterpulses are missed"] if self._is_cut_short else []
        if not self.dark_level.live_ns:
            doubts.append("dark pulses are not subtracted: no time before the flash, and no blank")
        elif by_count.relative_error > _WORST_RELATIVE_ERROR and by_count.error > _WORST_ERROR:
            doubts.append("too few to tell from dark pulses: take more flashes, or brighter ones")
        if self._locked_ns > _MOST_LOCKED * (self._locked_ns + self._open_ns):
            doubts.append(f"ringing or echoes of the flash hide {self._locked_ns:.0f} ns of delays")
        return doubts


def _less(total: Uncertain, dark: Uncertain, least_error: float) -> Uncertain:
    error = math.hypot(max(total.error, least_error), dark.error)
    return Uncertain(total.value - dark.value, error)
