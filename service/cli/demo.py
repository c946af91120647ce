"""`pmtbench demo`: takes simulated nights and serves them."""

import logging
from pathlib import Path
from typing import Annotated

import typer

from pmtbench.calib.errors import PmtbenchError
from pmtbench.service.api.server import require_free_port
from pmtbench.service.cli.options import PortOption
from pmtbench.service.cli.output import print_note, progress_bar
from pmtbench.service.cli.serve import announce
from pmtbench.service.config.server import ServerConfig
from pmtbench.service.demo.nights import serve_live, take_nights
from pmtbench.service.demo.story import USUAL_NIGHTS, Story
from pmtbench.service.logs import start_logging
from pmtbench.service.stopping import stop_on_signals


def command(
    folder: Annotated[
        Path,
        typer.Option(
            "--dir", file_okay=False, metavar="FOLDER", help="Where the demo keeps its database."
        ),
    ] = Path("pmtbench-demo"),
    nights: Annotated[
        int | None,
        typer.Option(
            min=1,
            max=3650,
            metavar="N",
            help="How many nights, counting those already in the folder.",
            show_default=str(USUAL_NIGHTS),
        ),
    ] = None,
    seed: Annotated[
        int | None, typer.Option(min=0, metavar="N", help="Seed of the random events.")
    ] = None,
    port: PortOption = None,
    no_serve: Annotated[
        bool, typer.Option("--no-serve", help="Take the nights, and serve nothing.")
    ] = False,
) -> None:
    """Try pmtbench without hardware: take simulated nights, then serve their pages.

    The nights go through the real drivers. Run it again, and it carries on where it stopped.
    """
    server = ServerConfig() if port is None else ServerConfig(port=port)
    if not no_serve:
        require_free_port(server)
    story = Story.of_folder(folder, nights, seed)
    start_logging(logging.WARNING)
    with stop_on_signals() as stop:
        with progress_bar() as bar:
            task = bar.add_task("Simulated nights", total=story.nights)
            take_nights(folder, story, stop, lambda done: bar.update(task, completed=done))
        if stop.is_set():
            raise PmtbenchError("stopped; run the demo again to carry on")
        print_note(f"{story.nights} simulated nights are in {folder / 'pmtbench.db'}")
        if not no_serve:
            serve_live(folder, story, server, stop, announce)
