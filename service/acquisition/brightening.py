"""Notices light that joins the LED's during a run, from the histograms as they fill."""

import math
from collections.abc import Mapping

import numpy as np

from pmtbench.calib.spectrum import Floats, Spectrum
from pmtbench.service.acquisition.ranging import Pedestal

_FEWEST_EVENTS = 500  # To compare. With fewer, only a flood would stand out.
_RISE = 0.1  # Of the mean charge: more than an LED drifts within a run.
_RISE_WIDTHS = 2  # Of the pedestal: more than the baseline of an unlit tube wanders.
_SIGNIFICANCE = 6  # A night makes some thousand comparisons.


class BrighteningWatch:
    """Compares the mean charge of the newest events with that of all before them."""

    def __init__(self, pedestals: Mapping[int, Pedestal]) -> None:
        self._pedestals = pedestals
        self._before: dict[int, Floats] = {}
        self.has_brightened = False

    def see(self, so_far: Mapping[int, Spectrum]) -> None:
        for channel, spectrum in so_far.items():
            counts = np.append(spectrum.counts, spectrum.overflow)
            before = self._before.get(channel, np.zeros_like(counts))
            newest = np.maximum(counts - before, 0)
            if newest.sum() < _FEWEST_EVENTS:
                continue
            self._before[channel] = counts
            if before.any():
                pedestal = self._pedestals[channel]
                charges = np.append(spectrum.centres, spectrum.edges[-1]) - pedestal.centre
                (old, old_error), (new, new_error) = _mean(charges, before), _mean(charges, newest)
                chance = _SIGNIFICANCE * math.hypot(old_error, new_error)
                least = max(chance, _RISE * old, _RISE_WIDTHS * pedestal.width)
                self.has_brightened |= new - old > least


def _mean(charges: Floats, counts: Floats) -> tuple[float, float]:
    """With its error."""
    mean = float(np.average(charges, weights=counts))
    return mean, math.sqrt(np.average((charges - mean) ** 2, weights=counts) / counts.sum())
