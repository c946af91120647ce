"""`pmtbench worker`: fits stored runs, beside the workers of a service."""

import logging
from typing import Annotated

import typer

from pmtbench.service.cli.options import ConfigOption, DbOption, resolve_config
from pmtbench.service.config.root import MOST_WORKERS
from pmtbench.service.logs import start_logging
from pmtbench.service.stopping import stop_on_signals
from pmtbench.service.store.schema import open_database
from pmtbench.service.workers.pool import worker_pool

log = logging.getLogger(__name__)


def command(
    config: ConfigOption = None,
    db: DbOption = None,
    count: Annotated[
        int, typer.Option(min=1, max=MOST_WORKERS, metavar="N", help="Worker processes to run.")
    ] = 1,
) -> None:
    """Run an extra calibration worker, on any machine that reaches the database."""
    settings = resolve_config(config, db)
    start_logging()
    with (
        stop_on_signals() as stop,
        open_database(settings.database.url, create=True) as database,
        worker_pool(database, settings, count),
    ):
        log.info("Calibrating from %s; Ctrl-C stops", database.name)
        stop.wait()
