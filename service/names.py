"""Checks what users write: serials, the names of benches, plans, tags and scans, and reasons."""

from collections.abc import Callable
from typing import Annotated

from pydantic import AfterValidator, Field

from pmtbench.calib.errors import InputError

# Both leave ample room for real use, and keep a pasted file out of pages and notifications.
MAX_NAME_LENGTH = 100
MAX_REASON_LENGTH = 2000


def check_name(name: str) -> str:
    if not 1 <= len(name) <= MAX_NAME_LENGTH:
        raise InputError(f"a name needs 1 to {MAX_NAME_LENGTH} characters, not {len(name)}")
    if not name.isprintable() or name != name.strip():
        raise InputError(f"{name!r} has a control character, or a space at one end")
    return name


def check_serial(serial: str) -> str:
    """Serials are also one segment of a URL's path."""
    if "/" in serial or serial in (".", ".."):
        raise InputError(f"{serial!r} cannot be part of a web address; write '-' in place of '/'")
    return check_name(serial)


def check_reason(reason: str) -> str:
    if not 1 <= len(reason) <= MAX_REASON_LENGTH:
        raise InputError(f"needs 1 to {MAX_REASON_LENGTH:,} characters, not {len(reason):,}")
    if not "".join(reason.split()).isprintable():
        raise InputError("has a control character")
    return reason


def check_field(field: str, text: str, check: Callable[[str], str]) -> str:
    """As `check`, with the field's name before any error."""
    try:
        return check(text)
    except InputError as error:
        raise InputError(f"{field}: {error}") from None


_LENGTH = Field(min_length=1, max_length=MAX_NAME_LENGTH)
Name = Annotated[str, _LENGTH, AfterValidator(check_name)]
Serial = Annotated[str, _LENGTH, AfterValidator(check_serial)]
