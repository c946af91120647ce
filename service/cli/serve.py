"""`pmtbench serve`: runs the service until it is stopped."""

from typing import Annotated

import typer

from pmtbench.service.cli.options import ConfigOption, DbOption, PortOption, resolve_config
from pmtbench.service.cli.output import ending_despite_the_terminal
from pmtbench.service.clock import SystemClock
from pmtbench.service.logs import start_logging
from pmtbench.service.serving import serve
from pmtbench.service.stopping import stop_on_signals


def command(
    config: ConfigOption = None,
    db: DbOption = None,
    port: PortOption = None,
    host: Annotated[
        str | None,
        typer.Option(metavar="ADDRESS", help="The address to listen on, in place of server.host."),
    ] = None,
) -> None:
    """Run the API, the pages, the workers and, if a bench is configured, its scheduler."""
    settings = resolve_config(config, db)
    given = {key: value for key, value in {"host": host, "port": port}.items() if value is not None}
    settings = settings.model_copy(update={"server": settings.server.model_copy(update=given)})
    start_logging()
    with stop_on_signals() as stop, ending_despite_the_terminal(stop):
        serve(settings, SystemClock(), stop, announce)


def announce(url: str) -> None:
    print(f"Serving on {url} (Ctrl-C stops)", flush=True)
