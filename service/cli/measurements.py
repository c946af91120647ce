"""`pmtbench measurements`: the dark rates, afterpulses and pulse shapes that are stored."""

from collections.abc import Sequence
from typing import Annotated

import typer

from pmtbench.calib.notation import measured
from pmtbench.service.cli.options import (
    ConfigOption,
    CsvOption,
    DbOption,
    SinceOption,
    UntilOption,
    check_one_format,
    open_chosen_database,
)
from pmtbench.service.cli.output import JsonOption, print_items, print_table
from pmtbench.service.queries.measurements import Selection, all_measurements, measurements_csv
from pmtbench.service.queries.paging import Period
from pmtbench.service.schemas.measurements import Measurement


def command(
    serial: Annotated[
        str | None, typer.Argument(metavar="SERIAL", help="A tube; by default all.")
    ] = None,
    quantity: Annotated[
        str | None, typer.Option(metavar="NAME", help="Only this one, such as dark_rate_hz.")
    ] = None,
    since: SinceOption = None,
    until: UntilOption = None,
    as_csv: CsvOption = False,
    as_json: JsonOption = False,
    config: ConfigOption = None,
    db: DbOption = None,
) -> None:
    """Show dark rates, afterpulses and pulse shapes that scans have measured, oldest first."""
    check_one_format(as_csv, as_json)
    wanted = Selection(serial, quantity, period=Period(since, until))
    with open_chosen_database(config, db) as database:
        found = list(all_measurements(database, wanted))
    print_items(
        found,
        as_json=as_json,
        csv_lines=measurements_csv(found) if as_csv else None,
        print_text=print_measurements,
        if_empty="No such measurements. A plan takes them if it has a `measure` list.",
    )


def print_measurements(found: Sequence[Measurement]) -> None:
    rows = (
        (x.taken_at, x.tube, x.quantity, _value(x), x.hv, x.status, x.scan_id, "; ".join(x.reasons))
        for x in found
    )
    print_table(
        ("taken_at", "tube", "quantity", "value", "hv", "status", "scan_id", "reasons"), rows
    )


def _value(found: Measurement) -> str | None:
    return None if found.value is None else measured(found.value, found.error, found.unit)
