"""Fits a scan's gain with the response's shape locked to a reference's, so that it repeats well.

With the shape free, noise and pickup can move a gain by percents, since they decide what is taken
for small pulses. With it locked, the same share of them is assumed every night.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

from pmtbench.calib.fitting.joint import fit_joint
from pmtbench.calib.peak import fit_peak
from pmtbench.calib.result import OK, FitResult
from pmtbench.calib.spectrum import Spectrum

# The shape has changed if the locked fit's chi-square exceeds the free fit's by the sum of these.
# The first is beyond chance for a dozen parameters. The second, for each event, stands for a few
# percent in the response's width.
_EXCESS_BY_CHANCE, _EXCESS_PER_EVENT = 40.0, 5e-4
_WORTH_A_SECOND_LOOK = 0.5  # From this share of that limit, the free fit is made again to be sure.


class ScanSpectra(NamedTuple):
    lit: Sequence[Spectrum]
    blanks: Sequence[Spectrum | None]
    zeros: Sequence[float | None] = ()  # Of each run, for the peak method.


class LockedFit(NamedTuple):
    gain: float
    gain_error: float  # Statistical: a misfit that is the same every night does not blur a change.
    shape_load: float | None  # The change of shape over its limit.


def fit_free(scan: ScanSpectra, model: str) -> FitResult:
    return fit_joint(scan.lit, model, scan.blanks)


def fit_locked(scan: ScanSpectra, reference: FitResult, free_chi2_ndf: float) -> LockedFit | None:
    """`free_chi2_ndf` is that of an earlier free fit of the scan; it spares most scans another."""
    if reference.response is None or reference.model is None:
        return None
    locked = fit_joint(scan.lit, blanks=scan.blanks, shape=reference)
    if not (locked.gain and locked.gain_error):
        return None
    load = _shape_load(locked, free_chi2_ndf, reference)
    if load > _WORTH_A_SECOND_LOOK:  # The earlier fit may have had other runs or another method.
        load = _shape_load(locked, fit_free(scan, reference.model).chi2_ndf or math.inf, reference)
    return LockedFit(locked.gain, locked.gain_error / (locked.error_scale or 1), load)


def fit_free_peak(scan: ScanSpectra, model: str) -> FitResult:
    """The peak fit of the run with the most events."""
    lit, blank, zero = max(zip(*scan, strict=True), key=lambda run: run[0].events)
    return fit_peak(lit, zero, blank=blank, model=model)


def fit_locked_peak(scan: ScanSpectra, reference: FitResult) -> LockedFit | None:
    """The runs' weighted mean. A changed shape fails their verdicts, and is not measured here."""
    if reference.response is None:
        return None
    fits = [
        fit_peak(lit, zero, blank=blank, shape=reference)
        for lit, blank, zero in zip(*scan, strict=True)
    ]
    good = [(x.peak_charge, x.peak_charge_error) for x in fits if x.status == OK]
    if not (weighted := [(peak, error**-2) for peak, error in good if peak and error]):
        return None
    total = sum(weight for _, weight in weighted)
    return LockedFit(sum(peak * weight for peak, weight in weighted) / total, total**-0.5, None)


def _shape_load(locked: FitResult, free_chi2_ndf: float, reference: FitResult) -> float:
    excess = ((locked.chi2_ndf or 0) - free_chi2_ndf) * (locked.ndf or 1)
    events = locked.events or 0
    # The reference's shape has errors too, which a larger scan shows up.
    by_chance = _EXCESS_BY_CHANCE * (1 + events / (reference.events or 1))
    return math.sqrt(max(excess, 0) / (by_chance + _EXCESS_PER_EVENT * events))
