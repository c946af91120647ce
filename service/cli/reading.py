"""The options that say how to read a file, for every command that reads one."""

from typing import Annotated, Any

import typer

from pmtbench.calib.readers import Holds, ReadOptions, parse_gate
from pmtbench.calib.units import parse_unit


def _option(name: str, metavar: str | None, help_text: str, **settings: Any) -> Any:
    return typer.Option(
        name, metavar=metavar, help=help_text, rich_help_panel="Reading the files", **settings
    )


UnitOption = Annotated[
    str | None, _option("--unit", "U", "The unit of charge: Vs, nVs, pC, ADC, ...")
]
GateOption = Annotated[
    str | None,
    _option(
        "--gate",
        "START:STOP",
        "Where to integrate waveforms: ns after the trigger, or samples if there is no time axis.",
        show_default="around the mean pulse",
    ),
]
HoldsOption = Annotated[
    Holds | None, _option("--holds", None, "What the numbers are, if they can be read in two ways.")
]
RecordLengthOption = Annotated[
    int | None,
    _option("--record-length", "N", "Samples in a waveform, if the file marks no events.", min=2),
]
SampleNsOption = Annotated[
    float | None, _option("--sample-ns", "N", "Time between samples, if the file has none.")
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
