"""Carries out a plan, in short transactions of whole scans."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

from sqlalchemy.orm import Session

from pmtbench.calib.errors import InputError
from pmtbench.calib.gain_curve import same_voltage
from pmtbench.calib.readers import Reading
from pmtbench.service.archive.entries import (
    Entry,
    ImportOptions,
    fingerprint_of,
    read_source,
)
from pmtbench.service.archive.fitting import RUNS_PER_TRANSACTION, batches, chunk_for
from pmtbench.service.archive.listing import Skipped, printable, skipped_for
from pmtbench.service.archive.planning import PlannedRun, PlannedScan
from pmtbench.service.parallel import ParallelMap
from pmtbench.service.store.archive import FINGERPRINT, IMPORT, Unit, high_voltages_in, holds_any
from pmtbench.service.store.database import Database
from pmtbench.service.store.jobs import enqueue_scan
from pmtbench.service.store.methods import tag_for_method
from pmtbench.service.store.runs import NewRun, add_run, outside_scan
from pmtbench.service.store.tables import Scan, Tube
from pmtbench.service.store.tubes import ensure_tube


@dataclass(frozen=True)
class StoredScan:
    """What became of a planned scan. It has no `units` if none of its LED runs could be stored."""

    units: Sequence[Unit]  # Under the tag that the tube follows, and that of the method asked for.
    runs: Sequence[PlannedRun]
    skipped: Sequence[Skipped]


def store_scans(
    database: Database, scans: Sequence[PlannedScan], options: ImportOptions, run: ParallelMap
) -> Iterator[StoredScan]:
    """Each scan is stored with its jobs, so a worker finishes what an interrupted import left."""
    contents = run(partial(_read_again, options), scans, chunk=chunk_for(len(scans)))
    for batch in batches(
        zip(scans, contents, strict=True), RUNS_PER_TRANSACTION, lambda each: len(each[0].runs)
    ):
        with database.write() as session:
            serials = sorted({scan.serial for scan, _ in batch})  # One order, so no deadlock.
            tubes = {serial: ensure_tube(session, serial) for serial in serials}
            stored = [
                _store(session, tubes[scan.serial], scan, read, options.method)
                for scan, read in batch
            ]
        yield from stored


def _read_again(options: ImportOptions, scan: PlannedScan) -> list[NewRun | Skipped]:
    return [_new_run(options, planned) for planned in scan.runs]


def _new_run(options: ImportOptions, planned: PlannedRun) -> NewRun | Skipped:
    entry = planned.entry
    try:
        reading, _ = read_source(options, entry.source, entry.gate)
        if fingerprint_of(entry.source, reading) != entry.fingerprint:
            raise InputError("it changed during the import")
    except (InputError, OSError) as error:
        return skipped_for(entry.source.path, error)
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
    session: Session,
    tube: Tube,
    planned: PlannedScan,
    contents: Sequence[NewRun | Skipped],
    method: str | None,
) -> StoredScan:
    readable = [
        (run, new)
        for run, new in zip(planned.runs, contents, strict=True)
        if isinstance(new, NewRun)
    ]
    skipped = [each for each in contents if isinstance(each, Skipped)]
    if obstacle := _obstacle(session, tube, planned, [run for run, _ in readable]):
        skipped += [Skipped(run.entry.source.path, obstacle) for run, _ in readable]
        return StoredScan([], [], skipped)
    tag = tag_for_method(session, tube, method) if method else tube.tag
    scan = _scan_for(session, tube, planned, [new for _, new in readable])
    for _, new in readable:
        add_run(session, tube, scan.id, new)
    units = [Unit(each, tube.id, scan.id, tube.serial) for each in dict.fromkeys((tube.tag, tag))]
    for unit in units:
        enqueue_scan(session, unit.tag, tube.id, scan.id)
    return StoredScan(units, [run for run, _ in readable], skipped)


def _obstacle(
    session: Session, tube: Tube, planned: PlannedScan, runs: Sequence[PlannedRun]
) -> str | None:
    """What has happened since the plan was made."""
    has_light = any(run.entry.kind == "led" for run in runs)
    if not runs or not (has_light or planned.stored_id):
        return "its LED run could not be read"
    digests = [run.entry.digest for run in runs]
    if holds_any(session, tube.id, digests, planned.stored_id):
        return "another import is storing its scan"
    return None


def _scan_for(session: Session, tube: Tube, planned: PlannedScan, runs: Sequence[NewRun]) -> Scan:
    lit = [run for run in runs if run.kind == "led"]
    times, voltages = [run.taken_at for run in lit], {run.hv for run in lit}
    if planned.stored_id is None:
        scan = outside_scan(session, IMPORT, None, min(times))
    else:
        scan = session.get_one(Scan, planned.stored_id)
        voltages.update(high_voltages_in(session, scan.id, tube.id))
    scan.due_at = scan.started_at = min([scan.due_at, *times])
    scan.finished_at = max([scan.finished_at or scan.due_at, *times])
    one = next(iter(voltages))
    scan.kind = "gain" if all(same_voltage(one, other) for other in voltages) else "voltage"
    return scan
