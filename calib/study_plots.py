"""The figure of a toy study."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from pmtbench.calib.spectrum import Floats
from pmtbench.calib.study import Row

_ONE_SIGMA_PERCENT = 68.27
_MARKERS = "osD^v"


def study_figure(rows: Sequence[Row], title: str) -> Figure:
    """Bias, spread, coverage and verdicts against mu and, given several, against the fraction."""
    occupancy_rows = [row for row in rows if row.fraction]
    against_fraction = len({row.fraction for row in occupancy_rows}) > 1
    figure = Figure(figsize=(6 + 4.5 * against_fraction, 9), layout="constrained")
    figure.suptitle(title, parse_math=False, fontsize=11, wrap=True)
    grid = figure.subplots(4, 1 + against_fraction, sharex="col", squeeze=False)
    _draw(list(grid[:, 0]), rows, "mu", lambda row: row.estimator)
    grid[-1, 0].set_xlabel(r"Photoelectrons per trigger, $\mu$")
    if against_fraction:
        _draw(list(grid[:, 1]), occupancy_rows, "fraction", lambda row: rf"$\mu$ = {row.mu:g}")
        grid[-1, 1].set_xlabel("Occupancy fraction, $f$")
    return figure


def _draw(column: Sequence[Axes], rows: Sequence[Row], x: str, label: Callable[[Row], str]) -> None:
    bias, spread, coverage, verdicts = column
    for number, name in enumerate(dict.fromkeys(map(label, rows))):
        line = sorted((row for row in rows if label(row) == name), key=lambda row: getattr(row, x))

        def values(field: str, line: Sequence[Row] = line) -> Floats:
            return np.array([getattr(row, field) for row in line], dtype=np.float64)

        style: dict[str, Any] = {
            "fmt": f"C{number % 10}{_MARKERS[number % 5]}-",
            "markersize": 4,
            "capsize": 2,
        }
        gains = np.maximum(values("toys") - values("failed"), 1)
        widths, covered = values("spread_percent"), values("coverage_percent")
        bias.errorbar(
            values(x), values("bias_percent"), values("bias_error_percent"), label=name, **style
        )
        spread.errorbar(values(x), widths, widths / np.sqrt(2 * gains), **style)
        spread.plot(values(x), values("error_percent"), f"C{number % 10}_--", linewidth=1)
        coverage.errorbar(values(x), covered, np.sqrt(covered * (100 - covered) / gains), **style)
        verdicts.errorbar(values(x), values("ok_percent"), **style)
    bias.axhline(0, color="grey", linewidth=0.8)
    bias.set_ylabel("Bias (%)")
    bias.legend(loc="lower left", bbox_to_anchor=(0, 1), ncols=3, frameon=False, fontsize=8)
    spread.set(ylabel="Spread (%)\ndashed: reported error", ylim=(0, None))
    coverage.axhline(_ONE_SIGMA_PERCENT, color="grey", linewidth=0.8)
    coverage.set(ylabel=r"$1\sigma$ coverage (%)", ylim=(-4, 104))
    verdicts.set(ylabel="Marked ok (%)", ylim=(-4, 104))
    for axes in column:
        axes.tick_params(direction="in", top=True, right=True)
