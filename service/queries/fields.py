"""Columns that fill replies straight from rows, which is quicker than loading tables' objects."""

from collections.abc import Collection, Iterable
from typing import Any

from sqlalchemy import ScalarSelect, func, select

from pmtbench.service.queries.paging import AnySelect
from pmtbench.service.schemas.base import Reply
from pmtbench.service.store.columns import Base


def count_of(query: AnySelect) -> ScalarSelect[int]:
    """How many rows the query has, as a column, so that one statement can give several counts."""
    return select(func.count()).select_from(query.subquery()).scalar_subquery()


class Fields:
    """The columns for a reply's fields: the table's of the same name, unless others are given."""

    def __init__(
        self, reply: type[Reply], table: type[Base], without: Collection[str] = (), **given: Any
    ) -> None:
        self._names = [name for name in reply.model_fields if name not in without]
        self.columns = [given[x] if x in given else getattr(table, x) for x in self._names]

    def take(self, values: Iterable[Any]) -> dict[str, Any]:
        """The first values, by field. Of an iterator, the rest is left for the next `take`."""
        return dict(zip(self._names, values, strict=False))
