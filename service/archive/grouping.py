"""Groups files into scans, and gives each LED run its pedestal."""

import heapq
import math
from collections import defaultdict
from collections.abc import Hashable, Iterable, Iterator, Sequence
from dataclasses import replace
from datetime import timedelta
from typing import NamedTuple

from pmtbench.calib.fitting.joint import MOST_RUNS
from pmtbench.calib.readers.traces import natural_order
from pmtbench.service.archive.entries import Entry
from pmtbench.service.archive.kinds import can_be_pedestal, outshines, without_kind
from pmtbench.service.store.spectra import RunKind

DEFAULT_GAP_HOURS = 2.0  # Runs of one sitting follow within minutes, and sittings days apart.
LONGEST_SCAN = timedelta(hours=12)  # Files taken round the clock must still give a history.

_MOST_COMPARED = 40  # A folder may hold years of one tube's runs.


class Pair(NamedTuple):
    led: Entry
    blank: Entry | None


def neighbourhoods(entries: Iterable[Entry]) -> Iterator[list[Entry]]:
    """The files of one tube, folder and unit, in the order taken and with their kinds settled."""
    groups = defaultdict(list)
    for entry in entries:
        groups[entry.serial, entry.source.folder, entry.unit].append(entry)
    for group in groups.values():
        group.sort(key=lambda entry: (entry.taken_at, natural_order(entry.source.path)))
        yield _with_kinds(group)


def _with_kinds(group: Sequence[Entry]) -> list[Entry]:
    """A run that is named like a pedestal but proves to be lit is left without a kind."""
    appearances = [entry.appearance for entry in group]
    narrowest = heapq.nsmallest(_MOST_COMPARED, appearances, key=lambda x: x.width or math.inf)
    shortest_gate = min(filter(None, map(_gate_length, group)), default=0)

    def kind_of(index: int, entry: Entry) -> RunKind | None:
        seen, half = entry.appearance, _MOST_COMPARED // 2
        neighbours = [*narrowest, *appearances[max(index - half, 0) : index + half]]
        # Waveforms that show no pulse were integrated whole, which widens their peak.
        shows_no_pulse = _gate_length(entry) > 2 * shortest_gate
        if entry.kind_from == "content":
            is_dark = seen.is_one_peak and (shows_no_pulse or can_be_pedestal(seen, neighbours))
            return "pedestal" if is_dark else "led"
        by_name = (entry.kind, entry.kind_from) == ("pedestal", "name")
        return (
            None if by_name and not shows_no_pulse and outshines(seen, neighbours) else entry.kind
        )

    return [replace(entry, kind=kind_of(index, entry)) for index, entry in enumerate(group)]


def _gate_length(entry: Entry) -> float:
    return entry.gate[1] - entry.gate[0] if entry.gate else 0


def pair_up(group: Sequence[Entry]) -> list[Pair]:
    """By name, else by LED voltage, else by order. A series may take its pedestals last."""
    sweeps = [_latest_pedestals(group), _latest_pedestals(group[::-1])[::-1]]
    if group[0].kind == "led" and group[-1].kind == "pedestal":
        sweeps.reverse()
    pairs = []
    for entry, *sides in zip(group, *sweeps, strict=True):
        if entry.kind == "led":
            best_first = (blank for likeness in zip(*sides, strict=True) for blank in likeness)
            recent = (
                b for b in best_first if b and abs(b.taken_at - entry.taken_at) <= LONGEST_SCAN
            )
            pairs.append(Pair(entry, next(recent, None)))
    return pairs


def _latest_pedestals(entries: Sequence[Entry]) -> list[list[Entry | None]]:
    """For each entry, the last pedestal before it of each likeness, the closest likeness first."""
    latest: dict[Hashable, Entry] = {}
    found = []
    for entry in entries:
        likenesses = (without_kind(entry.source.name), entry.led_voltage or "", None)
        keys = [(hv, like) for like in likenesses for hv in (entry.hv, None)]
        found.append([latest.get(key) for key in keys])
        if entry.kind == "pedestal":
            latest.update({(entry.hv, like): entry for like in likenesses})
    return found


def split_into_scans(pairs: Sequence[Pair], gap: timedelta) -> list[list[Pair]]:
    scans: list[list[Pair]] = []
    for pair in pairs:
        if scans and _continues(scans[-1], pair.led, gap):
            scans[-1].append(pair)
        else:
            scans.append([pair])
    return scans


def _continues(scan: Sequence[Pair], run: Entry, gap: timedelta) -> bool:
    return (
        run.taken_at - scan[-1].led.taken_at < gap
        and run.taken_at - scan[0].led.taken_at < max(LONGEST_SCAN, gap)
        and len(scan) < MOST_RUNS
    )
