"""Database addresses as users write them."""

from pathlib import Path

from sqlalchemy import URL, make_url
from sqlalchemy.exc import ArgumentError

from pmtbench.calib.errors import InputError

_EXAMPLES = "write sqlite:///pmtbench.db or postgresql://user:password@host/name"


def parse_url(text: str) -> URL:
    """Text without a scheme is the path of a SQLite file."""
    try:
        url = make_url(text) if "://" in text else URL.create("sqlite", database=text)
    except (ArgumentError, ValueError):
        raise InputError(f"not a database URL; {_EXAMPLES}") from None
    backend = url.get_backend_name()
    if backend in ("postgres", "postgresql"):
        return url.set(drivername="postgresql+psycopg")
    if backend != "sqlite":
        raise InputError(f"{backend} databases are not supported; {_EXAMPLES}")
    if url.host or not url.database or url.database == ":memory:":
        raise InputError(f"a SQLite URL needs three slashes and a file; {_EXAMPLES}")
    return url.set(drivername="sqlite")


def anchored_url(text: str, folder: Path) -> str:
    """The same database, named so that it does not depend on the working folder."""
    url = parse_url(text)
    if url.drivername == "sqlite":
        return str(folder / Path(str(url.database)).expanduser())
    return text


def shown_url(url: URL) -> str:
    """For messages: never holds the password."""
    if url.drivername == "sqlite":
        return str(url.database)
    return url.set(drivername="postgresql", query={}).render_as_string(hide_password=True)
