"""The size of one photoelectron's pulse, and the threshold that follows from it."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy.ndimage import gaussian_filter1d

from pmtbench.calib.pulses.counts import Uncertain
from pmtbench.calib.pulses.finder import AREA_AFTER, AREA_BEFORE, PulseFinder, Pulses
from pmtbench.calib.pulses.shape import FEWEST_PULSES
from pmtbench.calib.pulses.survey import LEAST_SIGMAS, PulseSurvey
from pmtbench.calib.spectrum import Floats

NO_SINGLES = "there are too few single pulses to tell 1 PE"
USUAL_THRESHOLD_PE = 0.25
_HIGHEST_THRESHOLD_PE = 0.55  # No lab is known to count above this.
_SINGLE = (0.5, 1.5)  # In PE: nearer to one photoelectron than to none or two.
_PEAK_SMOOTHING = 0.15  # In ln(area): half the width of the narrowest tubes' peak.
_MOST_CLIPPED = 0.25  # Beyond this share, the peak itself is cut.
_LARGEST_SINGLE_PE = 2.5  # Larger pulses are several electrons from one ion, or a muon.
_UNSEEN_CHARGE = 0.02  # The share of the gain that lies under a usual threshold: 0 to 4 %.


@dataclass(frozen=True)
class Photoelectron:
    """1 PE is the peak of the pulses' charge, as in the field's thresholds; it is not the gain."""

    area: float
    height: float
    source: PulseSurvey
    pulses: Pulses  # Those that it was learned from.
    doubts: tuple[str, ...]

    @property
    def is_clipped(self) -> bool:
        return bool(self.pulses.clipped.mean() > _MOST_CLIPPED)

    @property
    def singles(self) -> Pulses:
        size = self.pulses.area / self.area
        alone = self.pulses.isolated & ~self.pulses.clipped
        return self.pulses[alone & (size > _SINGLE[0]) & (size < _SINGLE[1])]

    def mean_pulse(self) -> tuple[Floats, Floats]:
        """Times from the half-height of the leading edge, and the singles' mean at each."""
        seen, singles = self.source, self.singles
        width, step = seen.finder.width_ns, seen.step_ns
        lead = np.nan_to_num(singles.peak_ns - seen.edges(singles).arrival)
        times = np.linspace(-AREA_BEFORE * width, (AREA_AFTER + 0.5) * width, 121)
        places = seen.finder.trace_peak(step) + (times - lead[:, np.newaxis]) / step
        left = np.clip(places.astype(int), 0, singles.traces.shape[1] - 2)
        low, high = (np.take_along_axis(singles.traces, left + x, axis=1) for x in (0, 1))
        return times, (low + (high - low) * (places - left)).sum(axis=0) / max(len(singles), 1)

    def area_per_pulse(self, threshold: float) -> Uncertain | None:
        """The mean of those above the threshold, which is nearly the gain over the efficiency."""
        areas = self.pulses.area[self.pulses.height >= threshold]
        areas = areas[areas < _LARGEST_SINGLE_PE * self.area]
        if areas.size < FEWEST_PULSES:
            return None
        mean = float(areas.mean())
        return Uncertain(mean, math.hypot(areas.std() / areas.size**0.5, _UNSEEN_CHARGE * mean))


class Unclipper:
    """Restores the charge of a clipped pulse from how much of it is left, and the mean shape."""

    def __init__(self, photoelectron: Photoelectron) -> None:
        times, pulse = photoelectron.mean_pulse()
        shape = np.maximum(pulse, 0) / max(pulse.max(), 1e-30)
        overdrive = np.geomspace(1, 30, 40)[:, np.newaxis]  # Beyond, the tail is lost in noise.
        self._left_ns = np.trapezoid(np.minimum(overdrive * shape, 1), times)
        self._whole_ns = np.trapezoid(overdrive * shape, times)

    def areas(self, pulses: Pulses) -> Floats:
        areas, cut = pulses.area.copy(), pulses[pulses.clipped]
        level = cut.traces.max(axis=1)  # Not `height`, whose parabola overshoots a flat top.
        whole = level * np.interp(cut.area / level, self._left_ns, self._whole_ns)
        areas[pulses.clipped] = np.maximum(whole, cut.area)
        return areas


def whole_areas(pulses: Pulses, unclipper: Unclipper | None) -> Floats:
    return unclipper.areas(pulses) if unclipper else pulses.area


def find_photoelectron(
    source: PulseSurvey, pulses: Pulses, doubts: Sequence[str] = ()
) -> Photoelectron | None:
    """From pulses that are mostly single photoelectrons. None if there are too few."""
    whole = pulses[~pulses.clipped & (pulses.area > 0)]
    if len(whole) < FEWEST_PULSES:
        return None
    # On a logarithmic axis the peak stands above the small pulses, even where no valley shows.
    counts, edges = np.histogram(np.log(whole.area), 500)
    step = float(edges[1] - edges[0])
    top = gaussian_filter1d(counts.astype(float), _PEAK_SMOOTHING / step, mode="constant").argmax()
    area = math.exp(edges[top] + step / 2)
    near = np.abs(np.log(whole.area / area)) < 2 * _PEAK_SMOOTHING
    height = area * float(np.median(whole.height[near] / whole.area[near]))
    if (lowest := source.finder.threshold / height) > _HIGHEST_THRESHOLD_PE:
        doubts = [*doubts, f"noise hides the pulses under {lowest:.2f} PE, so 1 PE is unsure"]
    found = Photoelectron(area, height, source, pulses, tuple(doubts))
    if found.is_clipped:
        doubt = f"{pulses.clipped.mean():.0%} of the pulses are clipped: widen the vertical range"
        return replace(found, doubts=(*doubts, doubt))
    return found


@dataclass(frozen=True)
class Threshold:
    """Pulses from this height on are counted."""

    height: float
    details: dict[str, float]
    doubts: tuple[str, ...]

    def applied_to(self, finder: PulseFinder) -> PulseFinder:
        return replace(finder, threshold=self.height)


def choose_threshold(
    seen: PulseSurvey, photoelectron: Photoelectron | None, height: float | None = None
) -> Threshold:
    """Unless `height` is given: the usual share of 1 PE, or more if the noise demands it."""
    lowest = LEAST_SIGMAS * seen.noise
    if height is None:
        height = max(USUAL_THRESHOLD_PE * photoelectron.height if photoelectron else 0, lowest)
    has_volts = seen.examples.volts_per_step is not None
    details = {"threshold_mv": 1e3 * height} if has_volts else {"threshold_adc": height}
    doubts = list(photoelectron.doubts) if photoelectron else []
    if photoelectron is None:
        doubts.append(NO_SINGLES)
    else:
        details["threshold_pe"] = height / photoelectron.height
    if height < lowest:
        doubts.append(f"the threshold is only {height / seen.noise:.1f} times the noise")
    return Threshold(height, details, tuple(doubts))
