"""Checks the files that commands are told to write, and reads saved results."""

import json
from collections.abc import Iterable
from pathlib import Path

from pmtbench.calib import FitResult, InputError

FIGURE_SUFFIXES = (".png", ".pdf", ".svg", ".eps")

_MAX_RESULT_BYTES = 10_000_000


def check_output(option: str, path: Path, inputs: Iterable[str | Path] = ()) -> None:
    """Refuse before the work what could not be saved after it."""
    if option.startswith("--plot") and path.suffix.lower() not in FIGURE_SUFFIXES:
        raise InputError(f"{option} {path}: end the name in one of {', '.join(FIGURE_SUFFIXES)}")
    if path.is_dir() or not path.parent.is_dir():
        raise InputError(f"{option} {path}: need a file name in a folder that exists")
    if path.exists() and any(Path(each).exists() and path.samefile(each) for each in inputs):
        raise InputError(f"{option} {path}: that would overwrite an input file")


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
