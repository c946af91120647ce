import sys
from typing import Annotated

import typer

from pmtbench.service.cli.options import (
    ConfigOption,
    CsvOption,
    DbOption,
    SinceOption,
    UntilOption,
    check_one_format,
    resolve_config,
)
from pmtbench.service.cli.output import JsonOption, print_json, print_note, print_table
from pmtbench.service.queries.measurements import Selection, all_measurements, measurements_csv
from pmtbench.service.queries.paging import Period
from pmtbench.service.store.schema import open_database

_COLUMNS = ("taken_at", "tube", "quantity", "value", "error", "unit", "hv", "status", "scan_id")


def command(
    serial: Annotated[str | None, typer.Argument(help="A tube's serial; by default all.")] = None,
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
    with open_database(resolve_config(config, db).database.url) as database:
        found = list(all_measurements(database, wanted))
    if as_json:
        for each in found:
            print_json(each.model_dump())
    elif as_csv:
        sys.stdout.writelines(measurements_csv(found))
    elif found:
        rows = ([*(getattr(x, name) for name in _COLUMNS), "; ".join(x.reasons)] for x in found)
        print_table((*_COLUMNS, "reasons"), rows)
    else:
        print_note("No such measurements. A plan takes them if it has a `measure` list.")
