"""Judges the history of any measured quantity, such as a dark rate, against its first values."""

import math
from collections.abc import Iterator, Sequence
from itertools import pairwise
from statistics import median

from pmtbench.calib.gaussian import MEDIAN_STEP_SIGMAS
from pmtbench.service.alarms.series import parted, stretches
from pmtbench.service.config.monitoring import AlarmsConfig
from pmtbench.service.store.alarm_tables import AlarmKind, Excursion
from pmtbench.service.store.histories import TubeHistory
from pmtbench.service.store.measurements import WatchedSeries, WatchedValue

_SIGNIFICANCE = 4  # Standard deviations, as for gains.
_FEWEST_FOR_SCATTER = 5  # With fewer readings, one stray value could set the median step.


def quantity_excursions(
    history: TubeHistory, all_watched: Sequence[WatchedSeries], config: AlarmsConfig
) -> Iterator[Excursion]:
    for watched in all_watched:
        # Values at a voltage that the tube has left cannot recover, and must not hold an alarm.
        last_of_any = max(x.readings[-1].taken_at for x in all_watched if x.name == watched.name)
        for series in parted(history, watched.readings, lambda _: None):
            loads, usual = _loads(series.points, watched, config.baseline_scans)
            for stretch in stretches(loads):
                message = _message(watched, series.points[stretch.last], usual)
                excursion = series.excursion(AlarmKind.QUANTITY_CHANGE, message, stretch, loads)
                excursion.cause = watched.name
                if watched.readings[-1].taken_at < last_of_any:
                    excursion.recovered_at = excursion.recovered_at or excursion.last_seen_at
                yield excursion


def _loads(
    readings: Sequence[WatchedValue], watched: WatchedSeries, baseline_size: int
) -> tuple[list[float], float]:
    """Each reading's load, and the usual value: the median of the first readings that agree."""
    loads, first = [0.0], [readings[0]]
    usual, spread = _usual(first)
    for reading in readings[1:]:
        change = reading.value - usual
        by_chance = _SIGNIFICANCE * math.hypot(reading.error, spread)
        limit = max(abs(usual) * watched.limit_percent / 100, by_chance)
        loads.append((change if watched.rises_only else abs(change)) / limit if limit else 0.0)
        if len(first) < baseline_size and loads[-1] <= 1:
            first.append(reading)
            usual, spread = _usual(first)
    return loads, usual


def _usual(readings: Sequence[WatchedValue]) -> tuple[float, float]:
    """Their level, and what its error and their scatter add to the error of a later reading."""
    values = [reading.value for reading in readings]
    error, scatter = median(reading.error for reading in readings), 0.0
    if len(values) >= _FEWEST_FOR_SCATTER:
        scatter = median(abs(one - other) for one, other in pairwise(values)) / MEDIAN_STEP_SIGMAS
    return median(values), math.sqrt(error**2 / len(values) + max(0.0, scatter**2 - error**2))


def _message(watched: WatchedSeries, reading: WatchedValue, usual: float) -> str:
    def amount(value: float) -> str:
        return f"{float(f'{value:.3g}'):g} {watched.unit}".rstrip()

    share = f" ({100 * (reading.value / usual - 1):+.0f} %)" if usual > 0 else ""
    return (
        f"On {reading.taken_at:%Y-%m-%d} the {watched.label} measured {amount(reading.value)}, "
        f"against a usual {amount(usual)}{share}. {watched.advice}"
    )
