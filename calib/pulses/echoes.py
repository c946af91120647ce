"""Learns which pulses are only copies of others: reflections, and the lobes of ringing."""

import numpy as np

from pmtbench.calib.pulses.finder import Echo, PulseFinder, Pulses

_LONGEST_DELAY_NS = 3000  # There and back through 300 m of cable.
# These bound the work: how many later pulses each is paired with, and how many delays are tried.
_MOST_BETWEEN, _MOST_ECHOES = 12, 12
_FEWEST_PAIRS = 5  # Fewer pairs may share a delay and a ratio by chance.
_LEAST_SHARE = 0.5  # An echo follows every pulse; a true afterpulse follows one in ten at most.
_CLEAR = 1.5  # Thresholds. An echo expected this tall is hardly ever missed.


def find_echoes(
    pulses: Pulses, finder: PulseFinder, step_ns: float, end_ns: float
) -> tuple[Echo, ...]:
    """The delays at which most pulses that are tall enough have a smaller one behind them."""
    times = pulses.timeline(_LONGEST_DELAY_NS)
    firsts = np.arange(len(pulses)).repeat(_MOST_BETWEEN)
    seconds = firsts + np.tile(np.arange(1, _MOST_BETWEEN + 1), len(pulses))
    firsts, seconds = firsts[seconds < len(pulses)], seconds[seconds < len(pulses)]
    delays, ratios = times[seconds] - times[firsts], pulses.height[seconds] / pulses.height[firsts]
    pairs = np.flatnonzero((delays < _LONGEST_DELAY_NS) & (ratios < 1))
    pairs = pairs[np.argsort(delays[pairs])]
    tolerance, echoes = finder.echo_tolerance_ns(step_ns), []
    for _ in range(_MOST_ECHOES):
        if pairs.size < _FEWEST_PAIRS:
            break
        ends = np.searchsorted(delays[pairs], delays[pairs] + 2 * tolerance)
        start = int((ends - np.arange(pairs.size)).argmax())
        alike = pairs[start : ends[start]]
        echo = Echo(float(np.median(delays[alike])), float(np.median(ratios[alike])))
        would_show = pulses.height * echo.ratio > _CLEAR * finder.threshold
        would_show &= pulses.peak_ns + echo.delay_ns < end_ns
        # Photoelectrons of one flash follow each other too, but in no fixed proportion.
        in_proportion = np.abs(ratios[alike] / echo.ratio - 1) < 1 / 3
        shown = np.unique(firsts[alike][in_proportion & would_show[firsts[alike]]]).size
        if shown >= max(_FEWEST_PAIRS, _LEAST_SHARE * would_show.sum()):
            echoes.append(echo)
        pairs = pairs[np.abs(delays[pairs] - echo.delay_ns) > tolerance]
    return tuple(sorted(echoes))
