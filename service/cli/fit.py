"""`pmtbench fit`: calibrates files, with no database."""

from collections.abc import Iterable, Iterator, Sequence
from enum import StrEnum
from functools import lru_cache
from pathlib import Path
from typing import Annotated, Any

import typer

from pmtbench.calib import FitResult, InputError, fit, fit_joint, occupancy
from pmtbench.calib.bright import count_photoelectrons
from pmtbench.calib.inputs import Electronics, in_unit_of
from pmtbench.calib.models import AUTO, MODEL_NAMES, candidates
from pmtbench.calib.occupancy import DEFAULT_FRACTION
from pmtbench.calib.peak import fit_peak
from pmtbench.calib.readers import ReadOptions, read_file
from pmtbench.calib.units import DEFAULT_LOAD_OHMS
from pmtbench.service.cli.analysis_options import (
    Cost,
    GateOption,
    HoldsOption,
    RecordLengthOption,
    SampleNsOption,
    UnitOption,
    read_options,
)
from pmtbench.service.cli.files import FIGURE_SUFFIXES, check_output, read_result
from pmtbench.service.cli.fit_output import FileToFit, Output
from pmtbench.service.cli.output import JsonOption

# The options that each analysis takes, besides those for reading and the electronics.
_RESPONSE_OPTIONS = ("--model", "--shape")
_TAKES = {
    "--method fit": (
        *(*_RESPONSE_OPTIONS, "--cost", "--joint", "--convolution", "--minos"),
        *("--response-table", "--plot-response"),
    ),
    "--method peak": (*_RESPONSE_OPTIONS, "--zero"),
    "--method occupancy": ("--fraction",),
    "--calibration": ("--calibration",),
}


class Method(StrEnum):
    FIT = "fit"
    PEAK = "peak"
    OCCUPANCY = "occupancy"


class Convolution(StrEnum):
    FOURIER = "fourier"
    DIRECT = "direct"


def _option(panel: str, help_text: str, *names: str, **settings: Any) -> Any:
    return typer.Option(*names, help=help_text, rich_help_panel=panel, **settings)


def command(
    files: Annotated[
        list[str],
        typer.Argument(
            metavar="FILE",
            help="Histograms, charges or waveforms, in any known format, or a folder of traces. "
            "FILE:CHANNEL or FILE:path/to/object picks a part.",
        ),
    ],
    blank: Annotated[
        list[str] | None,
        _option(
            "Input", "A run with the light off: one for all files, or one each.", metavar="FILE"
        ),
    ] = None,
    unit: UnitOption = None,
    gate: GateOption = None,
    holds: HoldsOption = None,
    record_length: RecordLengthOption = None,
    sample_ns: SampleNsOption = None,
    load_ohms: Annotated[
        float, _option("Input", "The anode's load, for the gain in electrons.", metavar="OHMS")
    ] = DEFAULT_LOAD_OHMS,
    amplifier_gain: Annotated[
        float,
        _option("Input", "Amplification after the anode, for the gain in electrons.", metavar="N"),
    ] = 1.0,
    method: Annotated[
        Method,
        _option(
            "Analysis",
            "fit finds the gain with a model. occupancy finds it with none, but needs a --blank. "
            "peak finds only the single-PE peak, and needs no pedestal.",
            metavar="NAME",
        ),
    ] = Method.FIT,
    model: Annotated[
        str,
        _option("Analysis", f"The single-PE response: {', '.join(MODEL_NAMES)}.", metavar="NAME"),
    ] = AUTO,
    cost: Annotated[
        Cost,
        _option(
            "Analysis",
            "What is minimised: poisson, or chi2 as in the published recipe.",
            metavar="NAME",
        ),
    ] = Cost.POISSON,
    joint: Annotated[
        bool, _option("Analysis", "Fit one response to all files together.", "--joint")
    ] = False,
    shape: Annotated[
        Path | None,
        _option(
            "Analysis",
            "Take the response's shape from a result saved with --json, and fit only its scale.",
            metavar="JSON",
        ),
    ] = None,
    convolution: Annotated[
        Convolution,
        _option("Analysis", "fourier, or direct as a slow cross-check.", metavar="NAME"),
    ] = Convolution.FOURIER,
    minos: Annotated[
        bool, _option("Analysis", "Add the gain's asymmetric (MINOS) errors.", "--minos")
    ] = False,
    fraction: Annotated[
        float | None,
        _option(
            "Analysis",
            "For occupancy: the share of the blank below the cut.",
            metavar="SHARE",
            show_default=str(DEFAULT_FRACTION),
        ),
    ] = None,
    zero: Annotated[
        float | None,
        _option(
            "Analysis",
            "For peak: where zero charge lies on the file's axis.",
            metavar="CHARGE",
            show_default="from the blank or the pedestal, else 0",
        ),
    ] = None,
    calibration: Annotated[
        Path | None,
        _option(
            "Analysis",
            "Count a bright run's photoelectrons by the gain in a result saved with --json.",
            metavar="JSON",
        ),
    ] = None,
    plot: Annotated[
        Path | None,
        _option("Output", f"Save a figure: {', '.join(FIGURE_SUFFIXES)}.", metavar="OUT"),
    ] = None,
    plot_response: Annotated[
        Path | None, _option("Output", "Save a figure of the single-PE response.", metavar="OUT")
    ] = None,
    response_table: Annotated[
        Path | None, _option("Output", "Save the single-PE response as CSV.", metavar="OUT")
    ] = None,
    as_json: JsonOption = False,
) -> None:
    """Calibrate spectrum files. Needs no start values, configuration or database."""
    given = {
        "--model": model != AUTO,
        "--cost": cost != Cost.POISSON,
        "--convolution": convolution != Convolution.FOURIER,
        "--zero": zero is not None,
        "--fraction": fraction is not None,
        "--joint": joint,
        "--shape": shape,
        "--minos": minos,
        "--calibration": calibration,
        "--response-table": response_table,
        "--plot-response": plot_response,
    }
    analysis = "--calibration" if calibration and method is Method.FIT else f"--method {method}"
    _check_options(analysis, [option for option, value in given.items() if value])
    blanks = blank or []
    if method is Method.OCCUPANCY:
        _check_occupancy(blanks, fraction)
    if response_table and len(files) > 1 and not joint:
        raise InputError("--response-table saves one response: give one file, or --joint")
    outputs = {"--plot": plot, "--plot-response": plot_response, "--response-table": response_table}
    for option, path in outputs.items():
        check_output(option, path, [*files, *blanks, shape, calibration])
    candidates(model)  # Refuses an unknown model before any file is read.
    electronics = Electronics(load_ohms, amplifier_gain)
    known = calibration and read_result("--calibration", calibration, needs_response=False)
    response: dict[str, Any] = {"model": model, "shape": shape and read_result("--shape", shape)}
    options = response | vars(electronics)
    options |= {"cost": cost.value, "convolution": convolution.value, "minos": minos}

    def estimate(each: FileToFit) -> FitResult:
        if known:
            return count_photoelectrons(each.spectrum, known, each.blank, load_ohms=load_ohms)
        if method is Method.PEAK:
            return fit_peak(each.spectrum, zero, blank=each.blank, load_ohms=load_ohms, **response)
        if method is Method.OCCUPANCY and each.blank:
            cut = fraction or DEFAULT_FRACTION
            return occupancy(each.spectrum, each.blank, cut, **vars(electronics))
        return fit(each.spectrum, blank=each.blank, **options)

    output = Output(as_json, keep=any(outputs.values()))
    reading = read_options(unit, gate, holds, record_length, sample_ns)
    inputs = _read(_pair(files, blanks), reading, electronics, output, one_gate=joint)
    if not joint:
        for each in inputs:
            try:
                output.result(each, estimate(each))
            except InputError as error:  # Such as a unit that --calibration cannot be turned into.
                output.refusal(each.name, error)
    elif runs := list(inputs):
        spectra, their_blanks = [run.spectrum for run in runs], [run.blank for run in runs]
        output.joint_result(runs, fit_joint(spectra, blanks=their_blanks, **options))
    output.save(plot, plot_response, response_table)
    raise typer.Exit(output.exit_code)


def _check_options(analysis: str, given: Iterable[str]) -> None:
    for option in given:
        if option not in _TAKES[analysis]:
            owners = " or ".join(name for name, takes in _TAKES.items() if option in takes)
            advice = "" if owners == option else f"; {option} belongs to {owners}"
            raise InputError(f"{analysis} takes no {option}{advice}")


def _check_occupancy(blanks: Sequence[str], fraction: float | None) -> None:
    if not blanks:
        raise InputError("--method occupancy needs a run with the light off: give --blank FILE")
    if fraction is not None and not 0 < fraction < 1:
        raise InputError(f"--fraction must lie between 0 and 1, got {fraction}")


def _read(
    names: Iterable[tuple[str, str | None]],
    options: ReadOptions,
    electronics: Electronics,
    output: Output,
    *,
    one_gate: bool,
) -> Iterator[FileToFit]:
    """Each file that can be read, with its blank integrated in the same gate.

    With `one_gate`, the gate found in the first waveforms holds for all that follow.
    """
    read_blank = lru_cache(maxsize=1)(read_file)
    for name, blank_name in names:
        lit = blank_reading = blank = None
        try:
            lit = read_file(name, **options)
            settled = options | {"gate": lit.gate or options["gate"]}
            if blank_name is not None:
                blank_reading = read_blank(blank_name, **settled)
                blank = in_unit_of(lit.spectrum.unit, blank_reading.spectrum, electronics)
        except InputError as error:
            output.refusal(name, error, of_blank=lit is not None)
            continue
        options = settled if one_gate else options
        yield FileToFit(name, lit, blank_reading, blank)


def _pair(files: Sequence[str], blanks: Sequence[str]) -> list[tuple[str, str | None]]:
    if len(blanks) <= 1:
        return [(name, blanks[0] if blanks else None) for name in files]
    if len(blanks) != len(files):
        raise InputError(
            f"give --blank once, or once for each file: got {len(blanks)} for {len(files)}"
        )
    return list(zip(files, blanks, strict=True))
