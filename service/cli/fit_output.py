"""Fit results for people to read."""

from collections.abc import Iterator, Sequence

from rich.console import Console
from rich.text import Text

from pmtbench.calib import FitResult
from pmtbench.calib.notation import measured
from pmtbench.calib.result import FAILED, OK, SUSPECT
from pmtbench.service.cli.output import print_table

_COLOURS = {OK: "bold green", SUSPECT: "bold yellow", FAILED: "bold red"}


def print_result(name: str, result: FitResult) -> None:
    text = Text.assemble((name, "bold"), ": ", (result.status, _COLOURS[result.status]))
    for reason in result.reasons:
        text.append(f"\n  ! {reason}")
    if result.gain is not None:
        for label, value in (*_gain_lines(result, result.gain), *_fit_lines(result)):
            text.append(f"\n  {label:<16}{value}")
    Console().print(text, "", sep="\n", soft_wrap=True)


def print_runs(names: Sequence[str], runs: Sequence[FitResult]) -> None:
    print_table(
        ("Run", "File", "Status", "mu", "Gain offset", "chi2/ndf", "Reasons"),
        (
            (
                number,
                name,
                run.status,
                run.mu and measured(run.mu, run.mu_error),
                None if run.gain_offset is None else f"{100 * run.gain_offset:+.2f} %",
                run.chi2_ndf and f"{run.chi2_ndf:.2f}",
                "; ".join(reason.partition(":")[0] for reason in run.reasons),
            )
            for number, (name, run) in enumerate(zip(names, runs, strict=True), 1)
        ),
    )


def _gain_lines(result: FitResult, gain: float) -> Iterator[tuple[str, str]]:
    unit = result.unit
    scale = result.error_scale or 1
    widened = f", widened {scale:.1f} times for the misfit" if scale >= 1.05 else ""
    share = f"  ({100 * result.gain_error / gain:.2f} %{widened})" if result.gain_error else ""
    yield "gain", measured(gain, result.gain_error, unit) + share
    if result.gain_interval:
        low, high = (100 * (end / gain - 1) for end in result.gain_interval)
        yield "MINOS errors", f"{low:+.2f} % {high:+.2f} %"
    if result.model_uncertainty:
        yield "model spread", f"{100 * result.model_uncertainty / gain:.2f} %"
    if result.gain_electrons:
        yield "in electrons", f"{result.gain_electrons:.4g}"
    elif unit is None:
        yield "in electrons", "unknown: give --unit"
    if result.occupancy_gain:
        yield "by occupancy", measured(result.occupancy_gain, unit=unit)
    if result.gain_sigma:
        yield "sigma_G", measured(result.gain_sigma, result.gain_sigma_error, unit)
    if result.peak_charge:
        width = f", resolution {100 * result.resolution:.1f} %" if result.resolution else ""
        yield "main peak", measured(result.peak_charge, unit=unit) + width
    if result.peak_to_valley:
        yield "peak to valley", f"{result.peak_to_valley:.2f}"


def _fit_lines(result: FitResult) -> Iterator[tuple[str, str]]:
    if result.mu:
        yield "mu", measured(result.mu, result.mu_error)
    if result.pedestal is not None and result.pedestal_width:
        width = measured(result.pedestal_width, unit=result.unit)
        mirrored = " (negative pulses: axis mirrored)" if result.polarity == -1 else ""
        yield "pedestal", f"{measured(result.pedestal)}, width {width}{mirrored}"
    locked = " (shape locked)" if result.method == "locked" else ""
    yield ("model", result.model + locked) if result.model else ("method", result.method)
    for name, value in result.parameters.items():
        yield f"  {name}", measured(value, result.parameter_errors.get(name))
    if result.chi2_ndf is not None:
        yield "chi2/ndf", f"{result.chi2_ndf:.2f}  ({result.ndf} ndf, {result.events:,.0f} events)"
    if result.shape_p_value is not None and result.shape_drift is not None:
        drift = f"gain moves {100 * result.shape_drift:+.2f} %"
        yield "as mu rises", f"{drift}; p = {result.shape_p_value:.2g} for a constant shape"
