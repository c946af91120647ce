"""`pmtbench refit`: analyses stored runs again, under a tag."""

from typing import Annotated

import typer

from pmtbench.calib.fitting.problem import COSTS
from pmtbench.calib.models import MODEL_NAMES
from pmtbench.service.archive.tags import ensure_tag, prepare_refit
from pmtbench.service.cli.analysis_options import JobsOption, SchedulerOption
from pmtbench.service.cli.bulk import (
    METHOD_HELP,
    StoredMethod,
    fit_all,
    report_gains,
    review,
    workers_for,
)
from pmtbench.service.cli.options import (
    ConfigOption,
    DbOption,
    SinceOption,
    UntilOption,
    resolve_config,
)
from pmtbench.service.cli.output import JsonOption, print_json
from pmtbench.service.queries.paging import Period
from pmtbench.service.queries.tags import chosen_tubes, count_led_runs
from pmtbench.service.store.errors import NotFoundError
from pmtbench.service.store.schema import open_database
from pmtbench.service.wording import so_many


def command(
    tag: Annotated[
        str,
        typer.Option(
            metavar="NAME", help="A name for this analysis, under which its gains are kept."
        ),
    ],
    tube: Annotated[
        list[str] | None,
        typer.Option(
            metavar="SERIAL", help="Only this tube. May be repeated.", show_default="all tubes"
        ),
    ] = None,
    since: SinceOption = None,
    until: UntilOption = None,
    model: Annotated[
        str | None,
        typer.Option(
            metavar="NAME",
            help=f"The single-PE response: {', '.join(MODEL_NAMES)}.",
            show_default="each tube's own",
        ),
    ] = None,
    cost: Annotated[
        str | None,
        typer.Option(
            metavar="NAME", help=f"What is minimised: {', '.join(COSTS)}.", show_default="poisson"
        ),
    ] = None,
    method: Annotated[
        StoredMethod | None, typer.Option(metavar="NAME", help=METHOD_HELP, show_default="fit")
    ] = None,
    zero: Annotated[
        float | None,
        typer.Option(
            metavar="CHARGE",
            help="For peak: zero charge on the stored axis, in nVs or ADC.",
            show_default="each run's own",
        ),
    ] = None,
    jobs: JobsOption = None,
    scheduler: SchedulerOption = None,
    as_json: JsonOption = False,
    config: ConfigOption = None,
    db: DbOption = None,
) -> None:
    """Analyse stored runs again, and keep the gains under a tag beside the earlier ones.

    To resume, run it again. To make a tube's history follow the tag, see `pmtbench tags use`.
    """
    period, settings = Period(since, until), resolve_config(config, db)
    with open_database(settings.database.url) as database:
        with database.read() as session:
            tube_ids = chosen_tubes(session, tube or ())
            runs = count_led_runs(session, tube or (), period)
        if not runs:
            raise NotFoundError("no LED run is stored for these tubes and dates")
        with workers_for(runs, jobs, scheduler) as parallel:
            with database.write() as session:
                ensure_tag(session, tag, model, cost, method and method.value, zero)
            tube_scans = prepare_refit(database, tag, tube_ids, period)
            fit_all(database, tube_scans, parallel)
        review(database, settings)
        statuses = report_gains(database, tube_scans, as_json)
    if as_json:
        print_json({"record": "summary", "tag": tag, "scans": len(tube_scans), **statuses})
    elif tube_scans:
        print(f"Added {so_many(len(tube_scans), 'scan')} to tag {tag}.")
    else:
        print(f"Nothing to do: tag {tag} has all of these scans.")
