"""Picks the channel, column or object that follows the colon in `FILE:PART`."""

import re
from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import Any, TypeAlias, TypeVar

import numpy as np
from numpy.typing import NDArray

from pmtbench.calib.errors import InputError

Block = TypeVar("Block")
Labelled: TypeAlias = tuple[NDArray[Any], NDArray[Any], Block]
"""A block of events, after the board and the channel of each."""

_MOST_LISTED = 60
_CHANNEL = re.compile(r"(?:(\d{1,9})/)?(?:ch?)?(\d{1,9})", re.ASCII | re.IGNORECASE)


class PartError(InputError):
    """No part of a file with several was named, or none of that name is there."""

    parts: Sequence[str] = ()

    @classmethod
    def among(cls, parts: Sequence[str], wanted: str | None, noun: str) -> "PartError":
        fault = "say what to read" if wanted is None else f"no {noun} {wanted!r}"
        if wanted and sum(part.endswith(f"/{wanted}") for part in parts) > 1:
            fault = f"more than one {noun} is {wanted!r}"
        more = f" and {len(parts) - _MOST_LISTED} more" if len(parts) > _MOST_LISTED else ""
        listed = ", ".join(parts[:_MOST_LISTED]) + more
        error = cls(
            f"{fault}; add :{noun.upper()} to the name, such as :{parts[0]}; it holds {listed}"
            if parts
            else f"it holds no {noun} that can be read"
        )
        error.parts = parts
        return error


def choose(names: Sequence[str], wanted: str | None, noun: str) -> int:
    """The index of the one name that is `wanted`, ends in it, or carries it as its number."""
    if wanted is None and len(names) == 1:
        return 0
    if wanted:
        text = re.escape(wanted.strip("/"))
        exact, at_end = f"(?-i:{text})", rf"(.*/)?{text}(\s*[(\[].*)?"  # A unit may follow.
        as_number = [rf".*\D0*{text}\D*"] if wanted.isdigit() else []
        for pattern in (exact, at_end, *as_number):
            found = [i for i, name in enumerate(names) if re.fullmatch(pattern, name, re.I)]
            if len(found) == 1:
                return found[0]
    raise PartError.among(names, wanted, noun)


def of_one_channel(
    blocks: Callable[[], Iterable[Labelled[Block]]], wanted: str | None
) -> Iterator[tuple[Block, NDArray[np.bool_] | slice]]:
    """Each block that has events of the channel, with their rows. `wanted` is "2" or "BOARD/2"."""
    asked = _CHANNEL.fullmatch(wanted or "")
    chosen = None
    for boards, channels, block in blocks() if asked or wanted is None else ():
        rows = np.ones(channels.size, dtype=bool)
        if asked:
            rows = (channels == int(asked[2])) & (asked[1] is None or boards == int(asked[1]))
        if not rows.any():
            continue
        chosen = chosen or (boards[rows][0], channels[rows][0])
        if ((boards[rows] != chosen[0]) | (channels[rows] != chosen[1])).any():
            break
        yield block, slice(None) if rows.all() else rows
    else:
        if chosen or wanted is None:
            return
    # The channel is missing, or the events are of several. List those that there are.
    found = {
        (int(board), int(channel))
        for boards, channels, _ in blocks()
        for board, channel in np.unique(np.c_[boards, channels], axis=0)
    }
    raise PartError.among(channel_names(sorted(found)), wanted, "channel")


def channel_names(channels: Sequence[tuple[int, int]]) -> list[str]:
    """Boards are named only where there are several."""
    several = len({board for board, _ in channels}) > 1
    return [f"{board}/{channel}" if several else str(channel) for board, channel in channels]
