"""Notices light that joins the LED's during a run, from the histograms as they fill."""

import math
from collections.abc import Mapping

import numpy as np

from pmtbench.calib.spectrum import Floats, Spectrum
from pmtbench.service.acquisition.counts.estimates import Pedestal, mean_with_error

_FEWEST_EVENTS = 500  # New ones, before they are compared. With fewer, only a flood stands out.
_RISE = 0.1  # Of the mean charge: more than an LED drifts within a run.
_RISE_WIDTHS = 2  # Of the pedestal: more than the baseline of an unlit tube wanders.
_SIGNIFICANCE = 6  # Standard errors, since a night makes some thousand comparisons.


class LightRiseWatch:
    """Compares the mean charge of the newest events with that of all before them."""

    def __init__(self, pedestals: Mapping[int, Pedestal]) -> None:
        self._pedestals = pedestals
        self._before: dict[int, Floats] = {}
        self.has_risen = False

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
                old, old_error = mean_with_error(charges, before)
                new, new_error = mean_with_error(charges, newest)
                chance = _SIGNIFICANCE * math.hypot(old_error, new_error)
                least = max(chance, _RISE * old, _RISE_WIDTHS * pedestal.width)
                self.has_risen |= new - old > least
