"""Options shared by the commands that need the configuration or the database."""

from datetime import UTC, datetime
from pathlib import Path
from typing import Annotated

import typer

from pmtbench.calib.errors import InputError
from pmtbench.service.config import Config, load_config
from pmtbench.service.config.section import USUAL_TARGET_GAIN
from pmtbench.service.config.urls import anchored_url
from pmtbench.service.store.database import Database
from pmtbench.service.store.schema import open_database

DEFAULT_CONFIG = Path("bench.toml")

ConfigOption = Annotated[
    Path | None,
    typer.Option(
        "--config",
        metavar="FILE",
        help="The configuration; by default ./bench.toml, unless --db is given.",
    ),
]
BenchConfigOption = Annotated[
    Path | None,
    typer.Option("--config", metavar="FILE", help="The configuration; by default ./bench.toml."),
]
DbOption = Annotated[
    str | None,
    typer.Option(
        "--db", metavar="URL", help="A database URL or SQLite file, in place of the configured one."
    ),
]
CsvOption = Annotated[bool, typer.Option("--csv", help="Print CSV.")]
TagOption = Annotated[
    str | None,
    typer.Option(metavar="NAME", help="A refit's tag; by default the one that the tube follows."),
]
SerialArgument = Annotated[str, typer.Argument(metavar="SERIAL", help="The tube.")]
SerialsArgument = Annotated[list[str], typer.Argument(metavar="SERIAL", help="The tubes.")]
NameOption = Annotated[
    str, typer.Option("--name", metavar="NAME", help="Your name, for the record.")
]
TargetOption = Annotated[
    float | None,
    typer.Option(
        metavar="GAIN",
        help="The gain to give the high voltage for.",
        show_default=f"{USUAL_TARGET_GAIN:g} electrons",
    ),
]
PortOption = Annotated[
    int | None,
    typer.Option(
        min=0,
        max=65535,
        metavar="N",
        help="The web port: 8000 unless configured, 0 for any free one.",
    ),
]


def resolve_config(path: Path | None, db: str | None = None) -> Config:
    """`--db` alone reads no file, so it never starts a bench that happens to be configured."""
    if db is None:
        if path is None and not DEFAULT_CONFIG.exists():
            raise InputError(
                "there is no bench.toml here: give --config FILE or --db URL, "
                "or write one with `pmtbench init`"
            )
        return load_config(path or DEFAULT_CONFIG)
    config = load_config(path) if path else Config()
    database = config.database.model_copy(update={"url": anchored_url(db, Path.cwd())})
    return config.model_copy(update={"database": database})


def open_chosen_database(path: Path | None, db: str | None) -> Database:
    """For commands that need nothing of the configuration but the database."""
    return open_database(resolve_config(path, db).database.url)


def resolve_bench_config(path: Path | None, db: str | None) -> Config:
    """For commands that exist to drive the bench, and so always read its file."""
    config = resolve_config(path or DEFAULT_CONFIG, db)
    config.require_bench()
    return config


def parse_time(text: str) -> datetime:
    """For `typer.Option(parser=...)`: an ISO 8601 date or time, in UTC unless it has an offset."""
    try:
        moment = datetime.fromisoformat(text)
        return moment.astimezone(UTC) if moment.tzinfo else moment.replace(tzinfo=UTC)
    except (ValueError, OverflowError):
        raise typer.BadParameter(
            f"{text!r} is not a time such as 2026-03-01 or 2026-03-01T22:00+01:00"
        ) from None


SinceOption = Annotated[
    datetime | None,
    typer.Option(parser=parse_time, metavar="TIME", help="From this date or time on (UTC)."),
]
UntilOption = Annotated[
    datetime | None,
    typer.Option(parser=parse_time, metavar="TIME", help="Before this date or time (UTC)."),
]


def check_one_format(as_csv: bool, as_json: bool) -> None:
    if as_csv and as_json:
        raise InputError("give --csv or --json, not both")
