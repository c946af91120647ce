"""Pages that resume after the last row seen, so rows added meanwhile never repeat or hide one."""

import base64
import json
import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from datetime import UTC, datetime
from typing import Any, TypeAlias

from sqlalchemy import Row, Select, literal, tuple_
from sqlalchemy.orm import InstrumentedAttribute, Session

from pmtbench.calib.errors import InputError
from pmtbench.service.names import check_name
from pmtbench.service.schemas.base import Item, Page
from pmtbench.service.store.columns import MAX_ID, UtcTime
from pmtbench.service.store.database import Database

Key = InstrumentedAttribute[Any]
# Quoted, since SQLAlchemy 2.0 does not take a variable number of type arguments.
AnySelect: TypeAlias = "Select[*tuple[Any, ...]]"
AnyRow: TypeAlias = "Row[*tuple[Any, ...]]"


@dataclass(frozen=True)
class Paging:
    limit: int = 100
    cursor: str | None = None


@dataclass(frozen=True)
class Period:
    """From `since` up to but not including `until`."""

    since: datetime | None = None
    until: datetime | None = None

    def __post_init__(self) -> None:
        if self.since and self.until and self.since > self.until:
            raise InputError("since: is later than until")

    def holds(self, time: Key) -> Iterator[Any]:
        """Conditions for a WHERE clause."""
        if self.since:
            yield time >= self.since
        if self.until:
            yield time < self.until


FIRST_PAGE = Paging()
ALL_TIME = Period()


def fetch_page(
    session: Session,
    query: AnySelect,
    keys: Sequence[Key],
    paging: Paging,
    *,
    descending: bool = False,
    parameters: Mapping[str, object] | None = None,
) -> tuple[Sequence[AnyRow], str | None]:
    """The rows in the order of `keys`, which together are unique, and the next page's cursor."""
    if paging.cursor is not None:
        last = tuple_(*_decode(paging.cursor, keys))
        query = query.where(tuple_(*keys) < last if descending else tuple_(*keys) > last)
    labels = [key.label(f"key_{index}") for index, key in enumerate(keys)]
    query = query.add_columns(*labels).order_by(*(x.desc() if descending else x for x in labels))
    rows = session.execute(query.limit(paging.limit + 1), parameters).all()
    if len(rows) <= paging.limit:
        return rows, None
    return rows[:-1], _encode(rows[-2][-len(keys) :])


def all_items(
    fetch: Callable[[str | None], Page[Item]], cursor: str | None = None
) -> Iterator[Item]:
    """Follows the cursors to the last page."""
    while True:
        page = fetch(cursor)
        yield from page.items
        if (cursor := page.next) is None:
            return


def read_in_batches(
    database: Database,
    read: Callable[[Session, Paging], Page[Item]],
    batch: int,
    cursor: str | None = None,
) -> Iterator[Item]:
    """All items, in one short transaction a batch, so that a slow reader never holds up the bench.

    A larger batch is quicker overall, but on SQLite it keeps writers waiting for longer.
    """

    def fetch(after: str | None) -> Page[Item]:
        with database.read() as session:
            return read(session, Paging(batch, after))

    return all_items(fetch, cursor)


def _encode(values: Sequence[object]) -> str:
    text = json.dumps(list(values), default=datetime.isoformat)
    return base64.urlsafe_b64encode(text.encode()).decode().rstrip("=")


def _decode(cursor: str, keys: Sequence[Key]) -> list[Any]:
    try:
        values = json.loads(base64.urlsafe_b64decode(cursor + "=="))
        return [literal(_typed(x, key), key.type) for x, key in zip(values, keys, strict=True)]
    except (ValueError, TypeError, OverflowError, RecursionError):
        raise InputError("cursor: not one that this list gave as `next`") from None


def _typed(value: Any, key: Key) -> object:
    """A value from a cursor, if the database can compare it with the key."""
    if isinstance(key.type, UtcTime):
        return datetime.fromisoformat(value).astimezone(UTC)
    if isinstance(value, str) and key.type.python_type is str:
        return check_name(value)
    if type(value) is key.type.python_type is int and 0 <= value <= MAX_ID:
        return value
    if type(value) in (int, float) and key.type.python_type is float and math.isfinite(value):
        return value
    raise TypeError(value)
