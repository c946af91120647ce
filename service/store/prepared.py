"""For statements that are built once: in bulk work, building one costs more than running it."""

from typing import Any

from sqlalchemy import BindParameter, ColumnElement, and_, bindparam
from sqlalchemy.orm import InstrumentedAttribute

GIVEN_IDS: BindParameter[Any] = bindparam("ids", expanding=True)  # A list, for `in_`.


def given(*columns: InstrumentedAttribute[Any]) -> ColumnElement[bool]:
    """Each column equals the parameter of its own name."""
    return and_(*(column == bindparam(column.key) for column in columns))
