"""`pmtbench import`: stores and fits a lab's old files."""

import math
from collections.abc import Iterator
from contextlib import contextmanager
from datetime import UTC, datetime, timedelta, tzinfo
from enum import StrEnum
from typing import Annotated, Any
from zoneinfo import ZoneInfo, ZoneInfoNotFoundError

import typer

from pmtbench.calib.errors import InputError
from pmtbench.calib.inputs import Electronics
from pmtbench.calib.units import DEFAULT_LOAD_OHMS
from pmtbench.service.archive.entries import ImportOptions, checked_time
from pmtbench.service.archive.grouping import DEFAULT_GAP_HOURS
from pmtbench.service.archive.importing import Importer
from pmtbench.service.archive.listing import Source, list_sources
from pmtbench.service.archive.patterns import Labels, PathPattern
from pmtbench.service.archive.tags import check_zero
from pmtbench.service.cli import import_output
from pmtbench.service.cli.analysis_options import (
    GateOption,
    HoldsOption,
    JobsOption,
    RecordLengthOption,
    SampleNsOption,
    UnitOption,
    read_options,
)
from pmtbench.service.cli.bulk import METHOD_HELP, StoredMethod, report_gains, review, workers_for
from pmtbench.service.cli.options import ConfigOption, DbOption, resolve_config
from pmtbench.service.cli.output import JsonOption, print_json, print_note, progress_bar
from pmtbench.service.names import check_serial
from pmtbench.service.store.archive import TubeScan
from pmtbench.service.store.database import Database
from pmtbench.service.store.schema import current_revision, open_database

_MODIFIED = "modified"
_LONGEST_GAP_HOURS = 24 * 365  # No scan pauses for a year, and a far larger span would overflow.


class Kind(StrEnum):
    PEDESTAL = "pedestal"
    LED = "led"


def _about_files(help_text: str, **settings: Any) -> Any:
    return typer.Option(help=help_text, rich_help_panel="What the files do not tell", **settings)


def command(
    paths: Annotated[
        list[str],
        typer.Argument(
            metavar="PATH", help="Folders, or files in any format that `pmtbench fit` reads."
        ),
    ],
    tube: Annotated[str | None, _about_files("The serial of their tube.", metavar="SERIAL")] = None,
    pattern: Annotated[
        str,
        _about_files(
            "Takes {tube}, {hv}, {led}, {kind} and {time} from each path: '{tube}.txt' if each "
            "tube has a file, '{tube}/**' if it has a folder. Files that do not match are skipped.",
            metavar="TEXT",
            show_default=False,
        ),
    ] = "*",
    hv: Annotated[float | None, _about_files("The high voltage.", metavar="VOLTS")] = None,
    led_voltage: Annotated[
        float | None, _about_files("The LED's voltage.", metavar="VOLTS")
    ] = None,
    time: Annotated[
        str | None,
        _about_files(
            f"When they were taken, or '{_MODIFIED}' for when each was last written.",
            metavar="WHEN",
            show_default="from the file's header",
        ),
    ] = None,
    timezone: Annotated[
        str | None,
        _about_files(
            "The zone of times that name none, such as Europe/Rome.",
            metavar="ZONE",
            show_default="UTC",
        ),
    ] = None,
    kind: Annotated[
        Kind | None,
        _about_files(
            "What they all are: led, or pedestal for runs with the light off.",
            metavar="WHAT",
            show_default="by name or content",
        ),
    ] = None,
    blank: Annotated[
        str | None, _about_files("One run with the light off, for all LED runs.", metavar="FILE")
    ] = None,
    unit: UnitOption = None,
    gate: GateOption = None,
    holds: HoldsOption = None,
    record_length: RecordLengthOption = None,
    sample_ns: SampleNsOption = None,
    load_ohms: Annotated[
        float, _about_files("The anode's load.", metavar="OHMS")
    ] = DEFAULT_LOAD_OHMS,
    amplifier_gain: Annotated[
        float, _about_files("Amplification after the anode.", metavar="N")
    ] = 1.0,
    method: Annotated[
        StoredMethod | None,
        typer.Option(
            metavar="NAME", help=METHOD_HELP, show_default="fit, or what the tube follows"
        ),
    ] = None,
    zero: Annotated[
        float | None,
        typer.Option(
            metavar="CHARGE",
            help="For peak: where zero charge lies on the files' axis.",
            show_default="from the blank or the pedestal, else 0",
        ),
    ] = None,
    scan_gap: Annotated[
        float, typer.Option(metavar="HOURS", help="A pause this long between LED runs ends a scan.")
    ] = DEFAULT_GAP_HOURS,
    dry_run: Annotated[
        bool, typer.Option("--dry-run", help="Show what would be stored, and write nothing.")
    ] = False,
    jobs: JobsOption = None,
    as_json: JsonOption = False,
    config: ConfigOption = None,
    db: DbOption = None,
) -> None:
    """Store and fit spectrum files. Nothing is stored twice, so to resume run it again."""
    zone = _parse_zone(timezone)
    labels = Labels(
        tube, hv, led_voltage, None if kind is None else kind.value, _parse_time(time, zone)
    )
    path_pattern = PathPattern(pattern)
    _check_labels(labels, path_pattern, time)
    check_zero(method, zero)
    if not 0 <= scan_gap <= _LONGEST_GAP_HOURS:
        raise InputError(f"--scan-gap must be from 0 to {_LONGEST_GAP_HOURS} hours")
    options = ImportOptions(
        labels,
        use_file_times=time == _MODIFIED,
        timezone=zone,
        reading=read_options(unit, gate, holds, record_length, sample_ns),
        method=method and method.value,
        zero=zero,
        electronics=Electronics(load_ohms, amplifier_gain),
    )
    settings = resolve_config(config, db)
    blank_source = None if blank is None else Source.named(blank)
    listed = list_sources(paths, path_pattern)
    if not listed:
        raise InputError(f"there are no files in {', '.join(paths)}")

    with _opened(settings.database.url, dry_run) as database:
        with workers_for(len(listed), jobs) as parallel, progress_bar() as progress:
            importer = Importer(options, parallel, progress.track)
            plan = importer.plan(database, listed, timedelta(hours=scan_gap), blank_source)
            tube_scans: list[TubeScan] = []
            if database and not dry_run:
                plan, tube_scans = importer.carry_out(database, plan)
        if as_json:
            import_output.print_files_as_json(plan, dry_run)
        elif dry_run:
            import_output.print_new_files(plan)
        statuses = {}
        if database and not dry_run:
            review(database, settings)
            statuses = report_gains(database, tube_scans, as_json)

    for caution in import_output.cautions(plan, is_zone_assumed=timezone is None):
        print_note(caution)
    if as_json:
        print_json(
            {"record": "summary", "dry_run": dry_run, **import_output.totals(plan), **statuses}
        )
    else:
        import_output.print_totals(plan, dry_run)
    if not plan.scans and not plan.already_stored:
        raise InputError("none of the files could be imported")


@contextmanager
def _opened(url: str, dry_run: bool) -> Iterator[Database | None]:
    """None in a dry run on a database that is yet to be created."""
    with Database(url) as database:
        is_new = current_revision(database) is None
    if dry_run and is_new:
        yield None
    else:
        with open_database(url, create=not dry_run) as database:
            yield database


def _check_labels(labels: Labels, pattern: PathPattern, time: str | None) -> None:
    for field, value in (vars(labels) | {"time": time}).items():
        if value is not None and field in pattern.fields:
            option = "led-voltage" if field == "led" else field
            raise InputError(f"give --{option} or {{{field}}} in --pattern, not both")
    if labels.tube is not None:
        check_serial(labels.tube)
    elif "tube" not in pattern.fields:
        raise InputError(
            "say which tube: --tube SERIAL, or --pattern '{tube}.*' for a file a tube, "
            "or --pattern '{tube}/**' for a folder a tube"
        )
    if labels.hv is not None and not 0 < labels.hv < math.inf:
        raise InputError("--hv must be above zero; leave out the sign of a negative voltage")
    if labels.led is not None and not 0 <= labels.led < math.inf:
        raise InputError("--led-voltage must be zero or more")


def _parse_time(text: str | None, zone: tzinfo) -> datetime | None:
    if text is None or text == _MODIFIED:
        return None
    try:
        moment = datetime.fromisoformat(text)
    except ValueError:
        raise InputError(
            f"--time {text!r}: write 2019-03-01, 2019-03-01T22:00+01:00 or {_MODIFIED}"
        ) from None
    return checked_time(moment, zone)


def _parse_zone(name: str | None) -> tzinfo:
    try:
        return UTC if name is None else ZoneInfo(name)
    except (ZoneInfoNotFoundError, ValueError, OSError):
        raise InputError(f"--timezone {name!r} is not known; write it as Europe/Rome") from None
