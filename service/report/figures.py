"""A certificate's plots. Nothing in them is told by colour alone, so they print in grey."""

from collections.abc import Iterator, Sequence
from datetime import datetime, timedelta
from typing import Any, NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.dates import ConciseDateFormatter, date2num
from matplotlib.figure import Figure
from matplotlib.ticker import LogFormatterSciNotation

from pmtbench.calib.plots import Panel, fit_figure
from pmtbench.calib.result import OK, SUSPECT
from pmtbench.service.queries.gains import is_comparable
from pmtbench.service.report.certificate import Measurement, TubeRecord
from pmtbench.service.schemas.gains import GainCurve

_HALF_PAGE, _WHOLE_PAGE = (4.8, 3.6), (9.6, 3.4)
_BLUE, _ORANGE, _RED, _GREY = "#1f5fa8", "#c2570c", "#b3261e", "#66717e"
_MARGIN = timedelta(hours=12)


class Plot(NamedTuple):
    figure: Figure
    caption: str


class _Point(NamedTuple):
    x: float
    y: float
    error: float
    status: str = OK


def measurement_plots(measurement: Measurement) -> Iterator[Plot]:
    for run, spectrum, result in measurement.examples:
        title = f"Run {run.id}" + (f", {run.hv:g} V" if run.hv else "")
        figure = fit_figure([Panel(title, spectrum, result)])
        figure.set_size_inches(5.6, 4.2)
        yield Plot(figure, f"The spectrum of run {run.id}, analysed on its own.")
    if len(measurement.gains) == 1 and (plot := _gain_against_mu(measurement)):
        yield plot


def history_plot(record: TubeRecord) -> Plot | None:
    """At the voltage of the latest gain: others cannot be compared with it."""
    known = [gain for gain in record.gains if gain.gain]
    if len(known) < 2:
        return None
    latest = record.tube.latest_gain or known[-1]
    gains = [gain for gain in known if is_comparable(latest, gain.hv, gain.unit)]
    figure, axes = _blank(_WHOLE_PAGE, "Date (UTC)", f"Gain ({latest.unit})")
    _draw_points(
        axes, [_Point(_day(x.taken_at), x.gain or 0, x.gain_error or 0, x.status) for x in gains]
    )
    for baseline in record.baselines:
        if is_comparable(latest, baseline.hv, baseline.unit):
            end = baseline.ends_at or gains[-1].taken_at
            span = _day(baseline.starts_at - _MARGIN), _day(end + _MARGIN)
            limits = baseline.gain * (1 + np.array([-1, 1]) * baseline.warning_percent / 100)
            axes.hlines(baseline.gain, *span, _GREY, linewidth=1, label="Baseline")
            axes.hlines(limits, *span, _ORANGE, "dashed", linewidth=1, label="Warning limits")
    for event in record.events:
        axes.axvline(_day(event.at), color=_GREY, linestyle=":", label="Event")
    axes.xaxis_date()
    dates = ConciseDateFormatter(axes.xaxis.get_major_locator())  # type: ignore[no-untyped-call]
    axes.xaxis.set_major_formatter(dates)
    _legend(axes)
    voltage = f" at {latest.hv:g} V" if latest.hv else ""
    return Plot(figure, f"The gain of each scan{voltage}. Voltage scans are left out.")


def curve_plot(curve: GainCurve) -> Plot:
    figure, axes = _blank(_HALF_PAGE, "High voltage (V)", f"Gain ({curve.unit})")

    def draw_law(start: float, stop: float, style: str, label: str) -> None:
        volts = np.linspace(start, stop)
        axes.plot(volts, curve.amplitude * volts**curve.exponent, style, color=_GREY, label=label)

    low, high = curve.points[0].hv, curve.points[-1].hv
    draw_law(low, high, "-", "Fit")
    _draw_points(axes, [_Point(x.hv, x.gain, x.gain_error) for x in curve.points])
    if curve.voltage and curve.target_gain:
        if curve.extrapolated:
            draw_law(low if curve.voltage < low else high, curve.voltage, ":", "Extrapolated")
        axes.plot(curve.voltage, curve.target_gain, "s", color=_ORANGE, label="Target")
    axes.set_yscale("log")
    axes.yaxis.set_minor_formatter(LogFormatterSciNotation(minor_thresholds=(2, 0.5)))
    _legend(axes)
    return Plot(figure, "Gain against high voltage, with the fitted power law.")


def _gain_against_mu(measurement: Measurement) -> Plot | None:
    fits = [run.calibration for run in measurement.runs if run.calibration]
    points = [_Point(x.mu, x.gain, x.gain_error or 0, x.status) for x in fits if x.gain and x.mu]
    if len(points) < 2:
        return None
    joint = measurement.gains[0].calibration
    figure, axes = _blank(_HALF_PAGE, "μ, photoelectrons per trigger", f"Gain ({joint.unit})")
    _draw_points(axes, points)
    if joint.gain:
        error = joint.gain_error or 0
        axes.axhspan(joint.gain - error, joint.gain + error, color="0.9", linewidth=0)
        axes.axhline(joint.gain, color=_GREY, linewidth=1, label="Whole scan")
    _legend(axes)
    return Plot(figure, "The gain of each run. It should not depend on the light.")


def _day(moment: datetime) -> float:
    return float(date2num(moment))  # type: ignore[no-untyped-call]


def _blank(inches: tuple[float, float], x_label: str, y_label: str) -> tuple[Figure, Axes]:
    figure = Figure(figsize=inches, layout="constrained")
    axes = figure.add_subplot(xlabel=x_label, ylabel=y_label)
    axes.tick_params(which="both", direction="in", top=True, right=True)
    axes.ticklabel_format(useOffset=False)
    return figure, axes


def _draw_points(axes: Axes, points: Sequence[_Point]) -> None:
    for status, label, marker, colour in (
        (OK, "Measured", "o", _BLUE),
        (SUSPECT, "Suspect", "x", _RED),
    ):
        if chosen := [point[:3] for point in points if point.status == status]:
            x, y, errors = zip(*chosen, strict=True)
            axes.errorbar(
                x, y, errors, fmt=marker, color=colour, markersize=4, elinewidth=0.8, label=label
            )


def _legend(axes: Axes) -> None:
    handles, labels = axes.get_legend_handles_labels()
    once = dict(zip(labels, handles, strict=True))
    above: dict[str, Any] = {"loc": "lower left", "bbox_to_anchor": (0, 1), "borderaxespad": 0}
    axes.legend(once.values(), once, ncols=5, frameon=False, fontsize=9, columnspacing=1, **above)
