"""`pmtbench tags`: lists the tags, and switches tubes from one to another."""

from dataclasses import asdict, astuple, fields
from typing import Annotated

import typer

from pmtbench.service.archive.tags import make_default
from pmtbench.service.cli.bulk import fit_all, report_gains, review, workers_for
from pmtbench.service.cli.options import (
    ConfigOption,
    DbOption,
    open_chosen_database,
    resolve_config,
)
from pmtbench.service.cli.output import JsonOption, print_json, print_table
from pmtbench.service.queries.gains import check_tag
from pmtbench.service.queries.tags import Coverage, chosen_tubes, coverage_of_tags, covered_tubes
from pmtbench.service.store.schema import open_database
from pmtbench.service.wording import so_many

command = typer.Typer()


@command.callback(invoke_without_command=True)
def list_tags(
    context: typer.Context,
    as_json: JsonOption = False,
    config: ConfigOption = None,
    db: DbOption = None,
) -> None:
    """List the tags of refits and what each covers, or make tubes follow one."""
    if context.invoked_subcommand:
        # Options before the subcommand count for it too: it must not switch another database.
        given = {"as_json": as_json, "config": config, "db": db}
        context.default_map = {context.invoked_subcommand: given}
        return
    with open_chosen_database(config, db) as database, database.read() as session:
        tags = coverage_of_tags(session)
    if as_json:
        for tag in tags:
            print_json(asdict(tag))
    else:
        print_table([field.name for field in fields(Coverage)], map(astuple, tags))


@command.command()
def use(
    tag: Annotated[
        str, typer.Argument(metavar="TAG", help="A refit's tag, or 'original' to go back.")
    ],
    tube: Annotated[
        list[str] | None,
        typer.Option(
            metavar="SERIAL",
            help="Only this tube. May be repeated.",
            show_default="all that it covers",
        ),
    ] = None,
    as_json: JsonOption = False,
    config: ConfigOption = None,
    db: DbOption = None,
) -> None:
    """Make tubes follow a tag from now on. Fits the scans that it lacks, and rebuilds baselines."""
    settings = resolve_config(config, db)
    with open_database(settings.database.url) as database:
        with database.read() as session:
            check_tag(session, tag)
            tube_ids = chosen_tubes(session, tube) if tube else covered_tubes(session, tag)
        switched, tube_scans = make_default(database, tag, tube_ids)
        with workers_for(len(tube_scans), None) as parallel:
            fit_all(database, tube_scans, parallel)
        review(database, settings)
        statuses = report_gains(database, tube_scans, as_json)
    if as_json:
        totals = {"tubes": len(tube_ids), "switched": switched, "scans": len(tube_scans)}
        print_json({"record": "summary", "tag": tag, **totals, **statuses})
    else:
        print(
            f"Tag {tag} is the default for {so_many(len(tube_ids), 'tube')}; {switched:,} switched."
        )
