"""The pulses that come with the trigger: a flash, and whatever is locked to it."""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy.ndimage import maximum_filter1d

from pmtbench.calib.gaussian import SIGMAS_PER_MEDIAN_DEVIATION
from pmtbench.calib.pulses.finder import AREA_AFTER, AREA_BEFORE, PulseFinder, Pulses
from pmtbench.calib.waveforms import Gate, Waveforms

# A flash stands so many sigmas, plus so many pulses, above the usual count: 10 pulses above none.
_CLEAR_SIGMAS, _FEWEST_IN_FLASH = 6, 4
_FLASH_EDGE = 0.02  # Of the top of the arrival times: above an LED's glow and most late pulses.
# Prepulses come up to 100 ns early; an LED's glow is over by the time that the first ions come.
_CLEAR_BEFORE_NS, CLEAR_AFTER_NS = 100.0, 450.0
MOST_EXAMPLES = 200  # Their median record has a tenth of the noise of one.
# A bump of the median record lifts some records over the threshold if it has this share of its
# height. It must also stand this many sigmas above the noise of that median.
_LOCKED_HEIGHT, _LOCKED_SIGMAS = 0.25, 5
_LOCKED_MARGIN = 2  # Pulse widths on either side, which take in the bump's flanks.


@dataclass(frozen=True)
class FlashWindow:
    """Times are those of peaks, after the trigger."""

    start_ns: float
    stop_ns: float
    at_ns: float  # The usual time of an event's first pulse. Delays count from here.
    lit_share: float

    @property
    def mu(self) -> float:
        """Photoelectrons a flash that can be seen; infinite if no flash is without one."""
        return -math.log(1 - self.lit_share) if self.lit_share < 1 else math.inf

    @property
    def dark_window(self) -> Gate:
        return -math.inf, self.start_ns - _CLEAR_BEFORE_NS

    def gate(self, width_ns: float) -> Gate:
        return self.start_ns - AREA_BEFORE * width_ns, self.stop_ns + AREA_AFTER * width_ns


def find_flash(pulses: Pulses, events: int, record_ns: Gate, width_ns: float) -> FlashWindow | None:
    """None unless pulses crowd together at one time after the trigger."""
    bins = max(round((record_ns[1] - record_ns[0]) / (2 * width_ns)), 3)
    counts, edges = np.histogram(pulses.peak_ns, bins, record_ns)
    top, usual = int(counts.argmax()), float(np.median(counts))
    excess = counts - usual
    is_clear = excess[top] >= _CLEAR_SIGMAS * math.sqrt(usual + 1) + _FEWEST_IN_FLASH
    if not is_clear and not (usual == 0 and counts[top] >= max(events / 2, _FEWEST_IN_FLASH)):
        return None
    unlit = np.flatnonzero(excess <= _FLASH_EDGE * excess[top] + 3 * math.sqrt(usual))
    first, last = unlit[unlit < top].max(initial=-1) + 1, unlit[unlit > top].min(initial=bins)
    # Half a bin more on either side takes in the stragglers.
    start, stop = float(edges[first]) - width_ns, float(edges[last]) + width_ns
    inside = pulses[pulses.between(start, stop)]
    firsts = inside.peak_ns[np.isinf(inside.gaps_ns())]
    return FlashWindow(start, stop, float(np.median(firsts)), firsts.size / events)


def locked_to_trigger(examples: Waveforms, finder: PulseFinder) -> NDArray[np.bool_]:
    """The samples at which most records leave their baseline: echoes, ringing and pick-up.

    Afterpulses come at no fixed time, so they leave the median record flat.
    """
    samples = examples.samples[:MOST_EXAMPLES]
    residuals = finder.baseline(samples, examples.step).removed_from(samples)
    median = np.abs(np.median(residuals, axis=0))
    noise = SIGMAS_PER_MEDIAN_DEVIATION * float(np.median(median))
    least = _LOCKED_HEIGHT * finder.threshold / abs(examples.volts_per_step or 1)
    reach = 2 * math.ceil(_LOCKED_MARGIN * finder.width_ns / examples.step) + 1
    return np.asarray(maximum_filter1d(median, reach) > max(least, _LOCKED_SIGMAS * noise))
