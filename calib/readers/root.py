"""Histograms, and branches of charges or waveforms, in ROOT files."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from pmtbench.calib.errors import InputError, MissingExtraError
from pmtbench.calib.readers.arrays import StoredArray, read_array, rows_at_a_time
from pmtbench.calib.readers.parts import PartError, choose
from pmtbench.calib.readers.reading import (
    PIECE_BYTES,
    Holds,
    Reading,
    Recording,
    Request,
    describe_bins,
    library_errors,
)
from pmtbench.calib.readers.uhi import as_spectrum

MARK = b"root\0"


def open_root(request: Request) -> Reading | Recording:
    """`request.part` names the object, and after another colon a channel of an array branch."""
    with _opened(request.path) as file:
        name, rest = _find(file, request.part)
        found = file[name]
        if hasattr(found, "axes"):
            spectrum = as_spectrum(found)
            return Reading(spectrum, f"ROOT object {name!r}: {describe_bins(spectrum)}")
        if not hasattr(found, "array"):
            listing = PartError.among(_readable(file), None, "object")
            raise InputError(f"{name!r} is neither a histogram nor a branch; {listing}")
        first = _entries(found, 0, 1)
        shape = (found.num_entries, *first.shape[1:])
    # Every piece unpacks the baskets that it touches anew, so they are made long.
    step = rows_at_a_time(shape, first.dtype, 8 * PIECE_BYTES)

    def blocks() -> Iterator[NDArray[Any]]:
        with _opened(request.path) as file:
            for start in range(0, shape[0], step):
                yield _entries(file[name], start, start + step)

    holds = request.holds or (Holds.CHARGES if len(shape) == 1 else None)  # Entries are events.
    array = StoredArray(
        f"ROOT branch {name!r}", name.rpartition("/")[2], shape, first.dtype, blocks
    )
    return read_array(array, replace(request, part=rest, holds=holds))


def histogram_names(path: Path) -> list[str]:
    """The paths of a ROOT file's one-dimensional histograms."""
    with _opened(path) as file:
        return _names(file, "TH1")


@contextmanager
def _opened(path: Path) -> Iterator[Any]:
    try:
        import uproot
    except ImportError:
        raise MissingExtraError.needed_for("Reading a ROOT file", "root") from None
    with (
        path.open("rb") as stream,
        library_errors("ROOT"),
        uproot.open(stream, array_cache=None) as file,
    ):
        yield file


def _find(file: Any, part: str | None) -> tuple[str, str | None]:
    """The object's path, and what follows it."""
    if not part:
        histograms = _names(file, "TH1")
        part = histograms[0] if len(histograms) == 1 else None
    name, _, channel = (part or "").rpartition(":")
    name, rest = (name, channel) if name and channel.isdigit() else (part or "", None)
    try:
        if name and file[name] is not None:
            return name, rest
    except (KeyError, TypeError):
        pass
    names = _readable(file)
    return names[choose(names, name or None, "object")], rest


def _entries(branch: Any, start: int, stop: int) -> NDArray[Any]:
    entries = branch.array(entry_start=start, entry_stop=stop)
    try:
        return np.asarray(entries)
    except ValueError:
        raise InputError("the branch's events differ in their number of values") from None


def _names(file: Any, *kinds: str) -> list[str]:
    return [name for name, kind in file.classnames(cycle=False).items() if kind.startswith(kinds)]


def _readable(file: Any) -> list[str]:
    names = _names(file, "TH1")
    for tree in _names(file, "TTree", "TNtuple", "ROOT::RNTuple"):
        names += [f"{tree}/{branch}" for branch in file[tree].keys()]  # noqa: SIM118
    return names
