"""The steps of an import, put together."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from datetime import timedelta
from functools import partial
from typing import Protocol, TypeVar

from pmtbench.service.archive.batching import chunk_for, in_turns
from pmtbench.service.archive.entries import (
    Entry,
    ImportOptions,
    read_blank,
    read_entry,
    within_memory,
)
from pmtbench.service.archive.fitting import fit_tube_scans
from pmtbench.service.archive.listing import Skipped, Source
from pmtbench.service.archive.planning import ImportPlan, PlannedScan, StoredRuns, make_plan
from pmtbench.service.archive.storing import store_scans
from pmtbench.service.parallel import ParallelMap
from pmtbench.service.store.archive import TubeScan, queued_tube_scans
from pmtbench.service.store.database import Database

Item = TypeVar("Item")


class Track(Protocol):
    """Passes the items on while it shows how many have come."""

    def __call__(
        self, items: Iterable[Item], total: int, /, *, description: str
    ) -> Iterable[Item]: ...


@dataclass(frozen=True)
class Importer:
    options: ImportOptions
    parallel: ParallelMap
    track: Track

    def plan(
        self,
        database: Database | None,
        listed: Sequence[Source | Skipped],
        gap: timedelta,
        blank: Source | None,
    ) -> ImportPlan:
        """Writes nothing. With no database, nothing counts as stored."""
        sources = [each for each in listed if isinstance(each, Source)]
        reading = self.parallel(
            partial(read_entry, self.options), sources, chunk=chunk_for(len(sources))
        )
        read = list(self.track(within_memory(reading), len(sources), description="Reading"))
        entries = [each for each in read if isinstance(each, Entry)]
        stored = StoredRuns()
        if database:
            stored.load(database, {entry.serial for entry in entries})
        pedestal = read_blank(self.options, blank, entries) if blank and entries else None
        plan = make_plan(entries, stored, gap, pedestal)
        plan.skipped[:0] = [each for each in (*listed, *read) if isinstance(each, Skipped)]
        return plan

    def carry_out(self, database: Database, plan: ImportPlan) -> tuple[ImportPlan, list[TubeScan]]:
        """What was really stored, and the scans that were fitted.

        Fitting keeps up with storing, so the jobs of a running bench never queue behind an archive.
        """
        done = ImportPlan(already_stored=plan.already_stored, skipped=list(plan.skipped))
        begun = {twin.scan_id for _, twin in plan.already_stored if twin.is_imported}
        with database.read() as session:
            left_over = queued_tube_scans(session, begun - {scan.stored_id for scan in plan.scans})

        def tube_scans() -> Iterator[TubeScan]:
            yield from left_over
            scans = in_turns(plan.scans, lambda scan: scan.serial)
            for stored in store_scans(database, scans, self.options, self.parallel):
                done.skipped += stored.skipped
                if stored.tube_scans:
                    done.scans.append(PlannedScan(stored.runs, stored.tube_scans[0].scan_id))
                    yield from stored.tube_scans

        count = len(left_over) + len(plan.scans)
        if not count:
            return done, []
        fitted = fit_tube_scans(database, tube_scans(), count, self.parallel)
        return done, list(self.track(fitted, count, description="Storing and fitting"))
