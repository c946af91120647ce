"""Reads `bench.toml`, and says which key is wrong and why."""

import codecs
import logging
import re
import tomllib
from collections.abc import Iterator
from difflib import get_close_matches
from pathlib import Path
from typing import Any

from pydantic import ValidationError
from pydantic_core import ErrorDetails

from pmtbench.calib.errors import InputError
from pmtbench.service.config.root import Config, DatabaseConfig
from pmtbench.service.config.urls import anchored_url

log = logging.getLogger(__name__)


def load_config(path: Path) -> Config:
    """Relative paths in the file count from the file's own folder."""
    text = _read_text(path)
    try:
        config = Config.model_validate(tomllib.loads(text))
    except tomllib.TOMLDecodeError as error:
        raise InputError(f"{path} is not valid TOML: {_toml_fault(error, text)}") from None
    except ValidationError as error:
        faults = "\n  ".join(_describe(fault) for fault in error.errors())
        raise InputError(f"{path} needs mending:\n  {faults}") from None
    for caution in config.cautions():
        log.warning("%s: %s", path, caution)
    folder = path.resolve().parent
    try:
        url = anchored_url(config.database.url, folder)
    except InputError as error:
        raise InputError(f"{path} needs mending:\n  database.url: {error}") from None
    database = DatabaseConfig(url=url, spool_folder=str(folder / config.database.spool_folder))
    bench = config.bench
    if bench and bench.temperature_file:
        bench = bench.model_copy(update={"temperature_file": str(folder / bench.temperature_file)})
    return config.model_copy(update={"database": database, "bench": bench})


def _read_text(path: Path) -> str:
    try:
        content = path.read_bytes()
    except FileNotFoundError:
        raise InputError(f"{path} does not exist; `pmtbench init` writes one") from None
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror}") from None
    # Notepad and PowerShell save with a byte-order mark, in either encoding.
    is_utf16 = content.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE))
    try:
        return content.decode("utf-16" if is_utf16 else "utf-8-sig")
    except UnicodeDecodeError as error:
        line = content.count(b"\n", 0, error.start) + 1
        raise InputError(f"{path}, line {line}: not UTF-8 text; save it as UTF-8") from None


def _toml_fault(error: tomllib.TOMLDecodeError, text: str) -> str:
    """Names the key but never quotes the line, which may hold a password."""
    place = re.search(r"at line (\d+)", str(error))
    line = text.split("\n")[int(place[1]) - 1 if place else -1]
    key = re.match(r"\s*(\w+)\s*=", line)
    if key and "overwrite" in str(error):
        where = f"line {place[1]}" if place else "the last line"
        return f"{key[1]} is set a second time in its table, on {where}; keep one of the two"
    return f"{error}, in the value of {key[1]}" if key else str(error)


def _describe(fault: ErrorDetails) -> str:
    key = "".join(f"[{part}]" if isinstance(part, int) else f".{part}" for part in fault["loc"])
    cause = fault["msg"].removeprefix("Value error, ").replace("Input should", "should")
    if fault["type"] == "missing":
        cause = "missing"
    elif fault["type"] in ("model_type", "dict_type"):
        cause = "should be a table"
    elif fault["type"] == "extra_forbidden":
        cause = "unknown key" + _suggestion(str(fault["loc"][-1]))
    return f"{key[1:]}: {cause}" if key else cause


def _suggestion(unknown: str) -> str:
    known = set(_all_keys(Config.model_json_schema()))
    if unknown in known:
        return " here; it belongs in another table"
    matches = get_close_matches(unknown, known, n=1)
    return f"; did you mean {matches[0]}?" if matches else ""


def _all_keys(schema: dict[str, Any]) -> Iterator[str]:
    for table in (schema, *schema["$defs"].values()):
        yield from table.get("properties", ())
