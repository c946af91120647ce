"""Parts a tube's history into series that can be compared, and makes excursions of them."""

from bisect import bisect_right
from collections import defaultdict
from collections.abc import Callable, Hashable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from typing import Generic, NamedTuple, TypeVar

from pmtbench.service.alarms.extents import extent
from pmtbench.service.store.alarm_tables import AlarmKind, Event, Excursion, Severity
from pmtbench.service.store.alarms import Subject
from pmtbench.service.store.histories import ScanResult, TubeHistory
from pmtbench.service.store.measurements import WatchedValue
from pmtbench.service.store.tables import Tube

Dated = TypeVar("Dated", ScanResult, WatchedValue)

# A load recovers well below 1, or a value that sits on its limit would alarm every other night.
_RECOVERED_BELOW = 0.7

# For each point, its deviation over the limit; None where the point cannot tell.
Loads = Sequence[float | None]


class Stretch(NamedTuple):
    """Indices of points: the first that was wrong, the last, and the one that was right again."""

    raised: int
    last: int
    recovered: int | None


@dataclass(frozen=True)
class Series(Generic[Dated]):
    """Points that can be compared, oldest first, between an operator's new baselines."""

    tube: Tube
    points: Sequence[Dated]
    started_by: Event | None = None
    ended_by: Event | None = None

    def excursion(
        self, kind: AlarmKind, message: str, stretch: Stretch, loads: Loads = ()
    ) -> Excursion:
        raised, last, recovered = stretch
        ended_at = self.ended_by.at if self.ended_by else None
        during = zip(self.points[raised : last + 1], loads[raised : last + 1], strict=False)
        sizes = [(point.taken_at, load) for point, load in during if load is not None]
        return Excursion(
            tube_id=self.tube.id,
            scan_id=self.points[raised].scan_id,
            subject=Subject(self.tube.id).key,
            kind=kind,
            severity=Severity.WARNING,
            message=message,
            taken_at=self.points[raised].taken_at,
            last_seen_at=self.points[last].taken_at,
            recovered_at=ended_at if recovered is None else self.points[recovered].taken_at,
            extents=extent(self.part(kind), 1, sizes) if sizes else None,
        )

    def part(self, name: str) -> str:
        """Sizes from different baselines do not compare, so each has parts of its own."""
        return f"{name} after event {self.started_by.id}" if self.started_by else name

    def pass_to_bench(self, excursion: Excursion, bench: str | None) -> None:
        excursion.subject = Subject(bench=bench).key
        # A tube that has left the bench cannot show its recovery, and must not hold its alarm.
        if bench not in (None, self.tube.bench) or self.tube.retired_at:
            excursion.recovered_at = excursion.recovered_at or excursion.last_seen_at


def parted(
    history: TubeHistory, points: Iterable[Dated], key: Callable[[Dated], Hashable]
) -> list[Series[Dated]]:
    """Splits the points by `key` and at each new baseline. The earliest series comes first."""
    times = [event.at for event in history.new_baselines]
    groups: dict[tuple[int, Hashable], list[Dated]] = defaultdict(list)
    for point in points:
        groups[bisect_right(times, point.taken_at), key(point)].append(point)
    bounds = [None, *history.new_baselines, None]
    return [
        Series(history.tube, own, bounds[period], bounds[period + 1])
        for (period, _), own in groups.items()
    ]


def good_series(
    history: TubeHistory, key: Callable[[ScanResult], Hashable]
) -> list[Series[ScanResult]]:
    return parted(history, (point for point in history.points if point.is_good), key)


def gain_series(history: TubeHistory) -> list[Series[ScanResult]]:
    """One series for each unit, and for peaks apart from mean gains, since these do not convert."""
    return good_series(history, lambda point: (point.unit, point.quantity))


def stretches(loads: Loads) -> Iterator[Stretch]:
    """Each stretch from a load above 1 until the loads have recovered."""
    raised, last = None, 0
    for index, load in enumerate(loads):
        if load is None:
            continue
        if raised is None and load > 1:
            raised = index
        elif raised is not None and load < _RECOVERED_BELOW:
            yield Stretch(raised, last, index)
            raised = None
        last = index
    if raised is not None:
        yield Stretch(raised, last, None)
