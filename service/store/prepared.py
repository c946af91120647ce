"""For statements that are built once: in bulk work, building one costs more than running it."""

from typing import Any, TypeVar, cast

from sqlalchemy import BindParameter, ColumnElement, and_, bindparam, literal_column
from sqlalchemy.orm import InstrumentedAttribute
from sqlalchemy.sql import ClauseElement, visitors

_Statement = TypeVar("_Statement", bound=ClauseElement)


def given(*columns: InstrumentedAttribute[Any]) -> ColumnElement[bool]:
    """Each column equals the parameter of its own name."""
    return and_(*(column == bindparam(column.key) for column in columns))


def inlined(statement: _Statement) -> _Statement:
    """With its own whole numbers and plain words written out. Named parameters stay.

    PostgreSQL plans a statement anew at every call while its limits and states are parameters.
    """

    def written_out(element: Any, **_: Any) -> Any:
        if not isinstance(element, BindParameter) or element.required:
            return None
        values = element.value if element.expanding else [element.value]
        texts = [_literal(value) for value in values or ()]
        if not texts or None in texts:
            return None
        text = ", ".join(map(str, texts))
        return literal_column(f"({text})" if element.expanding else text, element.type)

    copy: Any = visitors.replacement_traverse(statement, {}, written_out)
    return cast(_Statement, copy)


def _literal(value: object) -> str | None:
    if isinstance(value, str) and value.isidentifier():
        return f"'{value}'"
    return str(value) if type(value) is int else None
