"""Turns a sequence of waveforms into a spectrum of pulse areas."""

import math
import re

import numpy as np
from numpy.typing import NDArray

from pmtbench.calib.errors import InputError
from pmtbench.calib.readers.charges import bin_charges, check_event_count
from pmtbench.calib.readers.reading import Gate
from pmtbench.calib.spectrum import Spectrum

SINGLE_WAVEFORM = (
    "this is a single waveform, not a spectrum; "
    "save the histogram of the pulse area, or a sequence of many waveforms"
)

_NS = 1e-9


def parse_gate(text: str) -> Gate:
    """The gate written as "40:140" or "40,140"."""
    try:
        start, stop = map(float, re.split("[:,]", text))
    except ValueError:
        start = stop = math.nan
    if not -math.inf < start < stop < math.inf:
        raise InputError(f"gate {text!r}: write START:STOP in ns after the trigger, such as 40:140")
    return start, stop


def integrate(
    samples: NDArray[np.number],
    first_time: float,
    interval: float,
    gate: Gate | None,
    *,
    volts_per_step: float = 1.0,
    zero_volts: float = 0.0,
) -> tuple[Spectrum, Gate]:
    """Areas in V s of `samples`, one waveform a row, and the gate that was used.

    A waveform's own baseline is subtracted if at least as many samples precede the gate as lie
    in it. With fewer it would add more noise than it removes.
    """
    segments, points = samples.shape
    check_event_count(segments)
    if points < 2 or not 0 < interval < math.inf or not math.isfinite(first_time):
        raise InputError("the waveforms have no valid time axis")
    times = (first_time + interval * np.arange(points)) / _NS
    half_step = interval / _NS / 2
    if gate is None:
        start, stop = _around_mean_pulse(samples)
        gate = float(times[start] - half_step), float(times[stop - 1] + half_step)
    else:
        start, stop = (int(index) for index in np.searchsorted(times, gate))
        if not (times[0] - 3 * half_step <= gate[0] and gate[1] <= times[-1] + 3 * half_step):
            stop = start
    if start >= stop:
        raise InputError(
            f"the gate {gate[0]:g}:{gate[1]:g} ns must hold samples and lie within the waveforms, "
            f"which run from {times[0]:.4g} to {times[-1]:.4g} ns"
        )
    length = stop - start
    sums = samples[:, start:stop].sum(axis=1, dtype=np.float64)
    if start >= length:
        # Whole gate lengths keep the areas on a lattice that the binning can follow.
        baseline = samples[:, start % length : start].mean(axis=1, dtype=np.float64)
        volts = (sums - length * baseline) * volts_per_step
    else:
        volts = sums * volts_per_step + length * zero_volts
    return bin_charges(volts * interval, "Vs"), gate


def _around_mean_pulse(samples: NDArray[np.number]) -> tuple[int, int]:
    """The samples where the mean waveform leaves its baseline; all, if it shows no pulse."""
    mean = samples.mean(axis=0, dtype=np.float64)
    pulse = mean - np.median(mean)
    peak = int(np.abs(pulse).argmax())
    pulse *= np.sign(pulse[peak])
    noise = 1.05 * np.median(np.abs(np.diff(mean)))
    if pulse[peak] <= 6 * noise:
        return 0, mean.size
    quiet = np.flatnonzero(pulse < 0.01 * pulse[peak])
    start = int(quiet[quiet < peak].max(initial=0))
    stop = int(quiet[quiet > peak].min(initial=mean.size))
    length = stop - start
    return max(0, start - math.ceil(length / 10)), min(mean.size, stop + math.ceil(length / 4))
