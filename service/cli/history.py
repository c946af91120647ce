"""`pmtbench history`: one tube's gains."""

from collections.abc import Sequence
from functools import partial
from typing import Annotated, get_args

import typer

from pmtbench.calib.errors import InputError
from pmtbench.calib.gain_curve import SAME_VOLTS
from pmtbench.service.cli import gain_text
from pmtbench.service.cli.options import (
    ConfigOption,
    CsvOption,
    DbOption,
    SerialArgument,
    SinceOption,
    TagOption,
    UntilOption,
    check_one_format,
    open_chosen_database,
)
from pmtbench.service.cli.output import JsonOption, print_items, print_table
from pmtbench.service.queries.gains import History, Per, all_gains
from pmtbench.service.queries.gains_csv import gains_csv
from pmtbench.service.queries.paging import Period
from pmtbench.service.schemas.base import Status
from pmtbench.service.schemas.gains import Gain


def command(
    serial: SerialArgument,
    since: SinceOption = None,
    until: UntilOption = None,
    per: Annotated[Per, typer.Option(help="A gain for each scan, or each LED run.")] = Per.SCAN,
    tag: TagOption = None,
    hv: Annotated[
        float | None,
        typer.Option(metavar="VOLTS", help=f"Only within {SAME_VOLTS:g} V of this high voltage."),
    ] = None,
    status: Annotated[
        str | None, typer.Option("--status", metavar="VERDICT", help="Only ok, suspect or failed.")
    ] = None,
    include_voided: Annotated[
        bool, typer.Option("--include-voided", help="Voided scans too.")
    ] = False,
    as_csv: CsvOption = False,
    as_json: JsonOption = False,
    config: ConfigOption = None,
    db: DbOption = None,
) -> None:
    """Show a tube's gains, oldest first. Times are in UTC."""
    check_one_format(as_csv, as_json)
    if status not in (None, *get_args(Status)):
        raise InputError(f"--status: {status!r} is not one of {', '.join(get_args(Status))}")
    history = History(serial, Period(since, until), per, tag, hv, status, include_voided)
    with open_chosen_database(config, db) as database:
        gains = list(all_gains(database, history))
    kind = " of that kind" if status or hv is not None else ""
    print_items(
        gains,
        as_json=as_json,
        csv_lines=gains_csv(serial, gains) if as_csv else None,
        print_text=partial(_print_gains, per),
        if_empty=f"{serial} has no gains{kind}{' in that period' if since or until else ''}.",
    )


def _print_gains(per: Per, gains: Sequence[Gain]) -> None:
    """Columns that are empty throughout are left out."""
    rows = [_cells(gain, per) for gain in gains]
    headings = [name for name in rows[0] if any(row[name] is not None for row in rows)]
    print_table(headings, ([row[name] for name in headings] for row in rows))


def _cells(gain: Gain, per: Per) -> dict[str, object]:
    left_out = [f"left out {sentence}" for sentence in gain.left_out]
    return {
        "taken_at": gain.taken_at,
        "gain": gain_text.charge(gain),
        "gain_electrons": gain_text.electrons(gain),
        "weighted_gain": gain_text.weighted(gain),
        "change": gain_text.change(gain.change_percent),
        "hv": gain.hv,
        "status": "void" if gain.voided else gain.status,
        "scan_id": gain.scan_id,
        "run_id": gain.run_id,
        "mu": f"{gain.mu:.3g}" if per == Per.RUN and gain.mu is not None else None,
        "reasons": "; ".join([*gain.reasons, *left_out]) or None,
        "notes": "; ".join(gain.notes) or None,
    }
