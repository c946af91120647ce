"""`pmtbench db`: upgrades, backs up and restores the database."""

from pathlib import Path
from typing import Annotated

import typer

from pmtbench.service.cli.options import ConfigOption, DbOption, resolve_config
from pmtbench.service.cli.output import JsonOption, print_json
from pmtbench.service.store.backup import back_up, default_backup_path
from pmtbench.service.store.database import Database
from pmtbench.service.store.restore import restore as restore_backup
from pmtbench.service.store.schema import (
    current_revision,
    migrate,
    newest_revision,
    stored_revision,
)

command = typer.Typer(help="Upgrade, back up or restore the database.", no_args_is_help=True)


@command.command()
def upgrade(config: ConfigOption = None, db: DbOption = None, as_json: JsonOption = False) -> None:
    """Create the database, or bring it to this version. A SQLite file is backed up first."""
    saved = None
    with Database(resolve_config(config, db).database.url) as database:
        before, after = current_revision(database), newest_revision()
        if before != after:
            if before and database.is_sqlite:
                saved = default_backup_path(database)
                back_up(database, saved)
            migrate(database)
    if as_json:
        print_json({"before": before, "after": after, "backup": saved and str(saved)})
    elif before == after:
        print(f"{database.name} is up to date.")
    else:
        print(f"{database.name} is now at schema {after}." + (f" Backup: {saved}" if saved else ""))


@command.command()
def backup(
    file: Annotated[
        Path | None,
        typer.Argument(metavar="FILE", help="The copy to write; by default named after the time."),
    ] = None,
    config: ConfigOption = None,
    db: DbOption = None,
    as_json: JsonOption = False,
) -> None:
    """Copy the database. Safe while the service runs."""
    with Database(resolve_config(config, db).database.url) as database:
        stored_revision(database)  # Refuses a database that holds nothing to back up.
        target = file or default_backup_path(database)
        back_up(database, target)
    if as_json:
        print_json({"backup": str(target)})
    else:
        print(f"Backed up to {target}")


@command.command()
def restore(
    file: Annotated[Path, typer.Argument(metavar="FILE", help="What `db backup` wrote.")],
    config: ConfigOption = None,
    db: DbOption = None,
    as_json: JsonOption = False,
) -> None:
    """Put a backup in the database's place, and keep what was there. Stop the service first."""
    with Database(resolve_config(config, db).database.url) as database:
        former = restore_backup(database, file)
    if as_json:
        print_json({"restored": str(file), "former": former and str(former)})
    else:
        kept = f" What it held before is in {former}." if former else ""
        print(f"{database.name} is restored from {file}.{kept}")
