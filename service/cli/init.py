"""`pmtbench init`: writes a commented bench.toml."""

import os
from importlib.resources import files
from pathlib import Path
from typing import Annotated

import typer

from pmtbench.calib.errors import InputError
from pmtbench.service.cli.options import DEFAULT_CONFIG


def _for_its_owner_alone(path: str, flags: int) -> int:
    """The file will hold tokens and passwords."""
    return os.open(path, flags, 0o600)


def command(
    path: Annotated[
        Path, typer.Option("--config", metavar="FILE", help="The file to write.")
    ] = DEFAULT_CONFIG,
) -> None:
    """Write a commented bench.toml, set up for the simulated instruments."""
    template = files("pmtbench.service.config").joinpath("template.toml").read_text("utf-8")
    try:
        with open(path, "x", encoding="utf-8", opener=_for_its_owner_alone) as file:
            file.write(template)
    except FileExistsError:
        raise InputError(
            f"{path} exists and was left as it is; name another with --config"
        ) from None
    except OSError as error:
        raise InputError(f"cannot write {path}: {error.strerror}") from None
    print(f"Wrote {path}. Put in your instruments' addresses, or start `pmtbench simulate`.")
    print("Then run `pmtbench check`.")
