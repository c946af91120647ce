"""What must be known before pulses can be found: the noise, their sign and their width."""

from collections.abc import Iterable
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from pmtbench.calib.gaussian import SIGMAS_PER_MEDIAN_DEVIATION
from pmtbench.calib.pulses.baseline import WaveformBaseline
from pmtbench.calib.waveforms import Waveforms

_CELL_NS, _LEAST_CELL_SAMPLES = 100, 32  # Several times any tube's pulse.
_NOISE_SAMPLES = 200_000  # They give white noise to 0.2 %.
_ROUNDING_NOISE = 0.3  # Of a step: 1 / sqrt(12).
_CLEAR_SIGMAS = 7  # Noise gets there once in 1e12 samples.
_ENOUGH = 100  # Pulses. Their median width is then good to a few percent.


class FirstLook(NamedTuple):
    """Heights are in volts, or in steps if there is no scale."""

    noise: float
    polarity: int
    width_ns: float | None  # None if nothing stands clear of the noise.


def first_look(blocks: Iterable[Waveforms], polarity: int | None = None) -> FirstLook:
    """Reads only until it has seen enough of the tallest pulses."""
    found: list[tuple[float, float]] = []
    noise = 0.0
    for block in blocks:
        cell = max(round(_CELL_NS / block.step), _LEAST_CELL_SAMPLES)
        noise = noise or _noise_of(block, cell)
        found += _tall_pulses(block, cell, _CLEAR_SIGMAS * noise)
        if len(found) >= _ENOUGH:
            break
    heights, widths = np.array(found).reshape(-1, 2).T
    polarity = polarity or (1 if np.sum(heights * np.abs(heights)) > 0 else -1)
    widths = widths[polarity * heights > 0]
    # The lower quartile, since flashes and piled-up pulses are wider than single ones.
    return FirstLook(noise, polarity, float(np.quantile(widths, 0.25)) if widths.size else None)


def _noise_of(block: Waveforms, cell: int) -> float:
    """The rms around the baseline, without the pulses."""
    samples = block.samples[: max(_NOISE_SAMPLES // block.points, 1), :_NOISE_SAMPLES]
    baseline = WaveformBaseline.of(samples, cell)
    residuals = np.abs(baseline.removed_from(samples)[:, baseline.quiet])
    # Made-up waveforms may have no noise at all, and then rounding stands in for it.
    least = _ROUNDING_NOISE if samples.dtype.kind != "f" else 1e-4 * float(residuals.max())
    noise = max(SIGMAS_PER_MEDIAN_DEVIATION * float(np.median(residuals)), least)
    for _ in range(2):  # A median of coarse steps is itself coarse.
        noise = max(float(np.sqrt(np.mean(residuals[residuals <= 4 * noise] ** 2))), least)
    return noise * abs(block.volts_per_step or 1.0)


def _tall_pulses(block: Waveforms, cell: int, least: float) -> list[tuple[float, float]]:
    """The signed height and the width of the tallest pulse in each stretch of a few cells."""
    baseline, size = WaveformBaseline.of(block.samples, cell), block.volts_per_step or 1.0
    beyond = baseline.exceeded(block.samples, least / size or 1.0)
    beyond |= baseline.exceeded(block.samples, -least / size or -1.0)
    found: list[tuple[float, float]] = []
    places, reach = np.flatnonzero(beyond), 2 * cell
    while places.size and len(found) < 2 * _ENOUGH:
        event, point = divmod(int(places[0]), block.points)
        level = baseline.levels[event, point // baseline.cell]
        stretch = block.samples[event, max(point - reach, 0) : point + reach] - level
        height = float(stretch[np.abs(stretch).argmax()])
        found.append((height * size, _width(stretch / height) * block.step))
        onward = event * block.points + min(point + 2 * reach, block.points)
        places = places[np.searchsorted(places, onward) :]
    return found


def _width(pulse: NDArray[Any]) -> float:
    """In samples, of a pulse of height one."""
    peak = int(pulse.argmax())
    width = 0.0
    for side in (pulse[peak::-1], pulse[peak:]):
        if under := int((side < 0.5).argmax()):
            width += under - (0.5 - side[under]) / (side[under - 1] - side[under])
    return max(float(width), 1.0)
