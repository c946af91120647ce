"""Works out what an array in a .npy, HDF5 or ROOT file holds: charges, a table or waveforms."""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from pmtbench.calib.errors import InputError
from pmtbench.calib.readers.charges import check_event_count
from pmtbench.calib.readers.columns import read_table
from pmtbench.calib.readers.evidence import roughness
from pmtbench.calib.readers.headings import CHARGE_WORDS, words_in
from pmtbench.calib.readers.parts import PartError, choose
from pmtbench.calib.readers.reading import Holds, Reading, Recording, Request
from pmtbench.calib.readers.streams import check_record_size, cut_into_records
from pmtbench.calib.readers.text import Table
from pmtbench.calib.waveforms import Waveforms

_MOST_TABLE_COLUMNS = 3  # Two edges and a count.
_FEWEST_SAMPLES = 16  # A narrower array more likely holds one charge for each of some channels.
_MOST_CHANNELS = 64  # A wider array is never taken for that.
# Roughness is 2 for independent values and near 0 for a curve. Between these two, it is unclear.
_SMOOTH, _ROUGH = 0.7, 1.3
_ROWS_LOOKED_AT = 2000  # Enough for a mean waveform, without reading a large file twice.


@dataclass(frozen=True)
class StoredArray:
    """An array on disk. `blocks` gives runs of its rows, each time from the first."""

    form: str  # the file's format, and where in it the array is
    name: str  # may tell the unit
    shape: tuple[int, ...]
    dtype: np.dtype[Any]
    blocks: Callable[[], Iterator[NDArray[Any]]]
    warnings: list[str] = field(default_factory=list)

    def narrowed(
        self, label: str, name: str, pick: Callable[[NDArray[Any]], NDArray[Any]]
    ) -> "StoredArray":
        empty = pick(np.zeros((0, *self.shape[1:]), self.dtype))
        return replace(
            self,
            form=f"{self.form}, {label}",
            name=name,
            shape=(self.shape[0], *empty.shape[1:]),
            dtype=empty.dtype,
            blocks=lambda: map(pick, self.blocks()),
        )


def rows_at_a_time(shape: tuple[int, ...], dtype: np.dtype[Any], piece_bytes: int) -> int:
    check_record_size(row_bytes := math.prod(shape[1:]) * dtype.itemsize)
    return max(piece_bytes // max(row_bytes, 1), 1)


def read_array(array: StoredArray, request: Request) -> Reading | Recording:
    """`request.part` names a field, or numbers a channel or column from 0."""
    if not array.shape or not math.prod(array.shape):
        raise InputError("the array is empty, or a single number")
    if array.dtype.names:
        return _read_fields(array, request)
    if array.dtype.kind not in "iuf":
        raise InputError(f"the array holds {array.dtype}, not plain numbers")
    sides = [side for side in array.shape if side > 1]
    if len(sides) <= 1 or (len(sides) == 2 and min(sides) <= _MOST_TABLE_COLUMNS):
        if (points := request.record_length) and len(sides) == 1:
            pieces = lambda: cut_into_records(array.blocks(), points, array.warnings)  # noqa: E731
            return Recording(array.form, pieces, warnings=array.warnings)
        if len(sides) != 2 or request.holds != Holds.WAVEFORMS:
            return _read_columns(array, request)
    if len(array.shape) > 3:
        raise InputError(f"the array has shape {array.shape}; save events by samples")
    if len(array.shape) == 3 or request.part is not None:
        channels = range(min(array.shape[1], 10_000))
        index = choose([str(each) for each in channels], request.part, "channel")
        array = array.narrowed(f"channel {index}", array.name, lambda block: block[:, index])
        return read_array(array, replace(request, part=None))
    return _read_waveforms(array, request)


def _read_fields(array: StoredArray, request: Request) -> Reading | Recording:
    fields = {name: array.dtype[name] for name in array.dtype.names or ()}
    names = [name for name, kind in fields.items() if kind.base.kind in "iuf"]
    single = [name for name in names if not fields[name].shape]
    several = [name for name in names if fields[name].shape]
    wanted, _, rest = (request.part or "").partition(":")
    headed = any(words_in(name) & CHARGE_WORDS for name in single)
    if wanted in several or (not wanted and several and request.holds != Holds.CHARGES):
        if not wanted and headed and request.holds is None:
            raise PartError.among(names, None, "field")
        name = several[choose(several, wanted or None, "field")]
        array = array.narrowed(f"field {name!r}", name, lambda block: block[name])
        return read_array(array, replace(request, part=rest or None))
    if not single:
        raise PartError.among(names, request.part, "field")
    check_event_count(math.prod(array.shape))
    columns = [
        _whole(array.narrowed("", name, lambda block, name=name: block[name])).ravel()  # type: ignore[misc]
        for name in single
    ]
    table = Table(np.array(columns), headings=tuple((name,) for name in single))
    return read_table(
        table, replace(request, part=None) if single == [wanted] else request, array.form
    )


def _whole(array: StoredArray) -> NDArray[np.float64]:
    check_event_count(math.prod(array.shape))
    blocks = [block.astype(np.float64) for block in array.blocks()]
    if sum(map(len, blocks)) != array.shape[0]:
        raise InputError(f"the file is cut short: it declares an array of shape {array.shape}")
    return np.concatenate(blocks)


def _read_columns(array: StoredArray, request: Request) -> Reading:
    columns = np.atleast_2d(_whole(array).squeeze())
    columns = columns.T if len(columns) > _MOST_TABLE_COLUMNS else columns
    names = [array.name] if len(columns) == 1 else map(str, range(len(columns)))
    return read_table(
        Table(columns, headings=tuple((name,) for name in names)), request, array.form
    )


def _read_waveforms(array: StoredArray, request: Request) -> Recording:
    events, points = array.shape
    if request.record_length == events != points:
        return Recording(f"{array.form}, one event a column", lambda: iter([_transposed(array)]))
    if request.record_length not in (None, points):
        raise InputError(f"the array has shape {array.shape}, which is not --record-length")
    if request.record_length is None and request.holds != Holds.WAVEFORMS:
        _check_rows_are_waveforms(array, request.holds)
    return Recording(array.form, lambda: map(Waveforms, array.blocks()), warnings=array.warnings)


def _transposed(array: StoredArray) -> Waveforms:
    check_record_size(math.prod(array.shape) * array.dtype.itemsize)
    return Waveforms(
        np.concatenate([np.empty((0, array.shape[1]), array.dtype), *array.blocks()]).T
    )


def _check_rows_are_waveforms(array: StoredArray, holds: Holds | None) -> None:
    """Refuses unless the mean row is smooth or flat, and the rows' own means are independent."""
    events, points = array.shape
    along, across = np.zeros(points), []
    for block in array.blocks():
        along += block.sum(axis=0, dtype=np.float64)
        across += block.mean(axis=1, dtype=np.float64).tolist()
        if len(across) >= _ROWS_LOOKED_AT:
            break
    if len(across) < 2:
        return
    chance = block.astype(np.float64).std(axis=0).mean() * math.sqrt(len(across))
    is_rough = roughness(along) > _ROUGH and along.std() > 3 * chance
    if holds or points < _FEWEST_SAMPLES or (is_rough and points <= _MOST_CHANNELS):
        raise InputError(
            f"the array has shape {array.shape}; for one column of charges add its number to the "
            f"name, such as :0, and for one waveform a row give --record-length {points}"
        )
    levels = np.array(across)
    has_pulse = np.abs(levels - np.median(levels)).max() > 10 * np.median(np.abs(np.diff(levels)))
    if roughness(along) > _ROUGH and roughness(levels) < _SMOOTH and has_pulse:
        raise InputError(
            f"the array has shape {array.shape} and its pulses seem to run down the columns; "
            f"give --record-length {events} if they do, or else --record-length {points}"
        )
