"""`pmtbench event`: records something that was done to a tube."""

from datetime import datetime
from typing import Annotated

import typer

from pmtbench.service.alarms.lifecycle import record_event
from pmtbench.service.alarms.monitor import Monitor
from pmtbench.service.cli.options import (
    ConfigOption,
    DbOption,
    NameOption,
    SerialsArgument,
    parse_time,
    resolve_config,
)
from pmtbench.service.cli.output import JsonOption, print_json
from pmtbench.service.clock import SystemClock, refuse_future
from pmtbench.service.store.schema import open_database
from pmtbench.service.store.tubes import find_tube

_FIELDS = ("id", "at", "name", "reason", "new_baseline")


def command(
    serials: SerialsArgument,
    name: NameOption,
    reason: Annotated[
        str, typer.Option(metavar="TEXT", help="What was done, such as 'cable changed'.")
    ],
    new_baseline: Annotated[
        bool, typer.Option("--new-baseline", help="Take a new baseline from the gains that follow.")
    ] = False,
    at: Annotated[
        datetime | None,
        typer.Option(parser=parse_time, metavar="TIME", help="When (UTC); by default now."),
    ] = None,
    as_json: JsonOption = False,
    config: ConfigOption = None,
    db: DbOption = None,
) -> None:
    """Record something done to a tube, and optionally start a new baseline."""
    settings, clock = resolve_config(config, db), SystemClock()
    if at:
        refuse_future("--at", at, clock.now())
    at = at or clock.now()
    with open_database(settings.database.url) as database:
        with database.write() as session:
            tubes = {serial: find_tube(session, serial).id for serial in sorted(serials)}
            events = {
                serial: record_event(
                    session, tube_id, at, name=name, reason=reason, new_baseline=new_baseline
                )
                for serial, tube_id in tubes.items()
            }
        Monitor(database, settings, clock).review()
    for serial, event in events.items():
        if as_json:
            print_json({"tube": serial, **{field: getattr(event, field) for field in _FIELDS}})
        else:
            what = "starts a new baseline" if new_baseline else "has the event on record"
            print(f"{serial} {what} at {at:%Y-%m-%d %H:%M} UTC.")
