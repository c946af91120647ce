from collections.abc import Callable, Sequence
from datetime import UTC, datetime
from functools import partial
from pathlib import Path
from typing import Annotated

import typer
from sqlalchemy.orm import Session

from pmtbench.calib.errors import InputError
from pmtbench.service.alarms import lifecycle
from pmtbench.service.alarms.queries import STATE_FILTERS, select_alarms, subject_name
from pmtbench.service.cli.options import ConfigOption, DbOption, parse_time, resolve_config
from pmtbench.service.cli.output import JsonOption, print_json, print_note, print_table
from pmtbench.service.queries.alarms import alarm_of
from pmtbench.service.store.alarm_tables import Alarm
from pmtbench.service.store.schema import open_database
from pmtbench.service.store.tubes import find_tube

command = typer.Typer()

_IdArgument = Annotated[int, typer.Argument(metavar="ID", help="As `pmtbench alarms` lists it.")]
_NameOption = Annotated[str, typer.Option(help="Who is doing this.")]
_CommentOption = Annotated[str | None, typer.Option(help="What was found, or done.")]


@command.callback(invoke_without_command=True)
def list_alarms(
    context: typer.Context,
    tube: Annotated[str | None, typer.Option(metavar="SERIAL", help="Only this tube's.")] = None,
    state: Annotated[str | None, typer.Option(help=f"One of {', '.join(STATE_FILTERS)}.")] = None,
    as_json: JsonOption = False,
    config: ConfigOption = None,
    db: DbOption = None,
) -> None:
    """List alarms, newest first; or acknowledge or shelve one."""
    if context.invoked_subcommand:
        if tube or state or as_json or config or db:
            raise InputError(f"write the options after `{context.invoked_subcommand}`")
        return
    with (
        open_database(resolve_config(config, db).database.url) as database,
        database.read() as session,
    ):
        alarms = select_alarms(None if tube is None else find_tube(session, tube).id, state)
        _print(
            session.scalars(alarms.order_by(Alarm.taken_at.desc(), Alarm.id.desc())).all(), as_json
        )


@command.command()
def acknowledge(
    alarm_id: _IdArgument,
    name: _NameOption,
    comment: _CommentOption = None,
    as_json: JsonOption = False,
    config: ConfigOption = None,
    db: DbOption = None,
) -> None:
    """Say that you have seen an alarm. It closes once it has also recovered."""
    _act(partial(lifecycle.acknowledge, name=name, comment=comment), alarm_id, as_json, config, db)


@command.command()
def shelve(
    alarm_id: _IdArgument,
    until: Annotated[
        datetime, typer.Option(parser=parse_time, metavar="TIME", help="A date or time (UTC).")
    ],
    name: _NameOption,
    comment: _CommentOption = None,
    as_json: JsonOption = False,
    config: ConfigOption = None,
    db: DbOption = None,
) -> None:
    """Silence an alarm for a while."""
    action = partial(lifecycle.shelve, until=until, name=name, comment=comment)
    _act(action, alarm_id, as_json, config, db)


@command.command()
def unshelve(
    alarm_id: _IdArgument,
    name: _NameOption,
    as_json: JsonOption = False,
    config: ConfigOption = None,
    db: DbOption = None,
) -> None:
    """Take an alarm off the shelf early."""
    _act(partial(lifecycle.unshelve, name=name), alarm_id, as_json, config, db)


def _act(
    action: Callable[[Session, int, datetime], Alarm],
    alarm_id: int,
    as_json: bool,
    config: Path | None,
    db: str | None,
) -> None:
    with open_database(resolve_config(config, db).database.url) as database:
        with database.write() as session:
            action(session, alarm_id, datetime.now(UTC))
        with database.read() as session:
            _print([lifecycle.find_alarm(session, alarm_id)], as_json)


def _print(alarms: Sequence[Alarm], as_json: bool) -> None:
    if as_json:
        for alarm in alarms:
            print_json(alarm_of(alarm).model_dump())
    elif alarms:
        columns = ("taken_at", "kind", "severity", "state", "message")
        rows = ([x.id, subject_name(x), *(getattr(x, name) for name in columns)] for x in alarms)
        print_table(("id", "of", *columns), rows)
    else:
        print_note("No alarms.")
