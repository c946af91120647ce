"""Decides, against what is stored already, which files go into which scan."""

from collections import defaultdict
from collections.abc import Collection, Iterable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from datetime import timedelta
from typing import NamedTuple

from pmtbench.service.archive.batching import KEYS_PER_STATEMENT, batches
from pmtbench.service.archive.entries import Entry
from pmtbench.service.archive.grouping import Pair, neighbourhoods, pair_up, split_into_scans
from pmtbench.service.archive.kinds import LIT_PEDESTAL
from pmtbench.service.archive.listing import Skipped
from pmtbench.service.store.archive import Twin, runs_of_tubes
from pmtbench.service.store.database import Database

_NO_LED_RUN = "it is a pedestal, and no LED run beside it needs one"
_NO_LIGHT = (
    "it shows no single photoelectrons, and no LED run beside it needs a pedestal; "
    "--kind led stores it as an LED run"
)


class StoredRuns:
    """Finds the runs that hold a file's histogram, whatever its name, time or unit."""

    def __init__(self) -> None:
        self._runs: dict[tuple[str, str], list[Twin]] = defaultdict(list)
        self.last_steps: dict[int, int] = defaultdict(int)  # By scan.

    def load(self, database: Database, serials: Collection[str]) -> None:
        for some in batches(serials, KEYS_PER_STATEMENT):
            with database.read() as session:
                for serial, run in runs_of_tubes(session, some):
                    self.last_steps[run.scan_id] = max(self.last_steps[run.scan_id], run.step or 0)
                    for key in filter(None, (run.digest, run.fingerprint)):
                        self._runs[serial, key].append(run)

    def twins_of(self, entry: Entry) -> list[Twin]:
        keys = (entry.serial, entry.fingerprint), (entry.serial, entry.digest)
        return self._runs.get(keys[0]) or self._runs.get(keys[1], [])


class PlannedRun(NamedTuple):
    entry: Entry
    step: int | None  # An LED run shares its pedestal's, which is how the analysis finds it.
    blank: Entry | None = None


@dataclass(frozen=True)
class PlannedScan:
    runs: Sequence[PlannedRun]
    stored_id: int | None  # Set if they join a scan that an earlier import began.

    @property
    def serial(self) -> str:
        return self.runs[0].entry.serial


@dataclass
class ImportPlan:
    scans: list[PlannedScan] = field(default_factory=list)
    already_stored: list[tuple[Entry, Twin]] = field(default_factory=list)
    skipped: list[Skipped] = field(default_factory=list)


def make_plan(
    entries: Iterable[Entry], stored: StoredRuns, gap: timedelta, blank: Entry | None = None
) -> ImportPlan:
    """`blank`, if given, is the pedestal of every LED run."""
    plan = ImportPlan()
    if blank:
        entries = (entry for entry in entries if entry.fingerprint != blank.fingerprint)
    groups = list(_without_copies(neighbourhoods(entries), plan))
    for group in groups:
        pairs = [Pair(led, blank or found) for led, found in pair_up(group)]
        scans = (_plan_scan(scan, stored) for scan in split_into_scans(pairs, gap))
        plan.scans += [scan for scan in scans if scan.runs]
    plan.scans.sort(key=lambda scan: scan.runs[-1].entry.taken_at)
    planned = {_identity(run.entry): run.entry for scan in plan.scans for run in scan.runs}
    for entry in [entry for group in groups for entry in group] + ([blank] if blank else []):
        if twin := planned.get(_identity(entry)):
            if twin.source.path != entry.source.path:
                plan.skipped.append(_copy(entry, twin))
        elif twins := stored.twins_of(entry):
            plan.already_stored.append((entry, twins[0]))
        else:
            plan.skipped.append(Skipped(entry.source.path, _unused(entry)))
    return plan


def _identity(entry: Entry) -> tuple[str, str]:
    return entry.serial, entry.fingerprint


def _copy(entry: Entry, original: Entry) -> Skipped:
    return Skipped(entry.source.path, f"it holds the same histogram as {original.source.path}")


def _unused(entry: Entry) -> str:
    return _NO_LED_RUN if entry.kind_from != "content" else _NO_LIGHT


def _without_copies(groups: Iterable[list[Entry]], plan: ImportPlan) -> Iterator[list[Entry]]:
    """Keeps the first of equal LED runs. Equal pedestals stay: one may serve several scans."""
    first: dict[tuple[str, str], Entry] = {}
    for group in groups:
        kept = []
        for entry in group:
            if entry.kind is None:
                plan.skipped.append(Skipped(entry.source.path, LIT_PEDESTAL))
                continue
            original = first.setdefault(_identity(entry), entry) if entry.kind == "led" else entry
            if original is entry:
                kept.append(entry)
            else:
                plan.skipped.append(_copy(entry, original))
        if kept:
            yield kept


def _plan_scan(pairs: Sequence[Pair], stored: StoredRuns) -> PlannedScan:
    scan_id = _scan_begun(pairs, stored)
    last_step = stored.last_steps[scan_id] if scan_id else 0
    steps: dict[str, int | None] = {}  # By the pedestal's fingerprint.
    runs = []
    for led, blank in pairs:
        is_new = not stored.twins_of(led)
        if blank and blank.fingerprint not in steps:
            twins = stored.twins_of(blank)
            if here := [twin for twin in twins if twin.scan_id == scan_id]:
                steps[blank.fingerprint] = here[0].step
            elif is_new or (scan_id and not twins):
                steps[blank.fingerprint] = last_step = last_step + 1
                runs.append(PlannedRun(_suited_to_its_runs(blank, pairs), last_step))
        if is_new:
            runs.append(PlannedRun(led, steps[blank.fingerprint] if blank else None, blank))
    return PlannedScan(runs, scan_id)


def _suited_to_its_runs(blank: Entry, pairs: Sequence[Pair]) -> Entry:
    """Waveforms are integrated where the LED run's are. Copies at several voltages have none."""
    served = [led for led, other in pairs if other and other.fingerprint == blank.fingerprint]
    hv = blank.hv if all(led.hv == blank.hv for led in served) else None
    return replace(blank, gate=served[0].gate, hv=hv)


def _scan_begun(pairs: Sequence[Pair], stored: StoredRuns) -> int | None:
    for led, _ in pairs:
        for twin in stored.twins_of(led):
            if twin.is_imported and (twin.taken_at, twin.unit) == (led.taken_at, led.unit):
                return twin.scan_id
    return None
