import sys
from datetime import datetime
from typing import Annotated

import typer

from pmtbench.calib.errors import InputError
from pmtbench.service.cli.options import ConfigOption, DbOption, parse_time, resolve_config
from pmtbench.service.cli.output import JsonOption, print_json, print_note, print_table
from pmtbench.service.queries.gains import History, Per, all_gains
from pmtbench.service.queries.gains_csv import gains_csv
from pmtbench.service.queries.paging import Period
from pmtbench.service.store.schema import open_database

_COLUMNS = ("taken_at", "gain", "gain_error", "unit", "gain_electrons", "hv", "status", "scan_id")


def command(
    serial: Annotated[str, typer.Argument(help="The tube's serial.")],
    since: Annotated[
        datetime | None,
        typer.Option(parser=parse_time, metavar="TIME", help="From this date or time on (UTC)."),
    ] = None,
    until: Annotated[
        datetime | None,
        typer.Option(parser=parse_time, metavar="TIME", help="Up to but not including this."),
    ] = None,
    per: Annotated[Per, typer.Option(help="A gain for each scan, or each LED run.")] = Per.SCAN,
    tag: Annotated[
        str | None, typer.Option(help="A refit's tag; by default the one that the tube follows.")
    ] = None,
    as_csv: Annotated[bool, typer.Option("--csv", help="Print CSV.")] = False,
    as_json: JsonOption = False,
    config: ConfigOption = None,
    db: DbOption = None,
) -> None:
    """Show a tube's gains, oldest first."""
    if as_csv and as_json:
        raise InputError("give --csv or --json, not both")
    history = History(serial, Period(since, until), per, tag)
    with open_database(resolve_config(config, db).database.url) as database:
        gains = list(all_gains(database, history))
    if as_json:
        for gain in gains:
            print_json(gain.model_dump())
    elif as_csv:
        sys.stdout.writelines(gains_csv(serial, gains))
    elif gains:
        columns = (*_COLUMNS, "run_id", "mu") if per == Per.RUN else _COLUMNS
        rows = ([*(getattr(x, name) for name in columns), "; ".join(x.reasons)] for x in gains)
        print_table((*columns, "reasons"), rows)
    else:
        print_note(f"{serial} has no gains{' in that period' if since or until else ''}.")
