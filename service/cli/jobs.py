"""The options of commands that work on several cores."""

from typing import Annotated

import typer

JobsOption = Annotated[
    int | None,
    typer.Option("--jobs", min=1, help="Processes to use.", show_default="one for each core"),
]
SchedulerOption = Annotated[
    str | None,
    typer.Option("--scheduler", metavar="ADDRESS", help="Work on this Dask cluster instead."),
]
