"""What `pmtbench import` prints about its files."""

import re
from collections import Counter, defaultdict
from collections.abc import Iterator
from textwrap import shorten
from typing import Any

from pmtbench.service.archive.entries import Entry
from pmtbench.service.archive.listing import printable
from pmtbench.service.archive.planning import ImportPlan
from pmtbench.service.cli.bulk import MOST_SHOWN
from pmtbench.service.cli.output import print_json, print_table
from pmtbench.service.store.archive import Twin
from pmtbench.service.wording import so_many

_LONGEST_REASON = 400  # Characters: a few lines. --json gives the reason whole.
_FILE_COLUMNS = ("scan", "tube", "kind", "taken_at", "hv", "led_voltage", "file", "blank")

Record = dict[str, Any]


def print_files_as_json(plan: ImportPlan, dry_run: bool) -> None:
    for record in _new_files(plan):
        print_json({"record": "file", "outcome": "new" if dry_run else "stored", **record})
    for entry, twin in plan.already_stored:
        stored = {"tube": entry.serial, "scan_id": twin.scan_id, "run_id": twin.id}
        file = printable(entry.source.path)
        print_json({"record": "file", "outcome": "already stored", "file": file, **stored})
    for each in plan.skipped:
        skipped = {"file": printable(each.path), "reason": printable(each.reason)}
        print_json({"record": "file", "outcome": "skipped", **skipped})


def print_new_files(plan: ImportPlan) -> None:
    if rows := [[record[key] for key in _FILE_COLUMNS] for record in _new_files(plan)]:
        print_table(_FILE_COLUMNS, rows)


def totals(plan: ImportPlan) -> dict[str, int]:
    kinds = Counter(run.entry.kind for scan in plan.scans for run in scan.runs)
    return {
        "led_runs": kinds["led"],
        "pedestal_runs": kinds["pedestal"],
        "scans": len(plan.scans),
        "tubes": len({scan.serial for scan in plan.scans}),
        "already_stored": len(plan.already_stored),
        "skipped": len(plan.skipped),
    }


def print_totals(plan: ImportPlan, dry_run: bool) -> None:
    total = totals(plan)
    stored = "nothing"
    if plan.scans:
        stored = (
            f"{so_many(total['led_runs'], 'LED run')} and "
            f"{so_many(total['pedestal_runs'], 'pedestal run')} in "
            f"{so_many(total['scans'], 'scan')} of {so_many(total['tubes'], 'tube')}"
        )
    print(f"{'Would store' if dry_run else 'Stored'} {stored}.")
    _print_readings(plan)
    if plan.already_stored:
        print(f"Already stored: {so_many(total['already_stored'], 'file')}.")
    if plan.skipped:
        print(f"Skipped {so_many(total['skipped'], 'file')}:")
        _print_skipped(plan)


def cautions(plan: ImportPlan, is_zone_assumed: bool) -> Iterator[str]:
    """What may not be as the user meant."""
    entries = [run.entry for scan in plan.scans for run in scan.runs]
    warnings = [f"{entry.source.path}: {each}" for entry in entries for each in entry.warnings]
    yield from (f"Warning: {printable(warning)}" for warning in warnings[:MOST_SHOWN])
    if len(warnings) > MOST_SHOWN:
        yield f"There are {len(warnings) - MOST_SHOWN:,} more warnings, which --json lists."
    if is_zone_assumed and any(entry.time_from in ("header", "path") for entry in entries):
        yield "The files' times are taken as UTC; --timezone names another zone."
    if overruled := sum(bool(e.header_time) and e.time_from != "header" for e in entries):
        yield f"The time given replaces the one in the header of {so_many(overruled, 'file')}."
    if differing := [pair for pair in plan.already_stored if _differs(*pair)]:
        entry, twin = differing[0]
        voltage = f" at {twin.hv:g} V" if twin.hv else ""
        yield (
            f"Runs never change, so {so_many(len(differing), 'file')} kept the time and voltage "
            f"stored earlier: {printable(entry.source.path)} is run {twin.id}, "
            f"of {twin.taken_at:%Y-%m-%d %H:%M} UTC{voltage}."
        )
    first: dict[str, Entry] = {}
    lit = (entry for entry in entries if entry.kind == "led")
    if shared := [each for each in lit if first.setdefault(each.fingerprint, each) is not each]:
        yield (
            f"Tube {shared[0].serial} has the very histogram of "
            f"{first[shared[0].fingerprint].serial}; {len(shared):,} in all repeat another tube's."
        )


def _differs(entry: Entry, twin: Twin) -> bool:
    return entry.kind == "led" and (entry.taken_at, entry.hv) != (twin.taken_at, twin.hv)


def _new_files(plan: ImportPlan) -> Iterator[Record]:
    """`scan` numbers the scans of this import from 1, since in a dry run they have no id."""
    for number, scan in enumerate(plan.scans, start=1):
        for entry, _, blank in scan.runs:
            yield {
                "file": printable(entry.source.path),
                "tube": entry.serial,
                "scan": number,
                "scan_id": scan.stored_id,
                "kind": entry.kind,
                "taken_at": entry.taken_at,
                "hv": entry.hv,
                "led_voltage": entry.led_voltage,
                "blank": blank and printable(blank.source.path),
                "read_as": printable(entry.read_as),
                "warnings": [printable(warning) for warning in entry.warnings],
            }


def _print_readings(plan: ImportPlan) -> None:
    """One example of each way in which files were read."""
    alike = defaultdict(list)
    for scan in plan.scans:
        for run in scan.runs:
            # Files are alike if they differ only in numbers and quoted names.
            alike[re.sub(r"[-\d.,]+|'.*'", "", run.entry.read_as)].append(run.entry)
    for first, *others in list(alike.values())[:MOST_SHOWN]:
        more = f" (and {len(others):,} alike)" if others else ""
        print(printable(f"  {first.source.path}{more} was read as {first.read_as}"))


def _print_skipped(plan: ImportPlan) -> None:
    shown: Counter[str] = Counter()
    for each in plan.skipped:
        shown[each.reason] += 1
        if shown[each.reason] <= MOST_SHOWN:
            print(printable(f"  {each.path}: {shorten(each.reason, _LONGEST_REASON)}"))
    for reason, count in shown.items():
        if count > MOST_SHOWN:
            print(printable(f"  and {count - MOST_SHOWN:,} more, which --json lists: {reason}"))
