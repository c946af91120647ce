"""Spectra from files and from other libraries. A file's format is found by its content."""

from pmtbench.calib.readers.files import read_file, read_spectrum, split_object_path
from pmtbench.calib.readers.reading import Gate, Reading
from pmtbench.calib.readers.root import histogram_names
from pmtbench.calib.readers.uhi import Histogram, as_spectrum
from pmtbench.calib.readers.waveforms import parse_gate

__all__ = [
    "Gate",
    "Histogram",
    "Reading",
    "as_spectrum",
    "histogram_names",
    "parse_gate",
    "read_file",
    "read_spectrum",
    "split_object_path",
]
