"""Options shared by the commands that analyse data. `fit` needs them, so they import no SQL."""

from enum import StrEnum
from pathlib import Path
from typing import Annotated, Any

import typer

from pmtbench.calib.readers import Holds, ReadOptions, parse_gate
from pmtbench.calib.units import parse_unit
from pmtbench.service.cli.files import FIGURE_SUFFIXES


class Cost(StrEnum):
    POISSON = "poisson"
    CHI2 = "chi2"


JobsOption = Annotated[
    int | None,
    typer.Option(min=1, metavar="N", help="Processes to use.", show_default="one for each core"),
]
SchedulerOption = Annotated[
    str | None,
    typer.Option(metavar="ADDRESS", help="Work on this Dask cluster, in place of local processes."),
]
PlotOption = Annotated[
    Path | None, typer.Option(metavar="OUT", help=f"Save a figure: {', '.join(FIGURE_SUFFIXES)}.")
]


def _reading_option(name: str, metavar: str, help_text: str, **settings: Any) -> Any:
    return typer.Option(
        name, metavar=metavar, help=help_text, rich_help_panel="Reading the files", **settings
    )


UnitOption = Annotated[
    str | None, _reading_option("--unit", "UNIT", "The unit of charge, such as Vs, nVs, pC or ADC.")
]
GateOption = Annotated[
    str | None,
    _reading_option(
        "--gate",
        "START:STOP",
        "Where to integrate waveforms: ns after the trigger, or samples if there is no time axis.",
        show_default="around the mean pulse",
    ),
]
HoldsOption = Annotated[
    Holds | None,
    _reading_option(
        "--holds", "WHAT", f"What a file's numbers are, if that is unclear: {', '.join(Holds)}."
    ),
]
RecordLengthOption = Annotated[
    int | None,
    _reading_option(
        "--record-length", "N", "Samples in a waveform, if the file marks no events.", min=2
    ),
]
SampleNsOption = Annotated[
    float | None,
    _reading_option("--sample-ns", "N", "The ns between samples, if the file does not say."),
]


def read_options(
    unit: str | None,
    gate: str | None,
    holds: Holds | None,
    record_length: int | None,
    sample_ns: float | None,
) -> ReadOptions:
    return ReadOptions(
        unit=None if unit is None else parse_unit(unit),
        gate=None if gate is None else parse_gate(gate),
        holds=holds,
        record_length=record_length,
        sample_ns=sample_ns,
    )
