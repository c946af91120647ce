"""Opens a file, recognises its format and hands it to the right reader."""

import io
import os
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from typing import BinaryIO

import numpy as np

from pmtbench.calib.errors import InputError
from pmtbench.calib.readers import lecroy_text, trc
from pmtbench.calib.readers.charges import check_event_count
from pmtbench.calib.readers.columns import spectrum_from_table
from pmtbench.calib.readers.integration import integrate
from pmtbench.calib.readers.reading import Reading, Recording
from pmtbench.calib.readers.root import read_root
from pmtbench.calib.readers.text import Table, decode, parse_table
from pmtbench.calib.spectrum import Spectrum
from pmtbench.calib.units import nanovolt_seconds_per, parse_unit
from pmtbench.calib.waveforms import Gate, Waveforms

MAX_TEXT_MB = 64
MAX_BINARY_MB = 256

_OTHER_FORMATS = {
    b"PK\x03\x04": "a zip archive or a workbook (.xlsx, .ods, .npz); save it as CSV or .npy",
    b"\xd0\xcf\x11\xe0": "an Excel workbook; save it as CSV",
    b"\x1f\x8b": "compressed with gzip; unpack it first",
    b"\x89HDF": "an HDF5 file; save the charges as .npy",
    b"\x89PNG": "a picture, not a spectrum",
    b"\xff\xd8\xff": "a picture, not a spectrum",
    b"%PDF": "a PDF document, not a spectrum",
}


def read_spectrum(
    path: str | os.PathLike[str], *, unit: str | None = None, gate: Gate | None = None
) -> Spectrum:
    """Read a histogram, a list of charges or a sequence of waveforms, whatever the file's name.

    In a ROOT file, `FILE:path/to/histogram` picks the object. `unit` names the unit of a file
    that does not tell it; a file that does is converted. `gate` is where waveforms are
    integrated, in ns after the trigger; by default it is laid around their mean pulse.
    """
    return read_file(path, unit=unit, gate=gate).spectrum


def read_file(
    path: str | os.PathLike[str], *, unit: str | None = None, gate: Gate | None = None
) -> Reading:
    """As `read_spectrum`, with the time in the file's header and the gate that was used."""
    wanted_unit = None if unit is None else parse_unit(unit)
    name = os.fspath(path)
    try:
        file, inside = split_object_path(name)
        # Absurd numbers overflow to infinity, which Spectrum then refuses by name.
        with _open(file) as stream, np.errstate(all="ignore"):
            found = _read(file, stream, inside)
            reading = integrate(found, gate) if isinstance(found, Recording) else found
            return replace(reading, spectrum=_in_unit(reading.spectrum, wanted_unit))
    except OSError as error:
        raise InputError(f"{name}: {error.strerror or error}") from None
    except InputError as error:
        raise type(error)(f"{name}: {error}") from None


def read_waveforms(
    path: str | os.PathLike[str],
    *,
    sample_ns: float | None = None,
) -> Recording:
    """The waveforms of a file, to be iterated in pieces. `sample_ns` serves a file with none."""
    file, inside = split_object_path(os.fspath(path))
    with _open(file) as stream:
        found = _read(file, stream, inside)
    if not isinstance(found, Recording):
        raise InputError(f"{path}: this is a spectrum, not waveforms")

    def pieces() -> Iterator[Waveforms]:
        for piece in found:
            yield replace(piece, sample_ns=piece.sample_ns or sample_ns)

    return replace(found, pieces=pieces)


def split_object_path(name: str) -> tuple[Path, str | None]:
    """Split at the colon that ends an existing file's name, so other colons do no harm."""
    if ":" in name and not Path(name).is_file():
        for position in range(len(name) - 1, len(os.path.splitdrive(name)[0]), -1):
            if name[position] == ":" and Path(name[:position]).is_file():
                return Path(name[:position]), name[position + 1 :]
    return Path(name), None


def _open(file: Path) -> BinaryIO:
    if file.is_dir():
        raise InputError("this is a folder, not a file")
    if not file.exists():
        raise InputError("no such file")
    if not file.is_file():
        raise InputError("this is a pipe or a device, not a file")
    return file.open("rb")


def _read(file: Path, stream: BinaryIO, inside: str | None) -> Reading | Recording:
    head = stream.read(trc.MAX_PREFIX)
    stream.seek(0)
    if head.startswith(b"root\0"):
        return Reading(read_root(stream, inside))
    if inside is not None:
        raise InputError(f"only a ROOT file takes a ':{inside}' after its name")
    if head.startswith(b"\x93NUMPY"):
        return Reading(spectrum_from_table(_npy_table(_content(stream, MAX_BINARY_MB))))
    if trc.MARK in head:
        return trc.open_trc(file)
    for mark, description in _OTHER_FORMATS.items():
        if head.startswith(mark):
            raise InputError(f"this is {description}")
    table = parse_table(decode(_content(stream, MAX_TEXT_MB)))
    if lecroy_text.is_export(table):
        return lecroy_text.read_export(table)
    return Reading(spectrum_from_table(table))


def _content(stream: BinaryIO, limit_mb: int) -> bytes:
    size_mb = os.fstat(stream.fileno()).st_size / 1e6
    if size_mb > limit_mb:
        raise InputError(f"the file has {size_mb:,.1f} MB; the limit for its kind is {limit_mb} MB")
    return stream.read()


def _npy_table(content: bytes) -> Table:
    try:
        array = np.load(io.BytesIO(content), allow_pickle=False)
    except Exception as error:  # NumPy reports a damaged header with errors of many kinds.
        raise InputError(f"not a readable array of numbers ({error})") from None
    check_event_count(array.size)
    if not array.size:
        raise InputError("the array is empty")
    if array.dtype.kind not in "iuf":
        raise InputError(f"the array holds {array.dtype}, not plain numbers")
    array = np.atleast_1d(array.squeeze())
    if array.ndim > 2 or (array.ndim == 2 and min(array.shape) > 3):
        raise InputError(
            f"the array has shape {array.shape}; save one charge per event, "
            "or columns of bin centres and counts"
        )
    columns = np.atleast_2d(array).astype(np.float64, copy=False)
    return Table(columns.T if array.ndim == 2 and len(columns) > 3 else columns)


def _in_unit(spectrum: Spectrum, unit: str | None) -> Spectrum:
    if unit is None or unit == spectrum.unit:
        return spectrum
    if spectrum.unit is None:
        return spectrum.scaled(1.0, unit)
    old, new = nanovolt_seconds_per(spectrum.unit), nanovolt_seconds_per(unit)
    # Between areas and coulombs the factor depends on a load that the file does not tell.
    if old is None or new is None or ("V" in unit) != ("V" in spectrum.unit):
        raise InputError(f"the file gives its unit as {spectrum.unit}, not {unit}")
    return spectrum.scaled(old / new, unit)
