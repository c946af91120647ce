"""The `pmtbench` command. Each subcommand is the `command` of one module here."""

import io
import sys
from importlib import import_module
from importlib.metadata import version
from typing import Annotated

import typer

from pmtbench.calib.errors import InputError, PmtbenchError
from pmtbench.service.cli.output import print_error

_MODULES = {
    "demo": "demo",
    "init": "init",
    "check": "check",
    "serve": "serve",
    "run": "run",
    "worker": "worker",
    "simulate": "simulate",
    "fit": "fit",
    "history": "history",
    "alarms": "alarms",
    "event": "event",
    "voltage": "voltage",
    "report": "report",
    "notify": "notify",
    "import": "import_",
    "refit": "refit",
    "tags": "tags",
    "study": "study",
    "db": "db",
}


def _print_version(asked: bool) -> None:
    if asked:
        print(f"pmtbench {version('pmtbench')}")
        raise typer.Exit


def _root(
    _version: Annotated[
        bool,
        typer.Option("--version", callback=_print_version, is_eager=True, help="Show the version."),
    ] = False,
) -> None:
    """Calibrate the gain of photomultiplier tubes, from instruments to alarms."""


def _build_app(first_argument: str | None) -> typer.Typer:
    app = typer.Typer(
        callback=_root, no_args_is_help=True, add_completion=False, pretty_exceptions_enable=False
    )
    # Only the command asked for is imported, so `fit` starts without SQL or web code.
    for name in [first_argument] if first_argument in _MODULES else _MODULES:
        command = import_module(f"{__name__}.{_MODULES[name]}").command
        if isinstance(command, typer.Typer):
            app.add_typer(command, name=name)
        else:
            app.command(name)(command)
    return app


def main(arguments: list[str] | None = None) -> None:
    first = next(iter(sys.argv[1:] if arguments is None else arguments), None)
    if isinstance(sys.stdout, io.TextIOWrapper):  # Redirected on Windows, it is not UTF-8.
        sys.stdout.reconfigure(errors="backslashreplace")
    try:
        # Given None, typer reads the command line itself, and expands wildcards on Windows.
        _build_app(first)(arguments, prog_name="pmtbench")
    except (PmtbenchError, OSError) as error:
        print_error(str(error))
        sys.exit(2 if isinstance(error, InputError) else 1)
    except KeyboardInterrupt:
        sys.exit(130)
