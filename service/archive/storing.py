"""Carries out a plan, in short transactions of whole scans."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import Any

from sqlalchemy.orm import Session

from pmtbench.calib.errors import InputError
from pmtbench.calib.gain_curve import same_voltage
from pmtbench.calib.readers import Reading
from pmtbench.service.archive.batching import RUNS_PER_TRANSACTION, batches, chunk_for
from pmtbench.service.archive.entries import (
    Entry,
    ImportOptions,
    fingerprint_of,
    read_source,
    stamp_of,
)
from pmtbench.service.archive.listing import Skipped, printable, skipped_for
from pmtbench.service.archive.planning import PlannedRun, PlannedScan
from pmtbench.service.parallel import ParallelMap
from pmtbench.service.store.archive import (
    FINGERPRINT,
    IMPORT,
    Held,
    TubeScan,
    enqueue_tube_scans,
    ensure_tubes,
    high_voltages_in,
    runs_with_digests,
)
from pmtbench.service.store.database import Database
from pmtbench.service.store.methods import tag_for_method
from pmtbench.service.store.runs import NewRun, add_run
from pmtbench.service.store.tables import Scan, ScanState, Tube

Contents = Sequence[NewRun | Skipped]  # Of a planned scan's runs.


@dataclass(frozen=True)
class StoredScan:
    """What became of a planned scan. With no LED run stored, it has no `tube_scans`."""

    tube_scans: Sequence[TubeScan]  # Under the tube's tag, and that of the method asked for.
    runs: Sequence[PlannedRun]
    skipped: Sequence[Skipped]


def store_scans(
    database: Database, scans: Sequence[PlannedScan], options: ImportOptions, parallel: ParallelMap
) -> Iterator[StoredScan]:
    """Each scan is stored with its jobs, so a worker finishes what an interrupted import left."""
    contents = _contents(scans, options, parallel)
    for batch in batches(
        zip(scans, contents, strict=True), RUNS_PER_TRANSACTION, lambda each: len(each[0].runs)
    ):
        with database.write() as session:
            stored = _store(session, batch, options.method)
        yield from stored


def _contents(
    scans: Sequence[PlannedScan], options: ImportOptions, parallel: ParallelMap
) -> Iterator[Contents]:
    kept = [[_kept_reading(each.entry) for each in scan.runs] for scan in scans]
    lacking = [
        each
        for scan, readings in zip(scans, kept, strict=True)
        for each, reading in zip(scan.runs, readings, strict=True)
        if reading is None
    ]
    again = parallel(partial(_read_again, options), lacking, chunk=chunk_for(len(lacking)))
    for scan, readings in zip(scans, kept, strict=True):
        yield [
            _new_run(options, each, reading) if reading else next(again)
            for each, reading in zip(scan.runs, readings, strict=True)
        ]


def _kept_reading(entry: Entry) -> Reading | None:
    """None also for a pedestal that planning gave its LED run's gate."""
    is_current = entry.reading and entry.reading.gate == entry.gate
    return entry.reading if is_current and stamp_of(entry.source) == entry.stamp else None


def _read_again(options: ImportOptions, planned: PlannedRun) -> NewRun | Skipped:
    entry = planned.entry
    try:
        reading, _ = read_source(options, entry.source, entry.gate)
        if fingerprint_of(entry.source, reading) != entry.fingerprint:
            raise InputError("it changed during the import")
    except (InputError, OSError) as error:
        return skipped_for(entry.source.path, error)
    return _new_run(options, planned, reading)


def _new_run(options: ImportOptions, planned: PlannedRun, reading: Reading) -> NewRun:
    entry = planned.entry
    return NewRun(
        serial=entry.serial,
        kind="pedestal" if entry.kind == "pedestal" else "led",
        taken_at=entry.taken_at,
        spectrum=reading.spectrum,
        zero=options.zero,
        hv=entry.hv,
        led_voltage=entry.led_voltage,
        step=planned.step,
        load_ohms=options.electronics.load_ohms,
        amplifier_gain=options.electronics.amplifier_gain,
        settings=_provenance(entry, reading),
    )


def _provenance(entry: Entry, reading: Reading) -> dict[str, Any]:
    known = {
        "file": printable(str(Path(entry.source.path).absolute())),
        "time_from": entry.time_from,
        "header_time": entry.header_time and entry.header_time.isoformat(),
        "read_as": printable(reading.read_as),
        "gate_ns": reading.gate,
        FINGERPRINT: entry.fingerprint,
    }
    return {key: value for key, value in known.items() if value}


def _store(
    session: Session, batch: Sequence[tuple[PlannedScan, Contents]], method: str | None
) -> list[StoredScan]:
    """Each kind of row is written for the whole batch at once, which halves the cost."""
    tubes = ensure_tubes(session, {planned.serial for planned, _ in batch})
    digests = [run.entry.digest for planned, _ in batch for run in planned.runs]
    held = runs_with_digests(session, [tube.id for tube in tubes.values()], digests)
    asked = {
        serial: tag_for_method(session, tube, method) if method else tube.tag
        for serial, tube in tubes.items()
    }
    prepared = [_prepare(session, tubes[each.serial], each, read, held) for each, read in batch]
    session.flush()
    stored, new_runs = [], []
    for (planned, contents), (scan, fate) in zip(batch, prepared, strict=True):
        tube, tube_scans = tubes[planned.serial], []
        if scan:
            new_runs += [(tube, scan.id, new) for new in contents if isinstance(new, NewRun)]
            tags = dict.fromkeys((tube.tag, asked[tube.serial]))
            tube_scans = [TubeScan(tag, tube.id, scan.id, tube.serial) for tag in tags]
        stored.append(replace(fate, tube_scans=tube_scans))
    for each in new_runs:
        add_run(session, *each)
    enqueue_tube_scans(session, [each for fate in stored for each in fate.tube_scans])
    return stored


def _prepare(
    session: Session, tube: Tube, planned: PlannedScan, contents: Contents, held: Held
) -> tuple[Scan | None, StoredScan]:
    """The scan's row; or None if, since planning, its files changed or another import stored it."""
    pairs = zip(planned.runs, contents, strict=True)
    readable = [run for run, new in pairs if isinstance(new, NewRun)]
    skipped = [each for each in contents if isinstance(each, Skipped)]
    lit = [run.entry for run in readable if run.entry.kind == "led"]
    twins = [twin for run in readable for twin in held.get((tube.id, run.entry.digest), ())]
    if not readable or not (lit or planned.stored_id):
        obstacle = "its LED run could not be read"
    elif any(kind == "led" or scan_id == planned.stored_id for kind, scan_id in twins):
        obstacle = "another import is storing its scan"
    else:
        return _scan_for(session, tube, planned, lit), StoredScan([], readable, skipped)
    skipped += [Skipped(run.entry.source.path, obstacle) for run in readable]
    return None, StoredScan([], [], skipped)


def _scan_for(session: Session, tube: Tube, planned: PlannedScan, lit: Sequence[Entry]) -> Scan:
    times, voltages = [run.taken_at for run in lit], {run.hv for run in lit}
    if planned.stored_id is None:
        session.add(scan := Scan(source=IMPORT, state=ScanState.DONE, due_at=min(times)))
    else:
        scan = session.get_one(Scan, planned.stored_id)
        voltages.update(high_voltages_in(session, scan.id, tube.id))
    scan.due_at = scan.started_at = min([scan.due_at, *times])
    scan.finished_at = max([scan.finished_at or scan.due_at, *times])
    one = next(iter(voltages))
    scan.kind = "gain" if all(same_voltage(one, other) for other in voltages) else "voltage"
    return scan
