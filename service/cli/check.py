"""`pmtbench check`: tries the configuration, the database and the instruments."""

import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import asdict
from importlib.metadata import version
from pathlib import Path
from typing import Annotated

import typer
from rich.console import Console
from rich.text import Text

from pmtbench.calib.errors import InputError, PmtbenchError
from pmtbench.drivers.findings import Finding
from pmtbench.service.checkup.findings import Report
from pmtbench.service.checkup.walk import check_all
from pmtbench.service.cli.options import ConfigOption, DbOption, resolve_config
from pmtbench.service.cli.output import JsonOption, print_json, print_note
from pmtbench.service.clock import SystemClock
from pmtbench.service.stopping import stop_on_signals

_COLOURS = {"ok": "green", "warning": "yellow", "failed": "bold red", "skipped": "dim"}
_STATUS_WIDTH = 9

TranscriptOption = Annotated[
    Path | None,
    typer.Option(
        "--transcript", metavar="FILE", help="Save every command and reply, for a bug report."
    ),
]


def command(
    config_path: ConfigOption = None,
    db: DbOption = None,
    transcript_path: TranscriptOption = None,
    as_json: JsonOption = False,
) -> None:
    """Try the configuration, the database and the instruments, and say what to mend.

    It resets the scope and the generator, and flashes the LED. It switches no high voltage on.
    """
    report = Report((lambda finding: print_json(asdict(finding))) if as_json else _print_finding)
    try:
        config = resolve_config(config_path, db)
    except InputError as error:
        if as_json:
            report.add("configuration", "failed", str(error))
        raise
    with _transcript(transcript_path) as transcript, stop_on_signals() as stop:
        tubes = ", ".join(tube.serial for tube in config.tubes) or "none"
        plans = ", ".join(config.plans) or "none"
        report.add("configuration", "ok", f"tubes: {tubes}; plans: {plans}")
        check_all(config, report, SystemClock(), stop, transcript)
    if failures := report.failures():
        raise PmtbenchError(f"these checks failed: {', '.join(failures)}")
    print_note("No check failed.")


def _print_finding(finding: Finding) -> None:
    status = (finding.status.ljust(_STATUS_WIDTH), _COLOURS[finding.status])
    advice = f"\n{' ' * _STATUS_WIDTH}{finding.advice}" if finding.advice else ""
    line = Text.assemble(status, (finding.check, "bold"), f": {finding.message}{advice}")
    Console().print(line, soft_wrap=True)


@contextmanager
def _transcript(path: Path | None) -> Iterator[Callable[[str], None] | None]:
    """Kept in memory until the end, so a full disk cannot stand in the way of a command."""
    if path is None:
        yield None
        return
    try:
        file = path.open("w", encoding="utf-8")
    except OSError as error:
        raise InputError(f"cannot write {path}: {error.strerror}") from None
    started = time.monotonic()
    lines = [f"pmtbench {version('pmtbench')}; seconds, instrument, > sent, < received, ! fault\n"]
    with file:
        try:
            yield lambda line: lines.append(f"{time.monotonic() - started:8.3f} {line}\n")
        finally:
            file.writelines(lines)
