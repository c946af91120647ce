"""Takes voltage, amplifier and temperature out of a tube's gains, so that all can be compared."""

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from statistics import fmean
from typing import NamedTuple

from pmtbench.calib.drift.baseline import FIT_ERRORS, Limits
from pmtbench.calib.drift.samples import GainSample
from pmtbench.calib.gain_curve import same_voltage

_AMPLIFIER_ERROR = 0.01  # How well an amplifier keeps to its declared gain.
_POINTS_IN_LEVEL = 10  # For the level before a new setting: more know it better, but are older.


class Exponent(NamedTuple):
    """b of G ~ V^b."""

    value: float
    error: float


TYPICAL_EXPONENT = Exponent(8.0, 1.5)  # Within its errors lie tubes of 6 to 14 stages.


class Observation(NamedTuple):
    sample: GainSample
    hv: float | None = None
    amplification: float = 1.0
    exponent: Exponent = TYPICAL_EXPONENT
    temperature: float | None = None
    # The relative error of the scan's own gain. The sample's, from a locked fit, holds only between
    # scans at one voltage.
    absolute_error: float = 0.0


@dataclass(eq=False)
class TubeSetting:
    """A voltage and an amplification. Gains there lie `offset` above those at the first setting."""

    hv: float | None
    amplification: float
    came_from: "TubeSetting | None" = None
    offset: float = 0.0
    variance: float = 0.0  # Of the offset.
    level: float = 0.0  # Of the levelled gains when it was first used.
    least_seen: float = 0.0  # The smallest change of gain that its first use would have shown.
    points: int = 0


class Levelled(NamedTuple):
    samples: list[GainSample]
    settings: list[TubeSetting]  # Of each sample.
    kelvins: list[float]  # The temperature taken out of each, from that of the first.


def voltage_settings(read_backs: Iterable[float | None]) -> list[float | None]:
    """The setting that each read-back stands for. A scan without one keeps the setting before."""
    volts = list(read_backs)
    setting = next(filter(None, volts), None)
    known, settings = [setting] if setting else [], []
    for each in volts:
        if each:
            setting = min(known, key=lambda known_volts: abs(known_volts - each))
            if not same_voltage(setting, each):
                known.append(setting := each)
        settings.append(setting)
    return settings


def level(observations: Sequence[Observation], per_kelvin: float, limits: Limits) -> Levelled:
    """Each gain as it would have been under the first one's conditions, by what was known then."""
    voltages = voltage_settings(each.hv for each in observations)
    kelvins = _kelvins([each.temperature for each in observations])
    leveller = _Leveller(limits)
    for observation, hv, warmer in zip(observations, voltages, kelvins, strict=True):
        leveller.add(observation, hv, math.log(observation.sample.gain) - per_kelvin * warmer)
    return Levelled(leveller.samples, leveller.settings, kelvins)


def _kelvins(temperatures: Sequence[float | None]) -> list[float]:
    """A scan without a temperature takes the last one known."""
    first = latest = next((each for each in temperatures if each is not None), 0.0)
    return [(latest := latest if each is None else each) - first for each in temperatures]


class _Wander:
    """How much of a read-back's wander is real: it may be the supply's, or only its meter's."""

    def __init__(self) -> None:
        # A regression of the gain's differences on the expected ones. It starts at 0.5 ± 0.3.
        self._weight = 0.3**-2
        self._sum = 0.5 * self._weight

    def learn(self, expected: float, found: float, variance: float) -> None:
        is_step = abs(found - expected / 2) > abs(expected) / 2 + FIT_ERRORS * math.sqrt(variance)
        if not is_step:
            self._weight += expected**2 / variance
            self._sum += expected * found / variance

    def effect(self, expected: float) -> tuple[float, float]:
        """The change of ln G, and its variance."""
        return expected * min(max(self._sum / self._weight, 0), 1), expected**2 / self._weight


class _Leveller:
    """Takes the observations one by one, and learns each setting's offset as it goes."""

    def __init__(self, limits: Limits) -> None:
        self.samples: list[GainSample] = []
        self.settings: list[TubeSetting] = []
        self._limits, self._wander = limits, _Wander()
        self._known: dict[tuple[float | None, float], TubeSetting] = {}
        self._previous = (0.0, 0.0)  # The last point's ln G, and what its read-back would explain.
        self._previous_absolute_error = 0.0

    def add(self, observation: Observation, hv: float | None, value: float) -> None:
        day, gain, error = observation.sample
        key = (hv, observation.amplification)
        variance = (error / gain) ** 2
        noise = variance + self._limits.scatter_floor**2
        if key not in self._known:
            self._known[key] = self._new_setting(observation, hv, noise)
        setting = self._known[key]

        off_setting = math.log(observation.hv / hv) if observation.hv and hv else 0.0
        expected = observation.exponent.value * off_setting
        if self.settings and self.settings[-1] is setting:
            self._wander.learn(expected - self._previous[1], value - self._previous[0], 2 * noise)
        self._previous = (value, expected)
        self._previous_absolute_error = observation.absolute_error
        wander, wander_variance = self._wander.effect(expected)

        variance += wander_variance + setting.variance
        self._refine(setting, value - wander, noise + wander_variance)
        levelled = math.exp(value - wander - setting.offset)
        self.samples.append(GainSample(day, levelled, levelled * math.sqrt(variance)))
        self.settings.append(setting)

    def _new_setting(self, observation: Observation, hv: float | None, noise: float) -> TubeSetting:
        setting = TubeSetting(hv, observation.amplification)
        if not self.settings:
            return setting
        before = setting.came_from = self.settings[-1]
        setting.offset = before.offset + math.log(setting.amplification / before.amplification)
        setting.variance = before.variance
        if setting.amplification != before.amplification:
            setting.variance += _AMPLIFIER_ERROR**2
        if hv and before.hv and hv != before.hv:
            exponent, ratio = observation.exponent, math.log(hv / before.hv)
            setting.offset += exponent.value * ratio
            setting.variance += (exponent.error * ratio) ** 2
            setting.variance += observation.absolute_error**2 + self._previous_absolute_error**2
        setting.level = self._present_level(noise)
        setting.least_seen = FIT_ERRORS * math.sqrt(setting.variance + noise)
        return setting

    def _present_level(self, noise: float) -> float:
        """The mean of the last points that agree with the very last, which may follow a step."""
        values = [math.log(each.gain) for each in self.samples[-_POINTS_IN_LEVEL:]]
        return fmean(x for x in values if (x - values[-1]) ** 2 <= FIT_ERRORS**2 * 2 * noise)

    def _refine(self, setting: TubeSetting, value: float, noise: float) -> None:
        """The first gains at a new setting measure its offset, unless they contradict it."""
        surprise, total = value - setting.offset - setting.level, setting.variance + noise
        if setting.points < self._limits.baseline_points and surprise**2 <= FIT_ERRORS**2 * total:
            setting.offset += surprise * setting.variance / total
            setting.variance *= noise / total
        setting.points += 1
