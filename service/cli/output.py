"""What commands print. Results go to stdout; errors and progress go to stderr."""

import json
import math
import os
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from datetime import UTC, datetime
from typing import Annotated

import typer
from rich.console import Console
from rich.progress import BarColumn, Progress, TaskProgressColumn, TextColumn, TimeRemainingColumn
from rich.table import Table
from rich.text import Text

from pmtbench.service.logs import drain_log
from pmtbench.service.stopping import StopFlag

JsonOption = Annotated[bool, typer.Option("--json", help="Print one JSON object a line.")]


def print_note(message: str) -> None:
    Console(stderr=True).print(Text(message), soft_wrap=True)


def print_error(message: str) -> None:
    Console(stderr=True).print(Text.assemble(("Error: ", "bold red"), message), soft_wrap=True)


@contextmanager
def ending_despite_the_terminal(stop: StopFlag) -> Iterator[None]:
    """After a signal, a terminal that takes no more output must not keep the process alive."""
    try:
        yield
    finally:
        while not drain_log():
            if stop.is_set():
                os._exit(1)  # Any other way out would wait to flush it.


def print_json(record: Mapping[str, object]) -> None:
    print(json.dumps(_plain(record), allow_nan=False), flush=True)


def print_table(headings: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    table = Table(box=None, pad_edge=False)
    for heading in headings:
        table.add_column(heading, overflow="fold")
    for row in rows:
        table.add_row(*(Text(_cell(value)) for value in row))
    console = Console()
    if not console.is_terminal:
        console.width = 10_000  # One row a line, for grep.
    console.print(table)


def progress_bar() -> Progress:
    return Progress(
        TextColumn("{task.description}", markup=False),
        BarColumn(),
        TaskProgressColumn(),
        TimeRemainingColumn(),
        console=Console(stderr=True),
        redirect_stdout=False,
    )


def _cell(value: object) -> str:
    if value is None:
        return "-"
    if isinstance(value, float):
        return f"{value:.6g}"
    if isinstance(value, datetime):
        return f"{value.astimezone(UTC):%Y-%m-%d %H:%M}"
    return str(value)


def _plain(value: object) -> object:
    if isinstance(value, Mapping):
        return {key: _plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_plain(item) for item in value]
    if isinstance(value, datetime):
        return value.astimezone(UTC).isoformat().replace("+00:00", "Z")
    if isinstance(value, float) and not math.isfinite(value):
        return None
    return value
