"""Spectra without a proper pedestal, drawn event by event."""

import numpy as np

from pmtbench.calib import Spectrum
from pmtbench.calib.nature.tubes import (
    ExponentialCharges,
    GaussianCharges,
    PolyaCharges,
    TrueResponse,
)
from pmtbench.calib.readers.charges import bin_charges


def lit_charges(tube, mu, events, rng):
    """Of the triggers that hold at least one photoelectron."""
    first_arrival = -np.log1p(rng.random(events) * np.expm1(-mu))
    owners = np.repeat(np.arange(events), 1 + rng.poisson(np.maximum(mu - first_arrival, 0)))
    return np.bincount(owners, tube.draw(rng, owners.size), events)


def above_threshold(bench, mu, threshold, smear, events, rng):
    """What a threshold, in peaks and with this gaussian smear, leaves of `events` lit triggers."""
    empty = np.zeros(min(int(events / np.expm1(mu)), 5 * events))
    charges = np.r_[lit_charges(bench.tube, mu, events, rng), empty]
    charges += rng.normal(0, bench.pedestal_width, charges.size)
    cut = bench.tube.peak.mean * rng.normal(threshold, smear, charges.size)
    return bin_charges(charges[charges > cut], bench.unit)


def peak_seeking(charges, noise, rng):
    """A window laid on the maximum finds the largest noise, unless a pulse is larger."""
    largest = noise * np.maximum(rng.gumbel(2.0, 0.7, charges.size), 0)
    return np.maximum(charges + rng.normal(0, noise, charges.size), largest)


def running_detector(rng, events=300_000):
    """A random tube behind a peak-seeking window, on a coarse axis from zero; and its peak."""
    peak, width = rng.uniform(0.0007, 0.0015), rng.uniform(0.24, 0.38)
    main = (
        PolyaCharges(peak, width**-2 - 1)
        if rng.random() < 0.5
        else GaussianCharges(peak, peak * width)
    )
    tube = TrueResponse(
        main, ((rng.uniform(0.1, 0.35), ExponentialCharges(peak * rng.uniform(0.3, 0.6))),)
    )
    mu = np.exp(rng.uniform(np.log(0.02), 0))
    lit = lit_charges(tube, mu, int(events * -np.expm1(-mu) * rng.uniform(0.3, 1)), rng)
    charges = peak_seeking(np.r_[lit, np.zeros(events - lit.size)], rng.uniform(2e-5, 5e-5), rng)
    counts, edges = np.histogram(charges, 660, (0, 0.02))
    return Spectrum(edges, counts), peak
