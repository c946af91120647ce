"""`pmtbench measurements`: the dark rates, afterpulses and pulse shapes that are stored."""

from collections.abc import Sequence
from typing import Annotated

import typer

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

_COLUMNS = ("taken_at", "tube", "quantity", "value", "error", "unit", "hv", "status", "scan_id")


def command(
    serial: Annotated[
        str | None, typer.Argument(metavar="[SERIAL]", help="A tube; by default all.")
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
        print_text=_print_measurements,
        if_empty="No such measurements. A plan takes them if it has a `measure` list.",
    )


def _print_measurements(found: Sequence[Measurement]) -> None:
    rows = ([*(getattr(x, name) for name in _COLUMNS), "; ".join(x.reasons)] for x in found)
    print_table((*_COLUMNS, "reasons"), rows)
