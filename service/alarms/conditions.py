"""What can go wrong beside the gain: the pedestal, the LED's light and the fits."""

import math
from collections.abc import Iterator, Mapping, Sequence
from statistics import median

from pmtbench.calib.reasons import name_of
from pmtbench.service.alarms.extents import extent, merged
from pmtbench.service.alarms.light import compare_light
from pmtbench.service.alarms.series import Series, good_series, stretches
from pmtbench.service.config.monitoring import AlarmsConfig
from pmtbench.service.store.alarm_tables import AlarmKind, Excursion, Severity
from pmtbench.service.store.histories import RunFit, ScanResult, TubeHistory

_FAILURES_FOR_CRITICAL = 3  # Scans in a row. One or two may be a passing disturbance.

_RunsByScan = Mapping[int, Sequence[RunFit]]


def condition_excursions(
    history: TubeHistory, runs: _RunsByScan, config: AlarmsConfig
) -> Iterator[Excursion]:
    if len(history.points) > 1:  # Pedestal and light are compared with those of an earlier scan.
        for series in good_series(history, lambda point: (point.unit, point.amplification)):
            yield from _pedestal(series, runs, config)
        for series in good_series(history, lambda point: point.bench):
            yield from _light(series, runs, config)
    yield from _failing_fits(history)


def _pedestal(
    series: Series[ScanResult], runs: _RunsByScan, config: AlarmsConfig
) -> Iterator[Excursion]:
    """The usual pedestal is the median of the first that agree. Shifts and growths are loads."""
    shifts: list[float | None] = []
    growths: list[float | None] = []
    usual: list[tuple[float, float]] = []
    usual_position = usual_width = 0.0
    for pedestal in (_pedestal_of(runs.get(point.scan_id, ())) for point in series.points):
        shift = growth = None
        if pedestal and usual:
            shift = abs(pedestal[0] - usual_position) / usual_width / config.pedestal_shift_widths
            growth = 100 * (pedestal[1] / usual_width - 1) / config.pedestal_noise_percent
        if pedestal and len(usual) < config.baseline_scans and max(shift or 0, growth or 0) <= 1:
            usual.append(pedestal)
            usual_position, usual_width = (median(values) for values in zip(*usual, strict=True))
        shifts.append(shift)
        growths.append(growth)
    for stretch in stretches(shifts):
        widths = (shifts[stretch.last] or 0) * config.pedestal_shift_widths
        message = (
            f"The pedestal has moved by {widths:.1f} times its width. "
            "Check the scope's offset and the gate, the amplifier and the grounding."
        )
        yield series.excursion(AlarmKind.PEDESTAL_SHIFT, message, stretch, shifts)
    for stretch in stretches(growths):
        percent = (growths[stretch.last] or 0) * config.pedestal_noise_percent
        message = (
            f"The pedestal is {percent:.0f} % wider than usual. Check cables, shielding and "
            "grounding, the scope's range, and what else was switched on nearby."
        )
        yield series.excursion(AlarmKind.PEDESTAL_NOISE, message, stretch, growths)


def _pedestal_of(runs: Sequence[RunFit]) -> tuple[float, float] | None:
    """A scan's pedestal, as its position and width."""
    known = [
        (run.pedestal, run.pedestal_width)
        for run in runs
        if run.pedestal is not None and run.pedestal_width
    ]
    if not known:
        return None
    positions, widths = zip(*known, strict=True)
    return median(positions), median(widths)


def _light(
    series: Series[ScanResult], runs: _RunsByScan, config: AlarmsConfig
) -> Iterator[Excursion]:
    scans = [runs.get(point.scan_id, ()) for point in series.points]
    changes = compare_light(scans, config.light_percent)
    loads = [change.load if change else None for change in changes]
    for stretch in stretches(loads):
        point, change = series.points[stretch.last], changes[stretch.last]
        message = (
            f"The LED {change and change.words}, as {series.tube.serial} sees it. The gain does "
            "not depend on this. Check the LED, its fibre and the tube's place in the box."
        )
        excursion = series.excursion(AlarmKind.LIGHT_YIELD, message, stretch, loads)
        if point.bench:  # One LED, one alarm, however many tubes see it.
            series.pass_to_bench(excursion, point.bench)
        yield excursion


def _failing_fits(history: TubeHistory) -> Iterator[Excursion]:
    """Imported scans are left out, since an import itself lists the files that it could not fit."""
    series = Series(history.tube, [each for each in history.points if not each.is_imported])
    for stretch in stretches([0 if point.is_good else math.inf for point in series.points]):
        count, point = stretch.last - stretch.raised + 1, series.points[stretch.last]
        scans = f"{count} scans in a row, the last" if count > 1 else "The scan"
        message = (
            f"{scans} of {point.taken_at:%Y-%m-%d} gave no good gain "
            f"({'; '.join([point.status, *(point.reasons or ())])}). Look at its spectra, "
            "and check the high voltage, the signal cable, the gate and the light level."
        )
        excursion = series.excursion(AlarmKind.FITS_FAILING, message, stretch)
        # Each reason is a part of its own: an acknowledged misfit must not hide a dead tube.
        excursion.extents = merged(
            extent(name_of(reason), 1, [(each.taken_at, 0)])
            for each in series.points[stretch.raised : stretch.last + 1]
            for reason in (each.reasons or ())[:1]
        )
        if count >= _FAILURES_FOR_CRITICAL:
            excursion.severity = Severity.CRITICAL
        yield excursion
