"""The excursions of a tube's gain: steps, drifts and changes of shape, alone or with its bench."""

import math
from collections.abc import Iterator, Mapping, Sequence
from statistics import fmean

from pmtbench.calib.drift.changes import Change
from pmtbench.service.alarms.extents import gain_extent, gain_part
from pmtbench.service.alarms.judged import JudgedSeries, JudgedTube
from pmtbench.service.alarms.series import Stretch, stretches
from pmtbench.service.alarms.standing import baseline_gain, incomparable_predecessor, measure_of
from pmtbench.service.store.alarm_tables import AlarmKind, Excursion, Severity

# A change is the bench's if the other tubes of the scan, its witnesses, moved alike.
# A move is measured from the mean of so many points: more know it better, but reach further back.
_POINTS_BEFORE = 10
# Moves are alike within this factor, since tubes differ in how they follow voltage or temperature.
_LIKE_SIZE = 2.5
_LEAST_ERRORS = 2  # Of a witness's move. It only has to bear out what another tube has shown.

_CHECK_STEP = "Check the high voltage, the cable and amplifier, and whether the tube was moved."
_CHECK_DRIFT = "Check the temperature and the stability of the high voltage; it may be ageing."
_CHECK_BENCH = "Check what they share: the supply, the scope, the trigger and the temperature."
_IF_LASTING = "If the change is there to stay, start a new baseline."


def gain_excursions(
    tube: JudgedTube, tubes_in_scan: Mapping[int, Sequence[JudgedTube]]
) -> Iterator[Excursion]:
    for judged in tube.all_series:
        for change in judged.judgement.changes:
            together = tubes_in_scan.get(judged.series.points[change.raised].scan_id, ())
            yield _of_change(tube, judged, change, [x for x in together if x is not tube])
        yield from _of_shape(judged)
        if earlier := incomparable_predecessor(tube, judged):
            message = (
                f"The scan of {judged.series.points[0].taken_at:%Y-%m-%d} gives "
                f"{measure_of(judged)}, which cannot be compared with {measure_of(earlier)}. "
                "It starts a new baseline, so a change of gain at that moment would not show."
            )
            yield judged.series.excursion(AlarmKind.GAIN_NOT_COMPARABLE, message, Stretch(0, 0, 0))


def _of_change(
    tube: JudgedTube, judged: JudgedSeries, change: Change, others: Sequence[JudgedTube]
) -> Excursion:
    series, during = judged.series, range(change.raised, change.last + 1)
    worst = max(during, key=lambda index: change.side * judged.percent(index))
    is_over = change.recovered is not None or series.ended_by is not None
    quoted = worst if is_over else change.last
    if witnesses := _moved_alike(judged, change, worst, others):
        kind, message = AlarmKind.BENCH_CHANGE, _bench_message(judged, change, quoted, witnesses)
    else:
        kind = AlarmKind.GAIN_DRIFT if change.is_drift else AlarmKind.GAIN_STEP
        message = _message(tube, judged, change, quoted, is_over=is_over)
    stretch = Stretch(change.raised, change.last, change.recovered)
    excursion = series.excursion(kind, message, stretch)
    excursion.severity = Severity.CRITICAL if change.is_critical else Severity.WARNING
    excursion.began_at = series.points[change.began].taken_at
    excursion.shift_percent = judged.percent(quoted)
    excursion.extents = gain_extent(
        series.part(gain_part(series.tube.id, change.side)),
        change.side,
        judged.tolerance_percent(change.last),
        [(series.points[index].taken_at, judged.percent(index)) for index in during],
    )
    if witnesses:
        series.pass_to_bench(excursion, series.points[change.raised].bench)
    return excursion


def _message(
    tube: JudgedTube, judged: JudgedSeries, change: Change, quoted: int, *, is_over: bool
) -> str:
    point, setting = judged.series.points[quoted], judged.levelled.settings[quoted]
    day = f"{judged.series.points[change.began].taken_at:%Y-%m-%d}"
    voltage = f" at {setting.hv:g} V" if setting.hv else ""
    sentences = [
        f"The {point.quantity.replace('_', ' ')} {'went as far as' if is_over else 'is'} "
        f"{judged.percent(quoted):+.1f} % from its baseline of "
        f"{baseline_gain(tube, judged, setting):.4g} {point.unit}{voltage} "
        f"(scan of {point.taken_at:%Y-%m-%d})."
    ]
    before, after = (100 * math.expm1(each) for each in change.step)
    if change.is_drift:
        sentences.append(f"It began to drift about {day}.")
    elif abs(after - before - judged.percent(quoted)) < 2 * judged.percent_error(quoted):
        sentences.append(f"It stepped there on {day}.")
    else:
        sentences.append(f"It stepped on {day}, from {before:+.1f} % to {after:+.1f} %.")
    if later := [at for at in judged.judgement.steps if change.raised < at <= quoted]:
        at = max(later, key=lambda at: abs(judged.percent(at) - judged.percent(at - 1)))
        sentences.append(
            f"On {judged.series.points[at].taken_at:%Y-%m-%d} it went from "
            f"{judged.percent(at - 1):+.1f} % to {judged.percent(at):+.1f} %."
        )
    if setting.hv and not point.hv:
        sentences.append("That scan gives no voltage, so the last one known was assumed.")
    elif setting.came_from and setting.hv != setting.came_from.hv:
        sentences.append(f"The baseline was carried over from {setting.came_from.hv:g} V.")
    sentences.append(_CHECK_DRIFT if change.is_drift else _CHECK_STEP)
    return " ".join(sentences if is_over else [*sentences, _IF_LASTING])


def _of_shape(judged: JudgedSeries) -> Iterator[Excursion]:
    loads = [point.shape_load for point in judged.series.points]
    for stretch in stretches(loads):
        message = (
            f"From {judged.series.points[stretch.raised].taken_at:%Y-%m-%d} the single-"
            "photoelectron response no longer has its baseline's shape, so the change of gain is "
            "only approximate. Check the base, magnetic fields, the gate and where the light "
            f"falls, and that it is the right tube. {_IF_LASTING}"
        )
        yield judged.series.excursion(AlarmKind.SHAPE_CHANGE, message, stretch, loads)


def _moved_alike(
    judged: JudgedSeries, change: Change, worst: int, others: Sequence[JudgedTube]
) -> list[JudgedSeries]:
    """The other tubes of the scan, if all moved alike. They need not have reached an alarm."""
    points = judged.series.points
    onset = [point.scan_id for point in points[change.began : change.raised + 1]]
    witnesses = [series for other in others if (series := other.series_with(onset[-1]))]
    occasions = [onset]
    # If this tube has since gone further by a tolerance, the others must have done that too.
    further = abs(judged.percent(worst) - judged.percent(change.raised))
    if further > judged.tolerance_percent(worst):
        occasions.append([points[worst].scan_id])
    for scan_ids in occasions:
        own, _ = _movement(judged, onset, scan_ids)
        for witness in witnesses:
            if scan_ids[-1] not in witness.places:
                return []
            shift, error = _movement(witness, onset, scan_ids)
            is_alike = own**2 / _LIKE_SIZE < shift * own < own**2 * _LIKE_SIZE
            if not is_alike or abs(shift) < _LEAST_ERRORS * error:
                return []
    return witnesses


def _movement(
    judged: JudgedSeries, onset: Sequence[int], scan_ids: Sequence[int]
) -> tuple[float, float]:
    """The change of ln G from just before the `onset`'s scans to the others, with its error."""
    # Index 0 is passed over, like a missing scan: the first point has nothing before it.
    start = next(index for scan_id in onset if (index := judged.places.get(scan_id)))
    during = [judged.places[scan_id] for scan_id in scan_ids if scan_id in judged.places]
    older_changes = [each.raised for each in judged.judgement.changes if each.raised < start]
    before = slice(max(0, start - _POINTS_BEFORE, *older_changes), start)
    shifts, sigmas = judged.judgement.shifts, judged.judgement.sigmas
    shift = fmean(shifts[during]) - fmean(shifts[before])
    return shift, fmean(sigmas[during]) / math.sqrt(len(during))


def _bench_message(
    judged: JudgedSeries, change: Change, quoted: int, witnesses: Sequence[JudgedSeries]
) -> str:
    point = judged.series.points[quoted]
    listed = sorted(
        f"{each.series.tube.serial} {each.percent(each.places[point.scan_id]):+.1f} %"
        for each in (judged, *witnesses)
        if point.scan_id in each.places
    )
    return (
        "The gains of all tubes moved together from "
        f"{judged.series.points[change.began].taken_at:%Y-%m-%d}. Against their baselines on "
        f"{point.taken_at:%Y-%m-%d}: {', '.join(listed)}. {_CHECK_BENCH} "
        "If the change is there to stay, start new baselines."
    )
