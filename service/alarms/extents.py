"""How far a fault has gone, so that an acknowledgement covers that much and no more.

Extents are stored as JSON. Each part of a fault, such as one tube moving down, has a `tolerance`
and `peaks`: the [time, size] of each point that no later one exceeds. So the first peak is the
worst point, the last is the latest, and the worst since any time can be read off.
"""

from collections.abc import Iterable
from datetime import datetime
from typing import Any

Extents = dict[str, Any]


def extent(part: str, tolerance: float, sizes: Iterable[tuple[datetime, float]]) -> Extents:
    """`sizes` are oldest first, and greater is worse."""
    peaks = _peaks([at.timestamp(), size] for at, size in sizes)
    return {part: {"tolerance": tolerance, "peaks": peaks}}


def gain_extent(
    part: str, side: int, tolerance: float, percents: Iterable[tuple[datetime, float]]
) -> Extents:
    return extent(part, tolerance, ((at, side * percent) for at, percent in percents))


def gain_part(tube_id: int, side: int) -> str:
    return f"tube {tube_id} {'up' if side > 0 else 'down'}"


def merged(oldest_first: Iterable[Extents | None]) -> Extents:
    whole: Extents = {}
    for extents in oldest_first:
        for part, own in (extents or {}).items():
            earlier = whole[part]["peaks"] if part in whole else []
            whole[part] = own | {"peaks": _peaks(sorted(earlier + own["peaks"]))}
    return whole


def has_grown(now: Extents | None, known: Extents | None) -> bool:
    """Whether the fault has a new part, or one that is a tolerance worse than was `known`."""
    if not now or not known:
        return False
    return any(part not in known or _is_beyond(own, known[part]) for part, own in now.items())


def worst(extents: Extents | None) -> float:
    return max((own["peaks"][0][1] for own in (extents or {}).values()), default=0.0)


def _is_beyond(now: Extents, known: Extents) -> bool:
    tolerance = min(now["tolerance"], known["tolerance"])
    (_, known_worst), (known_until, known_latest) = known["peaks"][0], known["peaks"][-1]
    # Late data is older than what was known, so it is held against the worst that was.
    return any(
        size >= tolerance + (known_latest if time > known_until else known_worst)
        for time, size in now["peaks"]
    )


def _peaks(points: Iterable[list[float]]) -> list[list[float]]:
    peaks: list[list[float]] = []
    for point in points:
        while peaks and peaks[-1][1] <= point[1]:
            peaks.pop()
        peaks.append(point)
    return peaks
