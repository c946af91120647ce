"""The first pulses of a recording, found as near the noise as is safe."""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from pmtbench.calib.pulses.echoes import find_echoes
from pmtbench.calib.pulses.finder import PulseFinder, Pulses
from pmtbench.calib.pulses.first_look import first_look
from pmtbench.calib.pulses.flash import (
    CLEAR_AFTER_NS,
    MOST_EXAMPLES,
    FlashWindow,
    find_flash,
    locked_to_trigger,
)
from pmtbench.calib.pulses.regrouping import joined
from pmtbench.calib.pulses.shape import FEWEST_PULSES, Edges, edges_of
from pmtbench.calib.waveforms import Waveforms

LEAST_SIGMAS = 5  # Of a threshold. Lower, and noise adds to a dark rate.
_ENOUGH_PULSES = 20_000  # Their medians are then good to 0.2 %.
_MOST_EXAMPLE_SAMPLES = 4_000_000  # Bounds the memory that the examples of long records take.
_WIDTH_TOLERANCE = 0.25  # The finder's results hardly change within this.


@dataclass(frozen=True)
class PulseSurvey:
    finder: PulseFinder
    noise: float
    examples: Waveforms  # The first events.
    events: int
    pulses: Pulses  # Of that many events.
    flash: FlashWindow | None

    @property
    def step_ns(self) -> float:
        return self.finder.trace_step_ns(self.examples)

    @cached_property
    def in_flash(self) -> Pulses:
        window = (self.flash.start_ns, self.flash.stop_ns) if self.flash else (0, 0)
        return self.pulses[self.pulses.between(*window)]

    @cached_property
    def strays(self) -> Pulses:
        """Dark pulses and afterpulses."""
        if self.flash is None:
            return self.pulses
        near = (self.flash.dark_window[1], self.flash.at_ns + CLEAR_AFTER_NS)
        places = ((self.pulses.peak_ns - self.examples.start_ns) / self.examples.step).astype(int)
        is_locked = locked_to_trigger(self.examples, self.finder).take(places, mode="clip")
        return self.pulses[~self.pulses.between(*near) & ~is_locked]

    def edges(self, pulses: Pulses) -> Edges:
        peak = self.finder.trace_peak(self.step_ns)
        return edges_of(pulses, peak, self.step_ns, self.finder.width_ns)


def survey(blocks: Iterable[Waveforms], polarity: int | None = None) -> PulseSurvey | None:
    """None if no pulse stands clear of the noise. `blocks` is gone through more than once."""
    look = first_look(blocks, polarity)
    if look.width_ns is None:
        return None
    finder = PulseFinder(look.polarity, LEAST_SIGMAS * look.noise, look.width_ns)
    seen = _survey_with(finder, look.noise, blocks)
    widths = seen.edges(seen.strays).width
    if np.isfinite(widths).sum() >= FEWEST_PULSES:
        width = float(np.nanmedian(widths))
        if abs(width / finder.width_ns - 1) > _WIDTH_TOLERANCE:  # The first look measured flashes.
            seen = _survey_with(replace(finder, width_ns=width), look.noise, blocks)
    return seen if len(seen.pulses) else None


def _survey_with(finder: PulseFinder, noise: float, blocks: Iterable[Waveforms]) -> PulseSurvey:
    parts: list[Pulses] = []
    kept: list[Waveforms] = []
    events = found = 0
    for block in blocks:
        pulses = finder.find(block)
        if len(pulses) or not parts:
            parts.append(pulses.numbered_from(events))
        room = min(MOST_EXAMPLES, max(_MOST_EXAMPLE_SAMPLES // block.points, 1)) - events
        if room > 0 and block.points == (kept[0] if kept else block).points:
            kept.append(joined([block], room))
        events, found = events + len(block), found + len(pulses)
        if found >= _ENOUGH_PULSES:
            break
    examples = joined(kept)
    pulses, step_ns = Pulses.joined(parts), finder.trace_step_ns(examples)
    record = (examples.start_ns, examples.start_ns + examples.points * examples.step)
    finder = replace(finder, echoes=find_echoes(pulses, finder, step_ns, record[1]))
    pulses = finder.without_echoes(pulses, step_ns)
    flash = find_flash(pulses, events, record, finder.width_ns)
    return PulseSurvey(finder, noise, examples, events, pulses, flash)
