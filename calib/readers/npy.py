"""NumPy's .npy files."""

import math
from collections.abc import Iterator
from typing import Any

import numpy as np
from numpy.lib import format as npy_format
from numpy.typing import NDArray

from pmtbench.calib.errors import InputError
from pmtbench.calib.readers.arrays import StoredArray, read_array, rows_at_a_time
from pmtbench.calib.readers.reading import PIECE_BYTES, Reading, Recording, Request, warn
from pmtbench.calib.readers.streams import record_pieces

MARK = b"\x93NUMPY"


def open_npy(request: Request) -> Reading | Recording:
    path, warnings = request.path, list[str]()
    try:
        with path.open("rb") as stream:
            is_first = npy_format.read_magic(stream) == (1, 0)
            read = (
                npy_format.read_array_header_1_0 if is_first else npy_format.read_array_header_2_0
            )
            shape, by_columns, dtype = read(stream)
            start = stream.tell()
        if dtype.hasobject or not dtype.itemsize or min(shape, default=0) < 0:
            raise ValueError(f"it holds {dtype} in shape {shape}")
    except Exception as error:  # NumPy reports a damaged header with errors of many kinds.
        raise InputError(f"not a readable array of numbers ({error})") from None
    step = rows_at_a_time(shape, dtype, PIECE_BYTES)

    def rows() -> Iterator[NDArray[Any]]:
        left = shape[0]
        for block in record_pieces(path, start, np.dtype((dtype, shape[1:])), warnings):
            if left > 0:
                yield block[:left]
            left -= len(block)
        if left > 0:
            warn(warnings, f"the file is cut short: {left:,} of its {shape[0]:,} rows are missing")

    def columns() -> Iterator[NDArray[Any]]:
        if path.stat().st_size < start + math.prod(shape) * dtype.itemsize:
            raise InputError(f"the file is cut short: it declares an array of shape {shape}")
        for first in range(0, shape[0], step):  # A map that stayed open would fill the memory.
            yield np.array(np.memmap(path, dtype, "r", start, shape, "F")[first : first + step])

    blocks = columns if by_columns else rows
    return read_array(StoredArray("NumPy array", "", shape, dtype, blocks, warnings), request)
