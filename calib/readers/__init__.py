"""Spectra and waveforms from files and other libraries. A format is found by its content."""

from pmtbench.calib.readers.files import (
    part_names,
    read_file,
    read_spectrum,
    read_waveforms,
    split_object_path,
)
from pmtbench.calib.readers.reading import Holds, Reading, ReadOptions, Recording
from pmtbench.calib.readers.uhi import PlottableHistogram, as_spectrum
from pmtbench.calib.waveforms import Gate, parse_gate

__all__ = [
    "Gate",
    "Holds",
    "PlottableHistogram",
    "ReadOptions",
    "Reading",
    "Recording",
    "as_spectrum",
    "parse_gate",
    "part_names",
    "read_file",
    "read_spectrum",
    "read_waveforms",
    "split_object_path",
]
