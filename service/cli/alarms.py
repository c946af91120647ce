"""`pmtbench alarms`: lists, acknowledges and shelves alarms."""

from collections.abc import Callable, Sequence
from datetime import UTC, datetime
from pathlib import Path
from typing import Annotated

import typer
from sqlalchemy.orm import Session

from pmtbench.calib.errors import InputError
from pmtbench.service.alarms import lifecycle
from pmtbench.service.cli.options import (
    ConfigOption,
    DbOption,
    NameOption,
    open_chosen_database,
    parse_time,
)
from pmtbench.service.cli.output import JsonOption, print_json, print_note, print_table
from pmtbench.service.queries.alarms import alarm_of
from pmtbench.service.store.alarm_tables import Alarm, AlarmKind
from pmtbench.service.store.alarms import (
    OPEN,
    STATE_FILTERS,
    find_alarm,
    newest_alarms,
    subject_name,
)
from pmtbench.service.store.tubes import find_tube

command = typer.Typer()

_IdArgument = Annotated[int, typer.Argument(metavar="ID", help="As `pmtbench alarms` lists it.")]
_TubeOption = Annotated[str | None, typer.Option(metavar="SERIAL", help="Only this tube's.")]
_CommentOption = Annotated[
    str | None, typer.Option(metavar="TEXT", help="What was found, or done.")
]


@command.callback(invoke_without_command=True)
def list_alarms(
    context: typer.Context,
    tube: _TubeOption = None,
    state: Annotated[
        str | None,
        typer.Option(
            "--state", metavar="STATE", help=f"Only in this state: {', '.join(STATE_FILTERS)}."
        ),
    ] = None,
    as_json: JsonOption = False,
    config: ConfigOption = None,
    db: DbOption = None,
) -> None:
    """List alarms, newest first; or acknowledge or shelve them."""
    if context.invoked_subcommand:
        if tube or state or as_json or config or db:
            raise InputError(f"write the options after `{context.invoked_subcommand}`")
        return
    with open_chosen_database(config, db) as database, database.read() as session:
        _print_alarms(_listed(session, tube, state), as_json)


@command.command()
def acknowledge(
    name: NameOption,
    alarm_ids: Annotated[
        list[int] | None, typer.Argument(metavar="ID", help="As `pmtbench alarms` lists them.")
    ] = None,
    every: Annotated[
        bool, typer.Option("--all", help="Every open alarm, except safety stops.")
    ] = False,
    tube: _TubeOption = None,
    comment: _CommentOption = None,
    as_json: JsonOption = False,
    config: ConfigOption = None,
    db: DbOption = None,
) -> None:
    """Say that you have seen alarms. Each closes once it has also recovered."""
    if every == bool(alarm_ids) or (tube and not every):
        raise InputError("give either the alarms' ids or --all, which --tube can narrow")

    def action(session: Session, now: datetime) -> list[Alarm]:
        ids = alarm_ids or _unacknowledged(session, tube)
        return lifecycle.acknowledge_many(session, ids, now, name=name, comment=comment)

    _act(action, as_json, config, db)


@command.command()
def shelve(
    alarm_id: _IdArgument,
    until: Annotated[
        datetime,
        typer.Option(
            parser=parse_time, metavar="TIME", help="When it comes back: a date or time (UTC)."
        ),
    ],
    name: NameOption,
    comment: _CommentOption = None,
    as_json: JsonOption = False,
    config: ConfigOption = None,
    db: DbOption = None,
) -> None:
    """Silence an alarm for a while, unless it gets worse."""

    def action(session: Session, now: datetime) -> list[Alarm]:
        return [lifecycle.shelve(session, alarm_id, now, until=until, name=name, comment=comment)]

    _act(action, as_json, config, db)


@command.command()
def unshelve(
    alarm_id: _IdArgument,
    name: NameOption,
    as_json: JsonOption = False,
    config: ConfigOption = None,
    db: DbOption = None,
) -> None:
    """End the silence of a shelved alarm early."""

    def action(session: Session, now: datetime) -> list[Alarm]:
        return [lifecycle.unshelve(session, alarm_id, now, name=name)]

    _act(action, as_json, config, db)


def _listed(session: Session, tube: str | None, state: str | None) -> Sequence[Alarm]:
    return newest_alarms(session, None if tube is None else find_tube(session, tube).id, state)


def _unacknowledged(session: Session, tube: str | None) -> list[int]:
    """Without safety stops: acknowledging one lets the bench power its tubes again."""
    alarms = [each for each in _listed(session, tube, OPEN) if not each.acknowledged_at]
    stops = [each for each in alarms if each.kind == AlarmKind.SAFETY_STOP]
    for stop in stops:
        print_note(f"Alarm {stop.id} is a safety stop: read it, and acknowledge it by its id.")
    return [each.id for each in alarms if each not in stops]


def _act(
    action: Callable[[Session, datetime], Sequence[Alarm]],
    as_json: bool,
    config: Path | None,
    db: str | None,
) -> None:
    with open_chosen_database(config, db) as database:
        with database.write() as session:
            ids = [alarm.id for alarm in action(session, datetime.now(UTC))]
        with database.read() as session:
            _print_alarms([find_alarm(session, each) for each in ids], as_json)


def _print_alarms(alarms: Sequence[Alarm], as_json: bool) -> None:
    columns = ("taken_at", "kind", "severity", "state", "message")
    if as_json:
        for alarm in alarms:
            print_json(alarm_of(alarm).model_dump())
    elif alarms:
        rows = ([x.id, subject_name(x), *(getattr(x, name) for name in columns)] for x in alarms)
        print_table(("id", "of", *columns), rows)
    else:
        print_note("No alarms.")
