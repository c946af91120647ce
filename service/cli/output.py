"""What commands print. Results go to stdout; errors and progress go to stderr."""

import json
import math
import os
import sys
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from datetime import UTC, datetime
from typing import TYPE_CHECKING, Annotated, TypeVar

import typer
from rich.console import Console
from rich.progress import BarColumn, Progress, TaskProgressColumn, TextColumn, TimeRemainingColumn
from rich.table import Table
from rich.text import Text

from pmtbench.service.logs import drain_log
from pmtbench.service.stopping import StopFlag

if TYPE_CHECKING:  # `fit` starts sooner without it.
    from pydantic import BaseModel

Item = TypeVar("Item", bound="BaseModel")

JsonOption = Annotated[bool, typer.Option("--json", help="Print one JSON object a line.")]


def print_note(message: str) -> None:
    Console(stderr=True).print(Text(message), soft_wrap=True)


def print_error(message: str) -> None:
    Console(stderr=True).print(Text.assemble(("Error: ", "bold red"), message), soft_wrap=True)


def print_refusal(name: str, error: Exception) -> None:
    """For one file of several, which is named once whether or not the error names it."""
    print_error(f"{name}: {str(error).removeprefix(f'{name}: ')}")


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


def print_items(
    items: Sequence[Item],
    *,
    as_json: bool,
    csv_lines: Iterable[str] | None = None,
    print_text: Callable[[Sequence[Item]], None],
    if_empty: str,
) -> None:
    """A list, as JSON if that is asked for, as CSV if its lines are given, or else for people."""
    if as_json:
        for item in items:
            print_json(item.model_dump())
    elif csv_lines is not None:
        sys.stdout.writelines(csv_lines)
    elif items:
        print_text(items)
    else:
        print_note(if_empty)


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
    """With times as RFC 3339 text, and null for the numbers that JSON cannot hold."""
    if isinstance(value, Mapping):
        return {key: _plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_plain(item) for item in value]
    if isinstance(value, datetime):
        return value.astimezone(UTC).isoformat().replace("+00:00", "Z")
    if isinstance(value, float) and not math.isfinite(value):
        return None
    return value
