"""Datasets in HDF5 files."""

import math
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from typing import Any

from numpy.typing import NDArray

from pmtbench.calib.errors import MissingExtraError
from pmtbench.calib.readers.arrays import StoredArray, read_array, rows_at_a_time
from pmtbench.calib.readers.parts import choose
from pmtbench.calib.readers.reading import PIECE_BYTES, Reading, Recording, Request, library_errors

_MARK = b"\x89HDF\r\n\x1a\n"


def is_hdf5(head: bytes) -> bool:
    return head.startswith(_MARK) or head.startswith(_MARK, 512)  # MATLAB puts a title first.


def open_hdf5(request: Request) -> Reading | Recording:
    """`request.part` names the dataset, and after another colon a field or channel of it."""
    wanted, _, rest = (request.part or "").partition(":")
    with _opened(request.path) as file:
        names = _dataset_names(file)
        if len(names) == 1 and wanted and wanted.strip("/") not in names[0]:
            wanted, rest = "", request.part or ""
        name = names[choose(names, wanted or None, "dataset")]
        dataset = file[name]
        shape, dtype = dataset.shape, dataset.dtype
        unit = dataset.attrs.get("units", dataset.attrs.get("unit", ""))
        # Compressed chunks are unpacked whole, so pieces should not split them.
        chunk = dataset.chunks[0] if dataset.chunks else 1
        step = math.ceil(rows_at_a_time(shape, dtype, PIECE_BYTES) / chunk) * chunk

    def blocks() -> Iterator[NDArray[Any]]:
        with _opened(request.path) as file:
            for first in range(0, shape[0], step):
                yield file[name][first : first + step]

    heading = (
        f"{name.rpartition('/')[2]} [{unit.decode('latin-1') if isinstance(unit, bytes) else unit}]"
    )
    array = StoredArray(f"HDF5 dataset {name!r}", heading, shape, dtype, blocks)
    return read_array(array, replace(request, part=rest or None))


@contextmanager
def _opened(path: Path) -> Iterator[Any]:
    try:
        import h5py
    except ImportError:
        raise MissingExtraError.needed_for("Reading an HDF5 file", "hdf5") from None
    # Without locks, a file on a network drive or still open in the DAQ can be read too.
    with library_errors("HDF5"), h5py.File(path, "r", locking=False) as file:
        yield file


def _dataset_names(file: Any) -> list[str]:
    """The datasets that hold more than one number."""
    names = []

    def note(name: str, item: Any) -> None:
        is_array = hasattr(item, "dtype") and getattr(item, "shape", None) and item.size > 1
        if is_array and item.dtype.kind in "iufV":
            names.append(name)

    file.visititems(note)
    return names
