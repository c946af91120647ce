"""What `import`, `refit` and `tags use` print when they end."""

from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator, Sequence
from textwrap import shorten
from typing import Any

from pmtbench.calib.result import FAILED, OK, SUSPECT
from pmtbench.service.archive.entries import Entry
from pmtbench.service.archive.listing import printable
from pmtbench.service.archive.planning import Plan, StoredRun
from pmtbench.service.cli.output import print_json, print_table
from pmtbench.service.schemas.gains import Gain

_MOST_SHOWN = 20
_LONGEST_REASON = 400
_FILE_COLUMNS = ("scan", "tube", "kind", "taken_at", "hv", "led_voltage", "file", "blank")
_GAIN_COLUMNS = ("taken_at", "hv", "gain", "gain_error", "unit", "status", "scan_id")

Record = dict[str, Any]


def counted(number: int, noun: str) -> str:
    return f"{number:,} {noun}{'' if number == 1 else 's'}"


def report_gains(gains: Iterable[tuple[str, Gain]], as_json: bool) -> dict[str, int]:
    """Prints them all as JSON, or else a few with the worst first. Returns the count by status."""
    tally = dict.fromkeys((OK, SUSPECT, FAILED), 0)
    rows: dict[str, list[Sequence[object]]] = defaultdict(list)
    for serial, gain in gains:
        tally[gain.status] += 1
        if as_json:
            print_json({"record": "gain", "tube": serial, **gain.model_dump()})
        elif tally[gain.status] <= _MOST_SHOWN:
            values = (getattr(gain, name) for name in _GAIN_COLUMNS)
            rows[gain.status].append((serial, *values, "; ".join(gain.reasons)))
    if rows:
        total = sum(tally.values())
        shown = rows[FAILED] + rows[SUSPECT] + (rows[OK] if total <= _MOST_SHOWN else [])
        if shown:
            print_table(("tube", *_GAIN_COLUMNS, "reasons"), shown)
        statuses = ", ".join(f"{count:,} {status}" for status, count in tally.items())
        rest = " --json lists them all." if len(shown) < total else ""
        print(f"Fitted {counted(total, 'gain')}: {statuses}.{rest}")
    return tally


def print_files_as_json(plan: Plan, dry_run: bool) -> None:
    for record in _new_files(plan):
        print_json({"record": "file", "outcome": "new" if dry_run else "stored", **record})
    for entry, twin in plan.already_stored:
        stored = {"tube": entry.serial, "scan_id": twin.scan_id, "run_id": twin.id}
        file = printable(entry.source.path)
        print_json({"record": "file", "outcome": "already stored", "file": file, **stored})
    for each in plan.skipped:
        skipped = {"file": printable(each.path), "reason": printable(each.reason)}
        print_json({"record": "file", "outcome": "skipped", **skipped})


def print_new_files(plan: Plan) -> None:
    if rows := [[record[key] for key in _FILE_COLUMNS] for record in _new_files(plan)]:
        print_table(_FILE_COLUMNS, rows)


def totals(plan: Plan) -> dict[str, int]:
    kinds = Counter(run.entry.kind for scan in plan.scans for run in scan.runs)
    return {
        "led_runs": kinds["led"],
        "pedestal_runs": kinds["pedestal"],
        "scans": len(plan.scans),
        "tubes": len({scan.serial for scan in plan.scans}),
        "already_stored": len(plan.already_stored),
        "skipped": len(plan.skipped),
    }


def print_totals(plan: Plan, dry_run: bool) -> None:
    total = totals(plan)
    stored = "nothing"
    if plan.scans:
        stored = (
            f"{counted(total['led_runs'], 'LED run')} and "
            f"{counted(total['pedestal_runs'], 'pedestal run')} in "
            f"{counted(total['scans'], 'scan')} of {counted(total['tubes'], 'tube')}"
        )
    print(f"{'Would store' if dry_run else 'Stored'} {stored}.")
    if plan.already_stored:
        print(f"Already stored: {counted(total['already_stored'], 'file')}.")
    if plan.skipped:
        print(f"Skipped {counted(total['skipped'], 'file')}:")
        _print_skipped(plan)


def cautions(plan: Plan, is_zone_assumed: bool) -> Iterator[str]:
    """What may not be as the user meant."""
    entries = [run.entry for scan in plan.scans for run in scan.runs]
    if is_zone_assumed and any(entry.time_from in ("header", "path") for entry in entries):
        yield "The files' times are taken as UTC; --timezone names another zone."
    if overruled := sum(bool(e.header_time) and e.time_from != "header" for e in entries):
        yield f"The time given replaces the one in the header of {counted(overruled, 'file')}."
    if differing := [pair for pair in plan.already_stored if _differs(*pair)]:
        entry, twin = differing[0]
        voltage = f" at {twin.hv:g} V" if twin.hv else ""
        yield (
            f"Runs never change, so {counted(len(differing), 'file')} kept the time and voltage "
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


def _differs(entry: Entry, twin: StoredRun) -> bool:
    return entry.kind == "led" and (entry.taken_at, entry.hv) != (twin.taken_at, twin.hv)


def _new_files(plan: Plan) -> Iterator[Record]:
    """`scan` counts within this import: in a dry run, new scans have no id."""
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
            }


def _print_skipped(plan: Plan) -> None:
    shown: Counter[str] = Counter()
    for each in plan.skipped:
        shown[each.reason] += 1
        if shown[each.reason] <= _MOST_SHOWN:
            print(printable(f"  {each.path}: {shorten(each.reason, _LONGEST_REASON)}"))
    for reason, count in shown.items():
        if count > _MOST_SHOWN:
            print(printable(f"  and {count - _MOST_SHOWN:,} more, which --json lists: {reason}"))
