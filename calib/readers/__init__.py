"""Spectra from files and from other libraries. A file's format is found by its content."""

from pmtbench.calib.readers.files import read_file, read_spectrum, read_waveforms, split_object_path
from pmtbench.calib.readers.reading import Reading, Recording
from pmtbench.calib.readers.root import histogram_names
from pmtbench.calib.readers.uhi import Histogram, as_spectrum
from pmtbench.calib.waveforms import Gate, parse_gate

__all__ = [
    "Gate",
    "Histogram",
    "Reading",
    "Recording",
    "as_spectrum",
    "histogram_names",
    "parse_gate",
    "read_file",
    "read_spectrum",
    "read_waveforms",
    "split_object_path",
]
