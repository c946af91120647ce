"""`pmtbench fit`: calibrates files, with no database."""

from collections.abc import Sequence
from enum import StrEnum
from pathlib import Path
from typing import Annotated, Any

import typer

from pmtbench.calib import FitResult, InputError, fit, occupancy
from pmtbench.calib.inputs import Electronics
from pmtbench.calib.models import AUTO, MODEL_NAMES, candidates
from pmtbench.calib.occupancy import DEFAULT_FRACTION
from pmtbench.calib.readers import parse_gate
from pmtbench.calib.units import DEFAULT_LOAD_OHMS, parse_unit
from pmtbench.service.cli.fit_batch import Batch, Input
from pmtbench.service.cli.fit_files import check_output, read_result
from pmtbench.service.cli.output import JsonOption


class Method(StrEnum):
    FIT = "fit"
    OCCUPANCY = "occupancy"


class Cost(StrEnum):
    POISSON = "poisson"
    CHI2 = "chi2"


class Convolution(StrEnum):
    FOURIER = "fourier"
    DIRECT = "direct"


def _option(panel: str, help_text: str, *names: str, **settings: Any) -> Any:
    return typer.Option(*names, help=help_text, rich_help_panel=panel, **settings)


def command(
    files: Annotated[
        list[str],
        typer.Argument(
            help="Histograms, lists of charges or sequences of waveforms: LeCroy, text, .npy or "
            "ROOT (FILE:path/to/histogram).",
        ),
    ],
    blank: Annotated[
        list[str] | None,
        _option(
            "Input", "A run with the light off: one for all files, or one each.", metavar="FILE"
        ),
    ] = None,
    unit: Annotated[
        str | None, _option("Input", "The unit of charge: Vs, nVs, pC, ADC, ...", metavar="U")
    ] = None,
    gate: Annotated[
        str | None,
        _option(
            "Input",
            "Where to integrate waveforms, in ns after the trigger.",
            metavar="START:STOP",
            show_default="around the mean pulse",
        ),
    ] = None,
    load_ohms: Annotated[
        float, _option("Input", "The load, for the gain in electrons.")
    ] = DEFAULT_LOAD_OHMS,
    amplifier_gain: Annotated[
        float, _option("Input", "Amplification after the anode, for the gain in electrons.")
    ] = 1.0,
    method: Annotated[
        Method, _option("Analysis", "Occupancy needs no model, but a --blank.")
    ] = Method.FIT,
    model: Annotated[str, _option("Analysis", f"{', '.join(MODEL_NAMES)}.", metavar="M")] = AUTO,
    cost: Annotated[Cost, _option("Analysis", "chi2 is the published recipe.")] = Cost.POISSON,
    joint: Annotated[
        bool, _option("Analysis", "Fit one response to all files together.", "--joint")
    ] = False,
    shape: Annotated[
        Path | None,
        _option("Analysis", "Keep the shape of this --json result; fit its scale.", metavar="JSON"),
    ] = None,
    convolution: Annotated[
        Convolution, _option("Analysis", "direct is a slow cross-check.")
    ] = Convolution.FOURIER,
    minos: Annotated[bool, _option("Analysis", "Add the gain's MINOS errors.", "--minos")] = False,
    fraction: Annotated[
        float | None,
        _option(
            "Analysis",
            "For occupancy: the share of the blank below the cut.",
            show_default=str(DEFAULT_FRACTION),
        ),
    ] = None,
    plot: Annotated[
        Path | None, _option("Output", "Save a figure: .png, .pdf, .svg or .eps.", metavar="OUT")
    ] = None,
    response_table: Annotated[
        Path | None, _option("Output", "Save the single-PE response as CSV.", metavar="OUT")
    ] = None,
    as_json: JsonOption = False,
) -> None:
    """Calibrate spectrum files. Needs no start values, configuration or database."""
    blanks = blank or []
    if method is Method.OCCUPANCY:
        fit_options = (model != AUTO, cost != Cost.POISSON, convolution != Convolution.FOURIER)
        _check_occupancy(blanks, fraction, any((*fit_options, joint, shape, minos, response_table)))
    elif fraction is not None:
        raise InputError("--fraction belongs to --method occupancy")
    if response_table and len(files) > 1 and not joint:
        raise InputError("--response-table saves one response: give one file, or --joint")
    for option, path in (("--plot", plot), ("--response-table", response_table)):
        if path:
            check_output(option, path, [*files, *blanks, *filter(None, [shape])])
    candidates(model)
    electronics = Electronics(load_ohms, amplifier_gain)
    options: dict[str, Any] = {
        "model": model,
        "cost": cost.value,
        "convolution": convolution.value,
        "minos": minos,
        "shape": shape and read_result("--shape", shape),
        **vars(electronics),
    }

    def estimate(each: Input) -> FitResult:
        if method is Method.OCCUPANCY and each.blank:
            cut = fraction or DEFAULT_FRACTION
            return occupancy(each.spectrum, each.blank, cut, **vars(electronics))
        return fit(each.spectrum, blank=each.blank, **options)

    batch = Batch(as_json, plot)
    inputs = batch.read(
        _pair(files, blanks),
        None if unit is None else parse_unit(unit),
        None if gate is None else parse_gate(gate),
        electronics,
        one_gate=joint,
    )
    if joint:
        batch.fit_together(list(inputs), options)
    else:
        batch.fit_each(inputs, estimate)
    batch.save(response_table)
    raise typer.Exit(batch.exit_code)


def _check_occupancy(blanks: Sequence[str], fraction: float | None, has_fit_option: bool) -> None:
    if not blanks:
        raise InputError("--method occupancy needs a run with the light off: give --blank FILE")
    if fraction is not None and not 0 < fraction < 1:
        raise InputError(f"--fraction must lie between 0 and 1, got {fraction}")
    if has_fit_option:
        raise InputError(
            "--method occupancy fits nothing, so it takes no --model, --cost, --joint, --shape, "
            "--convolution, --minos or --response-table"
        )


def _pair(files: Sequence[str], blanks: Sequence[str]) -> list[tuple[str, str | None]]:
    if len(blanks) <= 1:
        return [(name, blanks[0] if blanks else None) for name in files]
    if len(blanks) != len(files):
        raise InputError(
            f"give --blank once, or once for each file: got {len(blanks)} for {len(files)}"
        )
    return list(zip(files, blanks, strict=True))
