"""Histograms, and branches of charges, in ROOT files."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np

from pmtbench.calib.errors import InputError, MissingExtraError
from pmtbench.calib.readers.charges import bin_charges, check_event_count
from pmtbench.calib.readers.columns import unit_in
from pmtbench.calib.readers.uhi import as_spectrum
from pmtbench.calib.spectrum import Spectrum

_MOST_LISTED = 60


def read_root(stream: BinaryIO, inside: str | None) -> Spectrum:
    with _opened(stream) as file:
        return _read_object(file, inside or _only_histogram(file))


def histogram_names(path: Path) -> list[str]:
    """The paths of a ROOT file's one-dimensional histograms."""
    try:
        with path.open("rb") as stream, _opened(stream) as file:
            return _names(file, "TH1")
    except OSError as error:
        raise InputError(str(error.strerror)) from None


@contextmanager
def _opened(stream: BinaryIO) -> Iterator[Any]:
    try:
        import uproot
    except ImportError:
        raise MissingExtraError.needed_for("Reading a ROOT file", "root") from None
    try:
        with uproot.open(stream, array_cache=None) as file:
            yield file
    except InputError:
        raise
    except Exception as error:  # uproot reports a damaged file with errors of many kinds.
        cause = " ".join(str(error).split())[:200] or type(error).__name__
        raise InputError(f"it is not a readable ROOT file ({cause})") from None


def _read_object(file: Any, inside: str) -> Spectrum:
    try:
        found = file[inside]
    except (KeyError, TypeError):
        raise InputError(f"no object {inside!r}; {_choices(file)}") from None
    if hasattr(found, "axes"):
        return as_spectrum(found)
    if not hasattr(found, "array"):
        raise InputError(f"{inside!r} is neither a histogram nor a branch; {_choices(file)}")
    check_event_count(found.num_entries)
    charges = np.asarray(found.array())
    if charges.ndim != 1 or charges.dtype.kind not in "iuf":
        raise InputError(f"the branch {inside!r} does not hold one number for each event")
    return bin_charges(charges.astype(np.float64), unit_in(inside.rpartition("/")[2]))


def _only_histogram(file: Any) -> str:
    names = _names(file, "TH1")
    if len(names) != 1:
        raise InputError(f"say what to read, as FILE:path/to/histogram; {_choices(file)}")
    return names[0]


def _names(file: Any, *kinds: str) -> list[str]:
    return [name for name, kind in file.classnames(cycle=False).items() if kind.startswith(kinds)]


def _choices(file: Any) -> str:
    names = _names(file, "TH1")
    for tree in _names(file, "TTree", "TNtuple", "ROOT::RNTuple"):
        names += [f"{tree}/{branch}" for branch in file[tree].keys()]  # noqa: SIM118
    if not names:
        return "the file holds no one-dimensional histogram and no tree"
    more = f" and {len(names) - _MOST_LISTED} more" if len(names) > _MOST_LISTED else ""
    return f"the file holds {', '.join(names[:_MOST_LISTED])}{more}"
