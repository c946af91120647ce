"""Checks the files that commands are told to write, saves figures and reads saved results."""

import json
from collections.abc import Iterable
from pathlib import Path
from typing import TYPE_CHECKING

from pmtbench.calib import FitResult, InputError
from pmtbench.service.cli.output import print_note

if TYPE_CHECKING:
    from matplotlib.figure import Figure

FIGURE_SUFFIXES = (".png", ".pdf", ".svg", ".eps")

_MAX_RESULT_BYTES = 10_000_000  # A larger file is raw data given by mistake, and is not read.


def check_output(option: str, path: Path | None, inputs: Iterable[str | Path | None] = ()) -> None:
    """Refuse before the work what could not be saved after it. None stands for "not given"."""
    if path is None:
        return
    if option.startswith("--plot") and path.suffix.lower() not in FIGURE_SUFFIXES:
        raise InputError(f"{option} {path}: end the name in one of {', '.join(FIGURE_SUFFIXES)}")
    if path.is_dir() or not path.parent.is_dir():
        raise InputError(f"{option} {path}: need a file name in a folder that exists")
    existing = (each for each in inputs if each and Path(each).exists())
    if path.exists() and any(map(path.samefile, existing)):
        raise InputError(f"{option} {path}: that would overwrite an input file")


def write_figure(figure: "Figure", path: Path, number: int = 1) -> None:
    """The second figure for out.png goes to out-2.png, and so on."""
    # Commands import plots only when one is asked for: matplotlib loads slower than a fit runs.
    from pmtbench.calib.plots import save_figure

    path = path if number == 1 else path.with_stem(f"{path.stem}-{number}")
    save_figure(figure, path)
    print_note(f"Saved {path}")


def read_result(option: str, path: Path, *, needs_response: bool = True) -> FitResult:
    """The one result in what `pmtbench fit --json` printed."""
    advice = "save one with: pmtbench fit FILE --json > result.json"
    try:
        if path.stat().st_size > _MAX_RESULT_BYTES:
            raise ValueError
        # Given bytes, json recognises the UTF-16 in which PowerShell redirects output.
        result = FitResult.from_dict(json.loads(path.read_bytes()))
        source = result.response if needs_response else result
        usable = source is not None and (source.gain or 0) > 0
    except OSError as error:
        raise InputError(f"{option} {path}: {error.strerror}; {advice}") from None
    except (ValueError, TypeError, LookupError, AttributeError, ArithmeticError, RecursionError):
        raise InputError(f"{option} {path}: this is not one fit result; {advice}") from None
    if not usable:
        lacking = "fitted response" if needs_response else "gain"
        raise InputError(f"{option} {path}: that result has no {lacking}")
    return result
