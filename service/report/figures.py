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
from pmtbench.service.report.certificate import TubePart, TubeRecord
from pmtbench.service.schemas.gains import GainCurve

_HALF_PAGE, _WHOLE_PAGE = (4.8, 3.6), (9.6, 3.4)  # In inches.
_BLUE, _ORANGE, _RED, _GREY = "#1f5fa8", "#c2570c", "#b3261e", "#66717e"
_MARGIN = timedelta(hours=12)  # Gives the lines of a baseline with one point some length.


class Plot(NamedTuple):
    figure: Figure
    caption: str


class _Mark(NamedTuple):
    x: float
    y: float
    error: float
    status: str = OK


def tube_plots(part: TubePart) -> Iterator[Plot]:
    for run, spectrum, result in part.examples:
        title = f"Run {run.id}" + (f", {run.hv:g} V" if run.hv else "")
        figure = fit_figure([Panel(title, spectrum, result)])
        figure.set_size_inches(5.6, 4.2)
        yield Plot(figure, f"The spectrum of run {run.id}, analysed on its own.")
    if len(part.gains) == 1 and (plot := _gain_against_mu(part)):
        yield plot


def history_plot(record: TubeRecord) -> Plot | None:
    points = [
        _Mark(_day(gain.taken_at), gain.change_percent, gain.change_error_percent or 0)
        for gain in record.gains
        if gain.change_percent is not None
    ]
    if len(points) < 2:
        return None
    figure, axes = _empty_figure(_WHOLE_PAGE, "Date (UTC)", "From baseline (%)")
    _draw_points(axes, points)
    for baseline in record.baselines:
        end = baseline.ends_at or record.gains[-1].taken_at
        span = _day(baseline.starts_at - _MARGIN), _day(end + _MARGIN)
        limit = baseline.tolerance_percent or baseline.warning_percent
        axes.hlines(0, *span, _GREY, linewidth=1, label="Baseline")
        axes.hlines([-limit, limit], *span, _ORANGE, "dashed", linewidth=1, label="Warning limits")
    for event in record.events:
        axes.axvline(_day(event.at), color=_GREY, linestyle=":", label="Event")
    axes.xaxis_date()
    dates = ConciseDateFormatter(axes.xaxis.get_major_locator())  # type: ignore[no-untyped-call]
    axes.xaxis.set_major_formatter(dates)
    _legend(axes)
    return Plot(figure, "Each good scan, with changes of voltage and amplifier taken out.")


def curve_plot(curve: GainCurve) -> Plot:
    figure, axes = _empty_figure(_HALF_PAGE, "High voltage (V)", f"Gain ({curve.unit})")

    def draw_law(start: float, stop: float, style: str, label: str) -> None:
        volts = np.linspace(start, stop)
        axes.plot(volts, curve.amplitude * volts**curve.exponent, style, color=_GREY, label=label)

    low, high = curve.points[0].hv, curve.points[-1].hv
    draw_law(low, high, "-", "Fit")
    _draw_points(axes, [_Mark(x.hv, x.gain, x.gain_error) for x in curve.points])
    if curve.voltage and curve.target_gain:
        if curve.extrapolated:
            draw_law(low if curve.voltage < low else high, curve.voltage, ":", "Extrapolated")
        axes.plot(curve.voltage, curve.target_gain, "s", color=_ORANGE, label="Target")
    axes.set_yscale("log")
    axes.yaxis.set_minor_formatter(LogFormatterSciNotation(minor_thresholds=(2, 0.5)))
    _legend(axes)
    return Plot(figure, "Gain against high voltage, with the fitted power law.")


def _gain_against_mu(part: TubePart) -> Plot | None:
    fits = [run.calibration for run in part.runs if run.calibration]
    points = [_Mark(x.mu, x.gain, x.gain_error or 0, x.status) for x in fits if x.gain and x.mu]
    if len(points) < 2:
        return None
    joint = part.gains[0].calibration
    figure, axes = _empty_figure(
        _HALF_PAGE, "μ, photoelectrons per trigger", f"Gain ({joint.unit})"
    )
    _draw_points(axes, points)
    if joint.gain:
        error = joint.gain_error or 0
        axes.axhspan(joint.gain - error, joint.gain + error, color="0.9", linewidth=0)
        axes.axhline(joint.gain, color=_GREY, linewidth=1, label="Whole scan")
    _legend(axes)
    return Plot(figure, "The gain of each run. It should not depend on the light.")


def _day(moment: datetime) -> float:
    return float(date2num(moment))  # type: ignore[no-untyped-call]


def _empty_figure(inches: tuple[float, float], x_label: str, y_label: str) -> tuple[Figure, Axes]:
    figure = Figure(figsize=inches, layout="constrained")
    axes = figure.add_subplot(xlabel=x_label, ylabel=y_label)
    axes.tick_params(which="both", direction="in", top=True, right=True)
    axes.ticklabel_format(useOffset=False)
    return figure, axes


def _draw_points(axes: Axes, points: Sequence[_Mark]) -> None:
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
