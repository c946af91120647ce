"""Follows one tube through the waveforms of a scan's last step: dim light, none, then bright."""

import math
from collections.abc import Sequence
from dataclasses import replace

from pmtbench.calib.pulses.afterpulses import AfterpulseTally
from pmtbench.calib.pulses.analysis import Trigger, area_per_pulse, with_shapes
from pmtbench.calib.pulses.counts import Uncertain
from pmtbench.calib.pulses.dark import DarkTally
from pmtbench.calib.pulses.echoes import find_echoes
from pmtbench.calib.pulses.finder import Pulses
from pmtbench.calib.pulses.flash import FlashWindow
from pmtbench.calib.pulses.flash_charge import FlashTally
from pmtbench.calib.pulses.photoelectron import Photoelectron, Unclipper, choose_threshold
from pmtbench.calib.pulses.results import PulseFigures
from pmtbench.calib.waveforms import Waveforms

_GATE_MARGINS_NS = (10, 60)  # A harder drive lights the LED earlier; late pulses take 75 ns.
_DARK_FROM_NS = 1000  # The trigger pulse's pick-up has died down by then.
# The first dark blocks are held back until they have enough pulses to show any echo of the cable.
# A quiet tube gets no more than 8 blocks for that, which hold about 50 pulses at 0.5 kHz.
_PULSES_FOR_ECHOES, _MOST_WAITING_BLOCKS = 100, 8
_RANGE_ERROR = 0.015  # Between two vertical ranges of an 8-bit scope, by its data sheet's 1 %.
_FEWEST_SAMPLES_A_WIDTH = 1.7  # With fewer, a pulse can slip under the threshold between two.


class TubePulses:
    """Made from the dim flashes, which tell the size and shape of one photoelectron."""

    def __init__(
        self, photoelectron: Photoelectron, flash: FlashWindow, dim: Sequence[Waveforms]
    ) -> None:
        self.photoelectron, self.flash = photoelectron, flash
        seen = photoelectron.source
        self._shapes = with_shapes(PulseFigures(), seen, Trigger.FLASH, photoelectron)
        measured_width = self._shapes.width_ns.value if self._shapes.width_ns else None
        self.width_ns = measured_width or seen.finder.width_ns
        self._threshold = choose_threshold(seen, photoelectron)
        self._finder = self._threshold.applied_to(seen.finder)
        self._unclipper = Unclipper(photoelectron)
        start, stop = flash.gate(seen.finder.width_ns)
        self._gate = (start - _GATE_MARGINS_NS[0], stop + _GATE_MARGINS_NS[1])
        self._dim_blocks, self._dim = dim, self.new_flash_tally()
        self._waiting: list[tuple[Waveforms, Pulses]] = []
        self._dark: DarkTally | None = None
        self._after: AfterpulseTally | None = None
        self.bright = self.new_flash_tally()

    def new_flash_tally(self) -> FlashTally:
        return FlashTally(self._finder.polarity, self._gate)

    def add_dark(self, block: Waveforms) -> float:
        """Returns the relative error of the rate so far."""
        pulses = self._finder.find(block)
        if self._dark:
            self._dark.add(block, pulses)
            return self._dark.counts.relative_error
        self._waiting.append((block, pulses))
        found = sum(len(each) for _, each in self._waiting)
        if found < _PULSES_FOR_ECHOES and len(self._waiting) < _MOST_WAITING_BLOCKS:
            return math.inf
        return self._dark_tally().counts.relative_error

    def add_bright(self, block: Waveforms) -> float:
        """Returns the part of the afterpulses' relative error that more flashes would lessen."""
        dark = self._dark_tally().level
        if self._after is None:
            self._after = AfterpulseTally(self._finder, self._unclipper, block, self.flash, dark)
            self._count_dim_flashes(block.step)
        self._after.add(block, self._finder.find(block))
        return self._after.counting_error

    def figures(self) -> PulseFigures:
        figures = replace(self._shapes, dark_rate_hz=self._dark_tally().rate(self._threshold))
        if self._after is None:
            return figures
        dark, (area, error) = self._after.dark_level, self.bright.area
        unit = area_per_pulse(self.flash, self._dim, dark, self.photoelectron, self._threshold)
        flash_area = Uncertain(area, math.hypot(error, _RANGE_ERROR * area))
        count, charge = self._after.rates(flash_area, unit, self._threshold, self.bright.doubts)
        return replace(figures, afterpulses_per_pe=count, afterpulse_charge_per_pe=charge)

    def _count_dim_flashes(self, sample_ns: float) -> None:
        """Thinned to the samples that afterpulses get, so that the threshold keeps as many."""
        for block in self._dim_blocks:
            stride = max(round(sample_ns / block.step), 1)
            thinned = replace(block, samples=block.samples[:, ::stride], widths_ns=None)
            self._dim.add(block, self._finder.find(replace(thinned, sample_ns=stride * block.step)))

    def _dark_tally(self) -> DarkTally:
        """Begins with the blocks that have waited, and what they show of echoes."""
        if self._dark is None:
            if self._waiting:
                self._learn_from_waiting()
            window = (_DARK_FROM_NS, math.inf)
            self._dark = DarkTally(self._finder, window_ns=window, unclipper=self._unclipper)
            for block, _ in self._waiting:
                self._dark.add(block, self._finder.find(block))
            self._waiting.clear()
        return self._dark

    def _learn_from_waiting(self) -> None:
        parts, events = [], 0
        for block, pulses in self._waiting:
            parts.append(pulses.numbered_from(events))
            events += len(block)
        finder, step_ns = self._finder, self._finder.trace_step_ns(block)
        echoes = find_echoes(Pulses.joined(parts), finder, step_ns, finder.watched_ns(block)[1])
        self._finder = replace(finder, echoes=finder.echoes + echoes)
        if self.width_ns < _FEWEST_SAMPLES_A_WIDTH * step_ns:
            doubt = f"samples {step_ns:.3g} ns apart miss pulses {self.width_ns:.2g} ns wide"
            self._threshold = replace(self._threshold, doubts=(*self._threshold.doubts, doubt))
