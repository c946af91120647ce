"""The `pmtbench` command."""

import io
import sys
from importlib import import_module
from importlib.metadata import version
from typing import Annotated, Any

import typer
from rich.markup import escape

from pmtbench.calib.errors import InputError, PmtbenchError
from pmtbench.service.cli.output import print_error

# Each command's module. Its function is named `command`, unless another name follows a colon.
_MODULES = {
    "demo": "demo",
    "init": "init",
    "check": "check",
    "serve": "serve",
    "run": "run",
    "worker": "worker",
    "simulate": "simulate",
    "fit": "fit",
    "pulses": "pulses",
    "status": "status",
    "tubes": "tubes",
    "history": "history",
    "measurements": "measurements",
    "acceptance": "acceptance",
    "alarms": "alarms",
    "event": "event",
    "void": "corrections:void",
    "move": "corrections:move",
    "retire": "corrections:retire",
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


def _build_app(first_argument: str | None) -> Any:
    app = typer.Typer(
        callback=_root, no_args_is_help=True, add_completion=False, pretty_exceptions_enable=False
    )
    # Only the command asked for is imported, so `fit` starts without SQL or web code.
    for name in [first_argument] if first_argument in _MODULES else _MODULES:
        module, _, function = _MODULES[name].partition(":")
        command = getattr(import_module(f"{__name__}.{module}"), function or "command")
        if isinstance(command, typer.Typer):
            app.add_typer(command, name=name)
        else:
            app.command(name)(command)
    return _with_plain_help(typer.main.get_command(app))


def _with_plain_help(command: Any) -> Any:
    """Typer would take "[plans]" for markup and drop it, and give each flag a `<bool>`."""
    command.help = command.help and escape(command.help)
    for parameter in command.get_params(command.context_class(command)):
        parameter.help = parameter.help and escape(parameter.help)
        if getattr(parameter, "is_flag", False):
            parameter.metavar = ""
    for subcommand in getattr(command, "commands", {}).values():
        _with_plain_help(subcommand)
    return command


def main(arguments: list[str] | None = None) -> None:
    first = next(iter(sys.argv[1:] if arguments is None else arguments), None)
    if isinstance(sys.stdout, io.TextIOWrapper):
        # Redirected on Windows it is not UTF-8, and one character that it lacks must not be fatal.
        sys.stdout.reconfigure(errors="backslashreplace")
    try:
        # Given None, typer reads the command line itself, and expands wildcards on Windows.
        _build_app(first)(arguments, prog_name="pmtbench")
    except (PmtbenchError, OSError) as error:
        print_error(str(error))
        sys.exit(2 if isinstance(error, InputError) else 1)
    except KeyboardInterrupt:
        sys.exit(130)  # What shells report for Ctrl-C.
