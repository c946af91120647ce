"""Figures of spectra and their fits. No pyplot, so they need no display and suit any thread."""

import math
import textwrap
import warnings
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from pmtbench.calib.curves import Curves, fit_curves, has_curves, response_table
from pmtbench.calib.notation import measured
from pmtbench.calib.result import FAILED, OK, PEAK, FitResult
from pmtbench.calib.spectrum import Floats, Spectrum

_PANEL_INCHES = (6.4, 4.8)
_BINS_DRAWN = 220  # roughly: more would overlap in a panel
_FIT_COLOUR = "#d55e00"
_WARNING_COLOUR = "#a11212"
_READABLE_UNITS: dict[str | None, tuple[float, str]] = {"Vs": (1e9, "nVs"), "C": (1e12, "pC")}


class Panel(NamedTuple):
    """A spectrum and its result: for a joint fit, one of the result's `runs`."""

    title: str
    spectrum: Spectrum
    result: FitResult
    blank: Spectrum | None = None  # Drawn for the occupancy method.


def fit_figure(panels: Sequence[Panel], title: str | None = None) -> Figure:
    """Data, fit, photoelectron components and residuals. Without a fit, the data and why."""
    columns = math.ceil(math.sqrt(len(panels)))
    rows = math.ceil(len(panels) / columns)
    width, height = _PANEL_INCHES
    figure = Figure(
        figsize=(width * columns, height * rows + 0.3 * bool(title)), layout="constrained"
    )
    if title:
        figure.suptitle(title, parse_math=False, fontsize=10 + 2 * columns, wrap=True)
    grid = figure.add_gridspec(rows, columns)
    for place, panel in enumerate(panels):
        if has_curves(panel.result):
            pair = grid[place].subgridspec(2, 1, height_ratios=(4, 1), hspace=0)
            main = figure.add_subplot(pair[0])
            _draw(panel, main, figure.add_subplot(pair[1], sharex=main))
        else:
            _draw(panel, figure.add_subplot(grid[place]), None)
    return figure


def response_figure(responses: Sequence[tuple[str, FitResult]]) -> Figure:
    """The single-photoelectron response of each titled result, with its mean."""
    figure = Figure(figsize=_PANEL_INCHES, layout="constrained")
    axes = figure.add_subplot()
    reach, unit = 0.0, None
    for title, result in responses:
        factor, unit = _READABLE_UNITS.get(result.unit, (1.0, result.unit))
        charge, density, probability = response_table(result)
        (line,) = axes.plot(charge * factor, density / factor, label=_shortened(title))
        axes.axvline((result.gain or 0) * factor, color=line.get_color(), linestyle="--", lw=0.8)
        reach = max(reach, factor * charge[np.searchsorted(probability.cumsum(), 0.9995)])
    if len(responses) == 1 and (width := responses[0][1].pedestal_width):
        label = "Below the pedestal's width: known from the model alone"
        axes.axvspan(0, width * factor, color="0.9", linewidth=0, label=label)
    axes.set_title("Single-photoelectron response; dashed: its mean", loc="left", fontsize=10)
    axes.set_xlabel(f"Charge ({unit})" if unit else "Charge")
    axes.set_ylabel(f"Probability / {unit or 'unit of charge'}")
    axes.set_xlim(right=reach)
    axes.set_ylim(bottom=0)
    axes.tick_params(direction="in", top=True, right=True)
    for text in axes.legend(frameon=False, fontsize=8, loc="upper right").get_texts():
        text.set_parse_math(False)
    return figure


def save_figure(figure: Figure, path: Path) -> None:
    """In the format that the suffix names."""
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")  # A file name may be in any script.
        figure.savefig(path, dpi=min(200, 3000 / figure.get_figwidth()))


def _draw(panel: Panel, main: Axes, below: Axes | None) -> None:
    result, spectrum = panel.result, _for_display(panel.spectrum, panel.result)
    factor, unit = _READABLE_UNITS.get(spectrum.unit, (1.0, spectrum.unit))
    edges = spectrum.edges * factor * (result.polarity or 1)
    centres, counts, filled = (edges[1:] + edges[:-1]) / 2, spectrum.counts, spectrum.counts > 0
    floor = 0.5 * min(counts[filled].min(initial=1), 1)
    main.set(yscale="log", xlim=sorted(edges[[0, -1]]))
    main.set_ylim(floor, max(counts.max(), 2) * (max(counts.max(), 2) / floor) ** 0.12)
    main.errorbar(
        centres[filled],
        counts[filled],
        np.sqrt(counts[filled]),
        fmt="o",
        color="black",
        markersize=2,
        elinewidth=0.5,
        label="Data",
    )
    widths = np.abs(np.diff(edges))
    even = np.ptp(widths) < 0.01 * widths[0]
    main.set_ylabel(f"Events / {widths[0]:.3g} {unit or ''}" if even else "Events / bin")
    main.set_title(_shortened(panel.title), loc="left", fontsize=10, parse_math=False)
    if below:
        _draw_fit(main, below, centres, fit_curves(result, spectrum), result.method != PEAK)
    elif panel.blank and result.occupancy_cut is not None:
        _draw_occupancy(main, panel, factor, float(widths.mean()))
    (below or main).set_xlabel(f"Charge ({unit})" if unit else "Charge")
    _annotate(main, result)
    for axes in filter(None, (main, below)):
        axes.tick_params(which="both", direction="in", top=True, right=True)


def _for_display(spectrum: Spectrum, result: FitResult) -> Spectrum:
    """Cut to where the events are, in bins wide enough to see but not to blur the pedestal."""
    edges, counts = spectrum.edges, spectrum.counts
    below = np.cumsum(counts)
    stray = 1e-4 * below[-1]
    first, last = np.searchsorted(below, [stray, below[-1] - stray]) if stray else (0, counts.size)
    margin = (last - first) // 20 + 2
    first, last = max(first - margin, 0), min(last + 1 + margin, counts.size)
    group = max(round((last - first) / _BINS_DRAWN), 1)
    if result.pedestal_width and result.unit == spectrum.unit:
        group = min(group, max(int(result.pedestal_width / np.diff(edges).mean()), 1))
    last -= (last - first) % group
    return Spectrum(
        edges[first : last + 1 : group],
        counts[first:last].reshape(-1, group).sum(axis=1),
        unit=spectrum.unit,
        underflow=spectrum.underflow + counts[:first].sum(),
        overflow=spectrum.overflow + counts[last:].sum(),
    )


def _draw_fit(main: Axes, below: Axes, centres: Floats, curves: Curves, has_pedestal: bool) -> None:
    fitted = curves.fitted
    main.plot(centres[fitted], curves.expected[fitted], color=_FIT_COLOUR, label="Fit", zorder=3)
    pedestal, *lit = np.where(curves.components > 1e-3, curves.components, np.nan)
    if has_pedestal:
        main.plot(centres, pedestal, ":", color="dimgrey", linewidth=1, label="Pedestal")
    for n, component in enumerate(lit, 1):
        colour = colormaps["viridis"](0.15 + 0.7 * (n - 1) / len(lit))
        label = "1, 2, ... PE" if n == 1 else None
        main.plot(centres, component, "--", color=colour, linewidth=0.9, label=label)
    main.legend(loc="upper center", ncols=4, frameon=False, fontsize=8, columnspacing=1.2)
    main.tick_params(labelbottom=False)

    residuals = curves.residuals[fitted]
    reach = max(4.5, 1.15 * np.abs(residuals).max(initial=0))
    below.axhspan(-2, 2, color="0.9", linewidth=0)
    below.axhline(0, color=_FIT_COLOUR, linewidth=0.8)
    below.plot(centres[fitted], residuals, "o", color="black", markersize=1.5)
    below.set(ylim=(-reach, reach), ylabel=r"Residual ($\sigma$)")


def _draw_occupancy(axes: Axes, panel: Panel, factor: float, bin_width: float) -> None:
    """The blank, scaled to the empty triggers that the count below the cut implies."""
    result = panel.result
    assert panel.blank and result.occupancy_cut is not None
    blank = _for_display(panel.blank, result)
    edges = blank.edges * factor * (result.polarity or 1)
    empty_triggers = panel.spectrum.events * math.exp(-(result.mu or 0))
    heights = blank.counts / blank.events * empty_triggers * bin_width / np.abs(np.diff(edges))
    axes.stairs(heights, edges, color=_FIT_COLOUR, label="Blank, scaled", zorder=3)
    axes.axvline(result.occupancy_cut * factor, color="dimgrey", linestyle="--", label="Cut")
    axes.legend(loc="upper center", ncols=3, frameon=False, fontsize=8)


def _annotate(axes: Axes, result: FitResult) -> None:
    factor, unit = _READABLE_UNITS.get(result.unit, (1.0, result.unit))

    def charge(value: float, error: float | None, systematic: float | None = None) -> str:
        return measured(value * factor, (error or 0) * factor, unit, (systematic or 0) * factor)

    lines = [result.model or result.method] if result.status != FAILED else []
    if result.gain:
        lines.append(f"$G$ = {charge(result.gain, result.gain_error, result.gain_systematic)}")
    elif result.peak_charge:
        lines.append(f"Peak = {charge(result.peak_charge, result.peak_charge_error)}")
    if result.mu:
        lines.append(rf"$\mu$ = {measured(result.mu, result.mu_error)}")
    if result.chi2_ndf is not None:
        lines.append(rf"$\chi^2$/ndf = {result.chi2_ndf:.2f}")
    axes.text(0.97, 0.91, "\n".join(lines), transform=axes.transAxes, ha="right", va="top", size=9)
    if result.status != OK:
        reasons = [textwrap.fill(reason, 70) for reason in result.reasons]
        axes.set_title(result.status, loc="right", color=_WARNING_COLOUR, size=10, weight="bold")
        axes.text(
            0.5,
            0.04,
            "\n".join(reasons),
            transform=axes.transAxes,
            ha="center",
            size=8,
            color=_WARNING_COLOUR,
            parse_math=False,
            bbox={"facecolor": "white", "edgecolor": "none", "alpha": 0.85},
        )


def _shortened(title: str) -> str:
    title = title.encode(errors="replace").decode()  # A file name need not be valid text.
    return title if len(title) <= 62 else f"...{title[-59:]}"
