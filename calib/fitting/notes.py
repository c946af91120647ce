"""The flaws that a fit found and allowed for, as a result's fields and in words."""

import math
from collections.abc import Iterator
from statistics import median
from typing import Any

from pmtbench.calib.fitting.flawed import absent_flaws
from pmtbench.calib.fitting.problem import FitPoint
from pmtbench.calib.fitting.run import PEDESTAL, light_at
from pmtbench.calib.flaws import GAUSSIAN, Flashes, Flaws, PedestalShape
from pmtbench.calib.reasons import SIGMAS

_SMALLEST_SHIFT = 0.003  # of the gain: a smaller one moves no estimator by a percent


def describe_flaws(point: FitPoint) -> dict[str, Any]:
    """Keyword arguments for a FitResult."""
    unit, gain = point.problem.runs[0].unit, point.response.gain
    (flashes, pedestal), shift = _shown(point), _pedestal_shift(point)
    levels = [run.clip_level for run in point.problem.runs if run.clip_level]
    notes = [*_about_the_light(flashes), *_about_the_pedestal(pedestal)]
    if shift:
        notes.append(
            f"lit pedestals lie {100 * abs(shift) / gain:.1f} % of the gain "
            f"{'above' if shift > 0 else 'below'} the blanks', as with pickup from the LED's pulse"
        )
    if levels:
        notes.append(
            f"pulses are clipped from about {median(levels) / gain:.1f} photoelectrons, "
            "so the fit stays below that"
        )
    if point.problem.corrected and not point.problem.locked:
        notes.append(
            f"the response is not quite a {point.response.name} one, so a smooth correction was "
            "fitted with it; the parameters are those before the correction"
        )
    unsteady = flashes.light_variance > 0
    return {
        "notes": tuple(notes),
        "light_spread": math.sqrt(flashes.light_variance) if unsteady else None,
        "light_skew": flashes.light_skew if unsteady else None,
        "missed_share": flashes.missed_share if flashes.missed_share > 0 else None,
        "pedestal_shape": {} if pedestal == GAUSSIAN else pedestal._asdict(),
        "pedestal_shift": shift and shift * unit,
        "clip_level": median(levels) * unit if levels else None,
    }


def _shown(point: FitPoint) -> Flaws:
    """The fitted flaws, less those that chance explains."""
    absent = absent_flaws(point)
    flashes, pedestal = (
        part._asdict() | {name: absent[name] for name in part._fields if name in absent}
        for part in point.flaws
    )
    return Flaws(Flashes(**flashes), PedestalShape(**pedestal))


def _pedestal_shift(point: FitPoint) -> float | None:
    """How far lit pedestals lie above their blanks on average, unless chance explains it."""
    runs = [(i, run) for i, run in enumerate(point.problem.runs) if run.survey.blank]
    if len(runs) < 2:
        return None
    # A blank's mean includes a one-sided tail, and the fitted pedestal does not.
    shape = point.flaws.pedestal
    lights = [light_at(point.own(index)) for index, _ in runs]
    shifts = [
        light.pedestal + shape.tail_share * shape.tail_offset * light.pedestal_width
        - float(run.prior[PEDESTAL])
        for light, (_, run) in zip(lights, runs, strict=True)
    ]  # fmt: skip
    places = [point.problem.own(index).start + PEDESTAL for index, _ in runs]
    mean = sum(shifts) / len(shifts)
    variance = sum((each - mean) ** 2 for each in shifts) / (len(shifts) - 1) / len(shifts)
    error = math.sqrt(variance + abs(point.covariance[places][:, places].mean()))
    return mean if abs(mean) > max(SIGMAS * error, _SMALLEST_SHIFT * point.response.gain) else None


def _about_the_light(flashes: Flashes) -> Iterator[str]:
    if flashes.light_variance > 0:
        yield f"the LED varies by {100 * flashes.light_variance**0.5:.0f} % from flash to flash"
    if flashes.light_variance < 0:
        yield "large charges spread a little less than light allows, as if they were compressed"
    if flashes.missed_share > 0:
        yield f"the LED misses {100 * flashes.missed_share:.2g} % of its flashes"


def _about_the_pedestal(shape: PedestalShape) -> Iterator[str]:
    if shape.tail_share:
        yield (
            f"the pedestal has tails: {100 * shape.tail_share:.2g} % of the triggers are "
            f"{math.hypot(1, shape.tail_excess):.1f} times as noisy"
        )
    if shape.flatness:
        yield (
            "the pedestal has a flat top, as from interference or a wandering baseline "
            f"{shape.sine_amplitude / shape.gaussian_part:.1f} times the noise in amplitude"
        )
