"""Joins small blocks, since noise and triggers cannot be judged from one short record."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from pmtbench.calib.waveforms import Waveforms

_LEAST_SAMPLES = 200_000  # As many as the noise is measured from.


@dataclass(frozen=True)
class Regrouped:
    """The same events in larger blocks. It can be gone through as often as `blocks` can."""

    blocks: Iterable[Waveforms]

    def __iter__(self) -> Iterator[Waveforms]:
        waiting: list[Waveforms] = []
        samples = 0
        for block in filter(len, self.blocks):
            if waiting and (samples >= _LEAST_SAMPLES or _axes(block) != _axes(waiting[0])):
                yield joined(waiting)
                waiting, samples = [], 0
            waiting.append(block)
            samples += block.samples.size
        if waiting:
            yield joined(waiting)


def joined(blocks: Sequence[Waveforms], most_events: int | None = None) -> Waveforms:
    """One block, with the first one's axes.

    With `most_events`, it is a copy of so many events of each, which lets the originals be freed.
    """
    if len(blocks) == 1 and most_events is None:
        return blocks[0]
    by_event: dict[str, Any] = {}
    for name in ("samples", "offsets_ns", "widths_ns", "trigger_seconds"):
        parts = [getattr(block, name) for block in blocks]
        is_known = all(part is not None for part in parts)
        by_event[name] = np.concatenate([x[:most_events] for x in parts]) if is_known else None
    return replace(blocks[0], **by_event)


def _axes(block: Waveforms) -> tuple[object, ...]:
    return block.points, block.start_ns, block.sample_ns, block.volts_per_step, block.limits
