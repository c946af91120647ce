"""Compares the LED's light between scans that need not have used the same LED voltages."""

import math
from collections.abc import Sequence
from statistics import median
from typing import NamedTuple

from pmtbench.service.store.histories import RunFit

_SAME_LED_VOLTS = 0.002  # Read-backs this close are one setting, whose light compares as it is.
# In ln mu: how far apart two levels must be to give a slope, and how far that slope is trusted.
_SLOPE_BASE, _SLOPE_REACH = 0.15, 0.35
_LIKE_MU = 0.15  # In ln mu: levels this close give the same light, so their voltages are compared.
# Percents of light for each percent of voltage, assumed where only voltages can be compared.
_LIGHT_PER_VOLTAGE = 3.0
_MAX_REFERENCES = 20  # Bounds the work for a history whose scans all use other levels.


class LightChange(NamedTuple):
    load: float  # Its size over its limit.
    words: str


class _Level(NamedTuple):
    volts: float
    ln_mu: float


def compare_light(
    scans: Sequence[Sequence[RunFit]], limit_percent: float
) -> list[LightChange | None]:
    """Each scan against the first one that it can be compared with, if there is one."""
    references: list[_Curve] = []
    changes = []
    for runs in scans:
        levels = sorted(
            _Level(run.led_voltage, math.log(run.mu))
            for run in runs
            if run.led_voltage and run.mu and run.mu > 0
        )
        comparisons = (reference.compare(levels, limit_percent) for reference in references)
        changes.append(next(filter(None, comparisons), None))
        if levels and changes[-1] is None and len(references) < _MAX_REFERENCES:
            references.append(_Curve(levels))
    return changes


class _Curve:
    """Light against LED voltage, as one scan found it."""

    def __init__(self, levels: Sequence[_Level]) -> None:
        self._levels = levels
        self._slopes = {level: self._slope_at(level) for level in levels}

    def compare(self, levels: Sequence[_Level], limit_percent: float) -> LightChange | None:
        if ratios := [ratio for ratio in map(self._ln_ratio, levels) if ratio is not None]:
            percent = 100 * math.expm1(median(ratios))
            words = f"gives {percent:+.0f} % light at like voltage"
            return LightChange(abs(percent) / limit_percent, words)
        if ratios := [ratio for ratio in map(self._voltage_ratio, levels) if ratio is not None]:
            percent = 100 * (median(ratios) - 1)
            words = f"needs {percent:+.1f} % voltage for like light"
            return LightChange(_LIGHT_PER_VOLTAGE * abs(percent) / limit_percent, words)
        return None

    def _ln_ratio(self, level: _Level) -> float | None:
        near = min(self._levels, key=lambda known: abs(known.volts - level.volts))
        if abs(level.volts - near.volts) <= _SAME_LED_VOLTS:
            return level.ln_mu - near.ln_mu
        if (slope := self._slopes[near]) is None:
            return None
        expected = slope * (level.volts - near.volts)
        return level.ln_mu - near.ln_mu - expected if abs(expected) < _SLOPE_REACH else None

    def _voltage_ratio(self, level: _Level) -> float | None:
        near = min(self._levels, key=lambda known: abs(known.ln_mu - level.ln_mu))
        return level.volts / near.volts if abs(level.ln_mu - near.ln_mu) < _LIKE_MU else None

    def _slope_at(self, level: _Level) -> float | None:
        apart = [
            other
            for other in self._levels
            if abs(other.ln_mu - level.ln_mu) > _SLOPE_BASE
            and abs(other.volts - level.volts) > _SAME_LED_VOLTS
        ]
        other = min(apart, key=lambda each: abs(each.volts - level.volts), default=None)
        return (other.ln_mu - level.ln_mu) / (other.volts - level.volts) if other else None
