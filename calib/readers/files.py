"""Opens a file, recognises its format by its content and hands it to the right reader."""

import os
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path

import numpy as np

from pmtbench.calib.errors import InputError
from pmtbench.calib.readers import compass, drs4, hdf5, lecroy_text, mca, npy, root, trc, wavedump
from pmtbench.calib.readers.columns import read_table
from pmtbench.calib.readers.integration import integrate
from pmtbench.calib.readers.parts import PartError
from pmtbench.calib.readers.reading import Holds, Reading, Recording, Request
from pmtbench.calib.readers.text import decode, is_text, parse_table, read_text
from pmtbench.calib.readers.traces import open_folder
from pmtbench.calib.spectrum import Spectrum
from pmtbench.calib.units import nanovolt_seconds_per, parse_unit
from pmtbench.calib.waveforms import Gate, Waveforms

_HEAD_BYTES = 300_000  # The cell widths of 16 DRS4 boards.
_TITLE_BYTES = 8000  # A text format's mark lies within this.
_OTHER_FORMATS = {
    b"PK\x03\x04": "a zip archive or a workbook (.xlsx, .ods, .npz); save it as CSV or .npy",
    b"\xd0\xcf\x11\xe0": "an Excel workbook; save it as CSV",
    b"\x1f\x8b\x08": "compressed with gzip; unpack it first",
    b"EHDR": "a DRS4 file of version 4 or older, or one that lacks its start",
    b"\x89PNG": "a picture, not a spectrum",
    b"\xff\xd8\xff": "a picture, not a spectrum",
    b"%PDF": "a PDF document, not a spectrum",
}


def read_spectrum(
    path: str | os.PathLike[str],
    *,
    unit: str | None = None,
    gate: Gate | None = None,
    holds: str | None = None,
    record_length: int | None = None,
    sample_ns: float | None = None,
) -> Spectrum:
    """Read a histogram, a list of charges or waveforms, whatever the file's name.

    `FILE:PART` picks a channel, column or object. A folder of single traces is one run.

    unit: names the unit of a file that does not tell it; a file that does is converted.
    gate: where waveforms are integrated, in ns after the trigger (in samples, if there is no
        time axis). By default it is laid around their mean pulse.
    holds: "charges", "counts" or "waveforms", for numbers that can be read in two ways.
    record_length: the samples in a waveform, for files that do not mark their events.
    sample_ns: the sampling interval, for files that do not tell it.
    """
    return read_file(
        path, unit=unit, gate=gate, holds=holds, record_length=record_length, sample_ns=sample_ns
    ).spectrum


def read_file(
    path: str | os.PathLike[str],
    *,
    unit: str | None = None,
    gate: Gate | None = None,
    holds: str | None = None,
    record_length: int | None = None,
    sample_ns: float | None = None,
) -> Reading:
    """As `read_spectrum`, with how the file was read and what else it tells."""
    wanted_unit = None if unit is None else parse_unit(unit)
    if holds is not None and holds not in tuple(Holds):
        raise InputError(f"unknown content {holds!r}; use one of {', '.join(Holds)}")
    file, part = split_object_path(os.fspath(path))
    request = Request(file, part, Holds(holds) if holds else None, record_length, sample_ns)
    with _named(path):
        found = _open(request)
        reading = integrate(found, gate) if isinstance(found, Recording) else found
        return replace(reading, spectrum=_in_unit(reading.spectrum, wanted_unit))


def read_waveforms(
    path: str | os.PathLike[str],
    *,
    record_length: int | None = None,
    sample_ns: float | None = None,
) -> Recording:
    """The waveforms of a file or folder, to be iterated in pieces. Options as `read_spectrum`."""
    file, part = split_object_path(os.fspath(path))
    request = Request(file, part, None, record_length, sample_ns)
    with _named(path):
        found = _open(request)
        if not isinstance(found, Recording):
            raise InputError(f"it holds no waveforms, but {found.read_as.partition(': ')[2]}")

    def pieces() -> Iterator[Waveforms]:
        each = iter(found)
        while True:
            with _named(path):  # Not around the yield: the caller's errors are its own.
                piece = next(each, None)
            if piece is None:
                return
            yield piece

    return replace(found, pieces=pieces)


def part_names(path: Path) -> list[str]:
    """What may follow the colon: a ROOT file's histograms, or else channels, columns or objects."""
    with _named(path):
        if _head(path).startswith(root.MARK) and (names := root.histogram_names(path)):
            return names
        try:
            found = _open(Request(path, "\0"))  # No part has this name, so all get listed.
            if isinstance(found, Recording):
                next(iter(found))
        except PartError as error:
            return list(error.parts)
        except InputError as error:
            if "\0" not in str(error):
                raise
        return []


def split_object_path(name: str) -> tuple[Path, str | None]:
    """Split at the colon that ends an existing file's name, so other colons do no harm."""
    if ":" in name and not os.path.exists(name):  # noqa: PTH110 (never raises)
        for position in range(len(name) - 1, len(os.path.splitdrive(name)[0]), -1):
            if name[position] == ":" and os.path.exists(name[:position]):  # noqa: PTH110
                return Path(name[:position]), name[position + 1 :]
    return Path(name), None


@contextmanager
def _named(path: str | os.PathLike[str]) -> Iterator[None]:
    try:
        # Absurd numbers overflow to infinity, which Spectrum then refuses by name.
        with np.errstate(all="ignore"):
            yield
    except OSError as error:
        raise InputError(f"{os.fspath(path)}: {error.strerror or error}") from None
    except InputError as error:
        raise type(error)(f"{os.fspath(path)}: {error}") from None


def _head(path: Path) -> bytes:
    """The start of a file, by which its format is told. A folder has none."""
    if path.is_file():
        with path.open("rb") as stream:
            return stream.read(_HEAD_BYTES)
    if path.is_dir():
        return b""
    raise InputError("this is a pipe or a device, not a file" if path.exists() else "no such file")


def _open(request: Request) -> Reading | Recording:
    head = _head(request.path)
    if not head and request.path.is_dir():
        found: Reading | Recording = open_folder(request)
    else:
        found = _open_marked(request, head) or _open_unmarked(request, head)
    if isinstance(found, Reading) or request.sample_ns is None:
        return found
    recording = found

    def timed() -> Iterator[Waveforms]:
        for piece in recording:
            yield piece if piece.sample_ns else replace(piece, sample_ns=request.sample_ns)

    return replace(recording, pieces=timed)


def _open_marked(request: Request, head: bytes) -> Reading | Recording | None:
    if head.startswith(root.MARK):
        return root.open_root(request)
    if head.startswith(npy.MARK):
        return npy.open_npy(request)
    if hdf5.is_hdf5(head):
        return hdf5.open_hdf5(request)
    if drs4.is_drs4(head):
        return drs4.open_drs4(request, head)
    if trc.is_trc(head):
        if request.part != str(trc.channel_of(head)):
            request.refuse_part()
        return trc.open_trc(request.path)
    for mark, description in _OTHER_FORMATS.items():
        if head.startswith(mark):
            raise InputError(f"this is {description}")
    return None


def _open_unmarked(request: Request, head: bytes) -> Reading | Recording:
    if wavedump.is_binary(request, head):
        return wavedump.open_binary(request, head)
    if compass.is_marked(head) or not is_text(head):
        if layout := compass.binary_layout(head):
            return compass.open_binary(request, head, layout)
        if request.record_length:
            return wavedump.open_bare_binary(request, head, request.record_length)
        raise InputError(
            "this is a binary file of no known format; if it holds bare samples, as WaveDump "
            "writes them without headers, give --record-length"
        )
    return _open_text(request, decode(head[:_TITLE_BYTES]))


def _open_text(request: Request, start: str) -> Reading | Recording:
    if wavedump.is_text(start):
        return wavedump.open_text(request)
    if headings := compass.csv_headings(start):
        return compass.open_csv(request, headings)
    if mca.is_mca(start):
        request.refuse_part()
        return mca.read_mca(read_text(request.path))
    if request.record_length and wavedump.is_bare_text(start):
        return wavedump.open_bare_text(request, request.record_length)
    table = parse_table(read_text(request.path))
    if lecroy_text.is_export(table):
        request.refuse_part()
        return lecroy_text.read_export(table)
    return read_table(table, request, "text")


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
