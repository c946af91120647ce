"""What can go wrong beside the gain: the pedestal, the LED's light and the fits."""

from collections.abc import Iterator, Sequence
from statistics import median
from typing import NamedTuple

from pmtbench.service.alarms.histories import History, ScanPoint, Series
from pmtbench.service.alarms.light import compare_light
from pmtbench.service.config.monitoring import AlarmsConfig
from pmtbench.service.store.alarm_tables import AlarmKind, Excursion, Severity

# Of its limit. Without the gap, a value that sits on the limit would alarm every other night.
_RECOVERED_BELOW = 0.7
_FAILURES_FOR_CRITICAL = 3


class _Stretch(NamedTuple):
    raised: int
    last: int
    recovered: int | None


def condition_excursions(history: History, config: AlarmsConfig) -> Iterator[Excursion]:
    for series in history.series(lambda point: point.unit):
        yield from _pedestal(series, config)
    for series in history.series(lambda point: point.bench):
        yield from _light(series, config)
    yield from _failing_fits(history)


def _stretches(loads: Sequence[float | None]) -> Iterator[_Stretch]:
    """A load is a deviation over its limit, or None where the point cannot tell."""
    raised, last = None, 0
    for index, load in enumerate(loads):
        if load is None:
            continue
        if raised is None and load > 1:
            raised = index
        elif raised is not None and load < _RECOVERED_BELOW:
            yield _Stretch(raised, last, index)
            raised = None
        last = index
    if raised is not None:
        yield _Stretch(raised, last, None)


def _pedestal(series: Series, config: AlarmsConfig) -> Iterator[Excursion]:
    shifts: list[float | None] = []
    growths: list[float | None] = []
    usual: list[tuple[float, float]] = []
    usual_position = usual_width = 0.0
    for pedestal in map(_pedestal_of, series.points):
        shift = growth = None
        if pedestal and usual:
            shift = abs(pedestal[0] - usual_position) / usual_width / config.pedestal_shift_widths
            growth = 100 * (pedestal[1] / usual_width - 1) / config.pedestal_noise_percent
        if pedestal and len(usual) < config.baseline_scans and max(shift or 0, growth or 0) <= 1:
            usual.append(pedestal)
            usual_position, usual_width = (median(values) for values in zip(*usual, strict=True))
        shifts.append(shift)
        growths.append(growth)
    for stretch in _stretches(shifts):
        widths = (shifts[stretch.last] or 0) * config.pedestal_shift_widths
        message = (
            f"The pedestal has moved by {widths:.1f} times its width. "
            "Check the scope's offset and the gate, the amplifier and the grounding."
        )
        yield series.excursion(AlarmKind.PEDESTAL_SHIFT, message, *stretch)
    for stretch in _stretches(growths):
        percent = (growths[stretch.last] or 0) * config.pedestal_noise_percent
        message = (
            f"The pedestal is {percent:.0f} % wider than usual. Check cables, shielding and "
            "grounding, the scope's range, and what else was switched on nearby."
        )
        yield series.excursion(AlarmKind.PEDESTAL_NOISE, message, *stretch)


def _pedestal_of(point: ScanPoint) -> tuple[float, float] | None:
    known = [
        (run.pedestal, run.pedestal_width)
        for run in point.runs
        if run.pedestal is not None and run.pedestal_width
    ]
    if not known:
        return None
    positions, widths = zip(*known, strict=True)
    return median(positions), median(widths)


def _light(series: Series, config: AlarmsConfig) -> Iterator[Excursion]:
    changes = compare_light([point.runs for point in series.points], config.light_percent)
    for stretch in _stretches([change.load if change else None for change in changes]):
        point, change = series.points[stretch.last], changes[stretch.last]
        message = (
            f"The LED {change and change.words}, as {series.tube.serial} sees it. The gain does "
            "not depend on this. Check the LED, its fibre and the tube's place in the box."
        )
        excursion = series.excursion(AlarmKind.LIGHT_YIELD, message, *stretch)
        if point.bench:  # One LED, one alarm, however many tubes see it.
            series.pass_to_bench(excursion, point.bench)
        yield excursion


def _failing_fits(history: History) -> Iterator[Excursion]:
    """An import has its own list of the files it could not fit."""
    series = Series(history.tube, [each for each in history.points if not each.is_imported], None)
    for stretch in _stretches([0 if point.is_good else 2 for point in series.points]):
        count, point = stretch.last - stretch.raised + 1, series.points[stretch.last]
        scans = f"{count} scans in a row, the last" if count > 1 else "The scan"
        message = (
            f"{scans} of {point.taken_at:%Y-%m-%d} gave no good gain "
            f"({'; '.join([point.status, *(point.reasons or ())])}). Look at its spectra, "
            "and check the high voltage, the signal cable, the gate and the light level."
        )
        excursion = series.excursion(AlarmKind.FITS_FAILING, message, *stretch)
        if count >= _FAILURES_FOR_CRITICAL:
            excursion.severity = Severity.CRITICAL
        yield excursion
