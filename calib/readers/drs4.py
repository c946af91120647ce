"""The binary files of the DRS4 evaluation board, whose 1024 cells differ in width."""

import struct
from collections.abc import Iterator
from datetime import datetime
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from pmtbench.calib.errors import InputError
from pmtbench.calib.readers.parts import channel_names, choose
from pmtbench.calib.readers.reading import Recording, Request
from pmtbench.calib.readers.streams import record_pieces
from pmtbench.calib.waveforms import Waveforms

_CELLS = 1024
_STEPS = 65536  # over one volt


class _Channel(NamedTuple):
    board: int
    number: int
    widths_ns: NDArray[np.float32]


def is_drs4(head: bytes) -> bool:
    return head.startswith(b"TIMEB#", 4 * head.startswith(b"DRS"))


def open_drs4(request: Request, head: bytes) -> Recording:
    channels, start = _calibration(head)
    names = channel_names([channel[:2] for channel in channels])
    index = choose(names, request.part, "channel")
    widths = channels[index].widths_ns
    if not (np.isfinite(widths).all() and (widths > 0).all()):
        raise InputError("the cell widths in its header are damaged")
    # Files that start with a version number have each channel's count rate before its samples.
    record = _record(channels, index, has_scaler=head.startswith(b"DRS"))
    warnings: list[str] = []

    def pieces() -> Iterator[Waveforms]:
        for events in record_pieces(request.path, start, record, warnings):
            if (events["mark"] != b"EHDR").any() or (events["name"] != events["name"][0]).any():
                raise InputError("an event does not start where it should: the file is damaged")
            for same in np.split(events, np.flatnonzero(np.diff(events["centre"])) + 1):
                yield Waveforms(
                    same["samples"],
                    sample_ns=float(widths.mean(dtype=float)),
                    volts_per_step=1 / _STEPS,
                    zero_volts=float(same["centre"][0]) / 1000 - 0.5,
                    widths_ns=widths[(same["cell"][:, np.newaxis] + np.arange(_CELLS)) % _CELLS],
                    limits=(0, _STEPS - 1),
                )

    taken_at = _time(head[start + 8 : start + 20])
    return Recording(f"DRS4 binary, channel {names[index]}", pieces, taken_at, warnings)


def _calibration(head: bytes) -> tuple[list[_Channel], int]:
    """The channels, and where the events begin."""
    position, board, channels = head.index(b"TIME") + 4, 0, []
    while len(tag := head[position : position + 4]) == 4 and tag != b"EHDR":
        position += 4
        if tag[:2] == b"B#":
            board = int.from_bytes(tag[2:], "little")
        elif tag[:1] == b"C" and tag[1:].isdigit() and position + 4 * _CELLS <= len(head):
            widths = np.frombuffer(head, "<f4", _CELLS, position)
            channels.append(_Channel(board, int(tag[1:]), widths))
            position += widths.nbytes
        else:
            raise InputError("its header is damaged or cut short")
    return channels, position


def _record(channels: list[_Channel], index: int, has_scaler: bool) -> np.dtype[Any]:
    """One event, with names only for what concerns the channel at `index`."""
    position, board, offsets = 24, None, {"mark": 0, "centre": 22}
    for number, channel in enumerate(channels):
        if channel.board != board:
            board, position = channel.board, position + 8  # B# and its number, T# and the cell
            cell = position - 2
        if number == index:
            offsets |= {"cell": cell, "name": position, "samples": position + 4 + 4 * has_scaler}
        position += 4 + 4 * has_scaler + 2 * _CELLS
    formats = ["S4", "<i2", "<u2", "S4", ("<u2", _CELLS)]
    layout: Any = {"names": [*offsets], "formats": formats, "offsets": [*offsets.values()]}
    return np.dtype(layout | {"itemsize": position})  # type: ignore[no-any-return]


def _time(fields: bytes) -> datetime | None:
    try:
        return datetime(*struct.unpack("<6H", fields))  # noqa: DTZ001
    except (ValueError, struct.error):
        return None
