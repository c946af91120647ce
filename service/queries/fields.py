"""Fills replies straight from rows. In long lists, loading a table's objects first is too slow."""

from collections.abc import Collection, Iterable
from typing import Any

from pmtbench.service.schemas.base import Reply
from pmtbench.service.store.columns import Base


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
