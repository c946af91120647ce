"""Reads each file for what planning needs. Its spectrum is kept too, while memory allows."""

import hashlib
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from datetime import UTC, datetime, tzinfo
from pathlib import Path
from typing import Literal

from pmtbench.calib.errors import InputError
from pmtbench.calib.inputs import Electronics
from pmtbench.calib.readers import Gate, Reading, ReadOptions, read_file
from pmtbench.calib.readers.traces import visible_files
from pmtbench.calib.result import PEAK
from pmtbench.calib.spectrum import Spectrum
from pmtbench.service.archive.kinds import (
    LIT_PEDESTAL,
    Appearance,
    appearance_of,
    kind_named,
    outshines,
)
from pmtbench.service.archive.listing import Skipped, Source, skipped_for
from pmtbench.service.archive.patterns import Labels
from pmtbench.service.clock import MOST_AHEAD
from pmtbench.service.names import check_serial
from pmtbench.service.store.spectra import RunKind, digest_of, in_stored_unit

# A scope whose battery has run down counts from 1970 or 1980.
_EARLIEST = datetime(1981, 1, 1, tzinfo=UTC)
_MOST_BINS_KEPT = 12_000_000  # 200 MB. Files beyond that are read again when they are stored.


@dataclass(frozen=True)
class ImportOptions:
    labels: Labels  # For all files.
    use_file_times: bool
    timezone: tzinfo
    reading: ReadOptions
    electronics: Electronics
    method: str | None  # None: that of the tag which the tube follows.
    zero: float | None


@dataclass(frozen=True, slots=True)
class Entry:
    """A readable file."""

    source: Source
    serial: str
    kind: RunKind | None  # None until it is compared with its neighbours.
    kind_from: Literal["option", "name", "content"]  # "option" includes {kind} in --pattern.
    taken_at: datetime
    time_from: str  # option, path, header or modified.
    header_time: datetime | None
    hv: float | None
    led_voltage: float | None
    unit: str | None
    gate: Gate | None
    appearance: Appearance
    read_as: str
    warnings: tuple[str, ...]
    digest: str
    fingerprint: str  # Unlike the digest, the same whatever unit, load and gate it is read with.
    stamp: tuple[int, int]  # See `stamp_of`.
    reading: Reading | None = field(compare=False)  # Spares reading it again.


def read_entry(options: ImportOptions, source: Source) -> Entry | Skipped:
    try:
        return _entry(options, source)
    except (InputError, OSError) as error:
        return skipped_for(source.path, error)


def read_blank(options: ImportOptions, source: Source, entries: Sequence[Entry]) -> Entry:
    """The pedestal for all `entries`. Without a time of its own it takes that of the first."""
    first = min(entries, key=lambda entry: entry.taken_at)
    if others := {entry.serial for entry in entries} - {first.serial}:
        raise InputError(
            f"--blank serves one tube, but {first.serial} and {min(others)} were found"
        )
    reading, spectrum = read_source(options, source)
    if others := {str(entry.unit) for entry in entries} - {spectrum.unit}:
        raise InputError(f"--blank is in {spectrum.unit} and cannot serve spectra in {min(others)}")
    seen = appearance_of(spectrum)
    is_bright = reading.gate is None and outshines(seen, (each.appearance for each in entries))
    if seen.is_plainly_lit or is_bright:
        raise InputError(f"--blank {source.path} shows light, so it is no pedestal")
    time = None if reading.taken_at else first.taken_at
    labels = replace(options.labels, tube=first.serial, kind="pedestal", led=None)
    return _entry(replace(options, labels=labels), replace(source, labels=Labels(time=time)))


def read_source(
    options: ImportOptions, source: Source, gate: Gate | None = None
) -> tuple[Reading, Spectrum]:
    """The file as read, and its spectrum as it will be stored."""
    reading = read_file(source.path, **options.reading | ({"gate": gate} if gate else {}))
    if reading.spectrum.unit is None:
        raise InputError(
            f"{source.path}: it does not tell its unit: give --unit (nVs, pC, ADC, ...)"
        )
    return reading, in_stored_unit(reading.spectrum, options.electronics.load_ohms)


def fingerprint_of(source: Source, reading: Reading) -> str:
    """Of a histogram's counts; of waveforms, of their files and channel."""
    if reading.gate is None:
        return hashlib.sha256(reading.spectrum.counts.astype("<f8").tobytes()).hexdigest()[:32]
    digest, path = hashlib.sha256((source.inside or "").encode()), Path(source.file)
    for file in visible_files(path) if path.is_dir() else [path]:
        with file.open("rb") as stream:
            hashlib.file_digest(stream, lambda: digest)
    return digest.hexdigest()[:32]


def stamp_of(source: Source) -> tuple[int, int]:
    """Changes when the file is written to."""
    try:
        status = Path(source.file).stat()
    except OSError:
        return 0, 0
    return status.st_size, status.st_mtime_ns


def within_memory(read: Iterable[Entry | Skipped]) -> Iterator[Entry | Skipped]:
    """The same entries, but without their spectra once the room for those is used up."""
    room = _MOST_BINS_KEPT
    for each in read:
        if isinstance(each, Entry) and each.reading:
            room -= each.reading.spectrum.counts.size
            yield each if room > 0 else replace(each, reading=None)
        else:
            yield each


def _entry(options: ImportOptions, source: Source) -> Entry:
    given, captured = options.labels, source.labels
    stamp = stamp_of(source)
    reading, spectrum = read_source(options, source)
    taken_at, time_from = _time(options, source, reading)
    appearance, stated = appearance_of(spectrum), given.kind or captured.kind
    kind = stated or _kind_by_name(source, appearance, options.method)
    if captured.hv == 0:
        raise InputError("its path gives a high voltage of 0")
    return Entry(
        source=source,
        serial=check_serial(given.tube or captured.tube or ""),
        kind=kind,
        kind_from="option" if stated else "name" if kind else "content",
        taken_at=taken_at,
        time_from=time_from,
        header_time=reading.taken_at,
        hv=given.hv or captured.hv,
        led_voltage=captured.led if given.led is None else given.led,
        unit=spectrum.unit,
        gate=reading.gate,
        appearance=appearance,
        read_as=reading.read_as,
        warnings=reading.warnings,
        digest=digest_of(spectrum),
        fingerprint=fingerprint_of(source, reading),
        stamp=stamp,
        reading=reading,
    )


def _kind_by_name(source: Source, appearance: Appearance, method: str | None) -> RunKind | None:
    name = source.inside.rpartition("/")[2] if source.inside else ""
    kind = kind_named(name) or kind_named(Path(source.file).name)
    if kind == "pedestal" and method == PEAK and not appearance.is_symmetric:
        return None  # "Dark" pulses are what this method is often given.
    if kind == "pedestal" and appearance.is_plainly_lit:
        raise InputError(LIT_PEDESTAL)
    return kind


def _time(options: ImportOptions, source: Source, reading: Reading) -> tuple[datetime, str]:
    if options.use_file_times:
        moment, origin = datetime.fromtimestamp(Path(source.file).stat().st_mtime, UTC), "modified"
    else:
        told = {
            "option": options.labels.time,
            "path": source.labels.time,
            "header": reading.taken_at,
        }
        known = [(time, origin) for origin, time in told.items() if time]
        if not known:
            raise InputError("it does not tell its time: give --time, or {time} in --pattern")
        moment, origin = known[0]
    return checked_time(moment, options.timezone), origin


def checked_time(moment: datetime, timezone: tzinfo) -> datetime:
    """In UTC. One with no zone of its own is in `timezone`."""
    moment = moment if moment.tzinfo else moment.replace(tzinfo=timezone)
    if not _EARLIEST < moment < datetime.now(UTC) + MOST_AHEAD:
        raise InputError(f"the date {moment.date()} cannot be right: give another with --time")
    return moment.astimezone(UTC)
